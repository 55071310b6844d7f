//! The order of the exact factorization's work: each rank's domain, and then the separators between ranks.

mod domain;
mod interface;
mod separators;
mod tally;

use super::System;
use super::entries::Entries;
use super::front::{FrontSpace, FrontalMatrix, Strip};
use super::plan::{Domain, PEELED, Plan};
use crate::comm::{Comm, Outbox, Transfer};
use crate::crew::Crew;
use crate::dense::Determinant;
use crate::dense::panel::{PivotRules, SKETCH, Symmetry, sketch_of};
use crate::kernels::number::Number;
use crate::kernels::simd::Word;
use crate::record::{Draft, Port, Record, Stage, Storage, part_slots};
use crate::{LevelReport, Result};
use separators::Ascent;
use tally::Tally;

/// In single precision, more doubtful pivots than this on one thread would take a Krylov method too long to mend.
const MOST_DOUBTFUL: usize = 24;

/// A null vector is long beyond this many times a constant's length.
const LONGEST_NULL: f64 = 100.0;

/// What all of a rank's threads share.
struct Job<'a, T: Number> {
    domain: &'a Domain,
    entries: Entries<T>,
    symmetry: Symmetry,
    storage: &'a Storage,
    crew: &'a Crew,
    comm_rank: usize,
    group_rows: usize,
    rules: PivotRules,
    tolerance: f64,
}

impl<T: Number> Job<'_, T> {
    fn workspace(&self) -> FrontSpace<T> {
        FrontSpace::new(self.storage.ledger.clone(), self.symmetry, self.rules, self.tolerance)
    }

    /// A stage in which the first thread alone has steps.
    fn drafts(&self, first: Draft) -> Vec<Draft> {
        std::iter::once(first).chain(std::iter::repeat_with(Draft::default)).take(self.crew.threads()).collect()
    }
}

/// What an eliminated front leaves for a separator, with the numbers of its rows after the delayed ones.
struct Update<T> {
    front: FrontalMatrix<T>,
    boundary: Vec<u64>,
}

/// The exact factors of the prepared matrix, with their figures. For a complex matrix the slots, the counts and
/// the determinant's modulus are those of its real form, while the sign and the angle are its own.
pub struct Factorization {
    pub record: Record,
    /// For the equations, and with a matching for the unknowns.
    pub ports: Vec<Port>,
    pub levels: Vec<LevelReport>,
    /// This rank's.
    pub flops: f64,
    pub determinant: Determinant,
    /// A Hermitian matrix's negative eigenvalues.
    pub negatives: u64,
    pub nullity: u64,
    /// Whether some pivot is null, or so small that rounding might have made it of a zero.
    pub may_be_singular: bool,
    /// On the first rank, the Schur complement on the interface, in the order of its rows' numbers. It is stored column by
    /// column, in parts.
    pub complement: Vec<f64>,
}

/// How a factorization goes.
#[derive(Clone, Copy)]
pub struct Rules {
    /// Fronts are spread from this many rows.
    pub group_rows: usize,
    pub has_strict_pivots: bool,
    /// That of the large fronts' tiles, or 0.
    pub tolerance: f64,
}

/// Factors with arithmetic in `T`. Collective.
pub fn factor<T: Number>(
    system: System,
    plan: &Plan,
    crew: &Crew,
    storage: &Storage,
    Rules { group_rows, has_strict_pivots, tolerance }: Rules,
) -> Result<Factorization> {
    let (matrix, comm) = (system.prepared.matrix, system.prepared.matrix.comm);
    let entries = Entries::<T>::new(system, plan, &storage.ledger)?;
    let longest = LONGEST_NULL * (matrix.ownership.total() as f64).sqrt();
    let rules = PivotRules { longest, is_strict: has_strict_pivots };
    let (symmetry, single, parts) = (system.symmetry(), T::Part::SINGLE, T::PARTS as u64);
    let job = &Job {
        domain: &plan.domain,
        entries,
        symmetry,
        storage,
        crew,
        comm_rank: comm.rank(),
        group_rows,
        rules,
        tolerance,
    };
    let tally = Tally::new(symmetry, matrix.ownership.total(), if single { MOST_DOUBTFUL } else { usize::MAX });
    let mut slots = plan.slots;
    let domain = domain::factor(job, tally, &mut slots)?;
    crate::hooks::panic_in_setup(comm.rank());
    comm.check()?;
    let mut climb = Ascent { job, tally: domain.tally, slots, stages: Vec::new(), complement: Vec::new() };
    climb.factor(&plan.separators, domain.updates)?;
    let Ascent { mut tally, mut slots, stages: upper, complement, .. } = climb;

    // Separators that lie equally far under the root make one stage.
    let depth = comm.depth() + usize::from(!system.extras.interface.is_empty());
    let absent = depth - upper.len();
    let upper = std::iter::repeat_with(Default::default).take(absent).chain(upper);
    let lower = domain.stages.into_iter().map(|drafts| (drafts, None));
    let drafts = lower.chain(upper.map(|(draft, spread)| (job.drafts(draft), spread)));
    let in_parts = |(drafts, spread): (Vec<Draft>, _)| (drafts.into_iter().map(in_parts::<T>).collect(), spread);
    let stages = Stage::all(comm, storage, drafts.map(in_parts).collect())?;

    let (middle, own) = (&mut tally.middle, tally.determinant);
    let counts = [tally.negatives, tally.nullity, tally.clear_negatives, tally.suspect];
    let [mut negatives, nullity, clear_negatives, suspect] =
        comm.sum(counts.map(|count| count as f64))?.map(|sum| parts * sum as u64);
    let [logarithm, odd, angle] = comm.sum([parts as f64 * own.logarithm, f64::from(own.negative), own.angle])?;
    let mut determinant =
        Determinant { logarithm, negative: (odd % 2.0 == 1.0) ^ system.matching.is_some_and(|m| m.is_odd), angle };
    // Single precision gives a definite matrix's smallest pivots either sign, and CG needs F definite.
    if single && clear_negatives == 0 && negatives > 0 {
        (middle.negated, negatives, determinant.negative) = (Vec::new(), 0, false);
    }

    let first_peeled = slots;
    slots += plan.numbers.iter().filter(|&&number| number == PEELED).count() as u32;
    let mut ports = vec![port::<T>(comm, plan, &plan.numbers, first_peeled)?];
    if system.matching.is_some() {
        ports.push(port::<T>(comm, plan, &system.by_column(&plan.numbers)?[..matrix.count()], first_peeled)?);
    }
    let (levels, flops) = (tally.levels(comm, parts)?, tally.flops);
    let record = Record { stages, slots: T::PARTS * slots as usize, middle: tally.middle };
    Ok(Factorization {
        record,
        ports,
        levels,
        flops,
        determinant,
        negatives,
        nullity,
        may_be_singular: suspect > 0,
        complement,
    })
}

/// Makes each move of a complex row one move for each part.
fn in_parts<T: Number>(mut draft: Draft) -> Draft {
    if T::COMPLEX {
        let moves = |&(rank, from, to): &(usize, u32, u32)| {
            part_slots::<T>(from).zip(part_slots::<T>(to)).map(move |(from, to)| (rank, from, to))
        };
        draft.gather = draft.gather.iter().flat_map(moves).collect();
    }
    draft
}

/// The way from a vector whose entries have these numbers to their slots. Collective.
fn port<T: Number>(comm: &Comm, plan: &Plan, numbers: &[u64], first_peeled: u32) -> Result<Port> {
    let (mut outbox, mut peeled) = (Outbox::new(), first_peeled..);
    for (&number, row) in numbers.iter().zip(0..) {
        if number == PEELED {
            outbox.to(comm.rank()).extend(peeled.next().map(|slot| [row, slot]));
        } else {
            let lead = plan.lead(number);
            outbox.to(lead.rank).push([row, lead.first_slot + (number - lead.rows.start) as u32]);
        }
    }
    let inbox = comm.deliver(outbox)?;
    let sources = inbox.iter().flat_map(|(rank, parcel)| parcel.iter().map(|&[row, _]| (*rank, row)));
    let sources = sources.flat_map(|(rank, row)| part_slots::<T>(row).map(move |row| (rank, row)));
    let transfer = Transfer::request(comm, sources.zip(0..).map(|((rank, row), target)| (rank, row, target)))?;
    let slots = inbox.iter().flat_map(|(_, parcel)| parcel).flat_map(|&[_, slot]| part_slots::<T>(slot)).collect();
    Ok(Port { transfer: transfer.into(), slots })
}

/// Adds the sketch's own entries in the column of the row with this number.
#[inline]
fn add_sketch<T: Number>(strip: &mut Strip<T>, halves: usize, column: usize, number: u64) {
    for half in 0..halves {
        let sketch = strip.column_mut(half, column).last_chunk_mut::<SKETCH>().expect("every column has the sketch");
        sketch.iter_mut().zip(sketch_of(number, half)).for_each(|(entry, term)| *entry += T::from_real(term));
    }
}
