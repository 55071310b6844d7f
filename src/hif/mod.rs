//! The hierarchical interpolative factorization: eliminate, compress and merge, from the leaves to the root.
//!
//! `levels` is the algorithm in a page. `plan` has what the pattern decides, `front` the mathematics, and `schedule` the
//! fast order of the same work.

mod context;
mod front;
#[cfg(feature = "test-hooks")]
mod levels;
mod mail;
mod method;
mod plan;
mod recorder;
mod schedule;
mod tally;
mod tuning;

pub use context::Input;
pub use method::{Method, Scheme};
pub use plan::{Course, Plan};

use crate::comm::Comm;
use crate::crew::Crew;
use crate::dense::Determinant;
use crate::record::{Middle, Record, Stage, Storage};
use crate::{LevelReport, Result};
use context::Context;
use schedule::Climb;

/// The factors of the prepared matrix, with their figures.
pub struct Compressed {
    pub record: Record,
    pub levels: Vec<LevelReport>,
    pub root_rows: u64,
    pub determinant: Determinant,
    /// This rank's slots at which Cholesky replaced a pivot, with that pivot.
    pub doubts: Vec<(u32, f64)>,
    pub flops: f64,
}

/// Factors a matrix. Collective.
pub fn factor(crew: &Crew, input: Input, method: Method, storage: Storage) -> Result<Compressed> {
    let (comm, context) = (input.prepared.matrix.comm, Context::new(input, method, storage, false)?);
    #[cfg(feature = "test-hooks")]
    if crate::hooks::goes_level_by_level() {
        let climb = Climb { recorders: vec![levels::factor(&context)?], spreads: Vec::new(), groups: Vec::new() };
        return collect(comm, &context, climb);
    }
    collect(comm, &context, schedule::climb(comm, crew, &context)?)
}

/// The diagonal of the inverse of what `factor` gives, by slot. Collective.
pub fn inverse_diagonal(crew: &Crew, input: Input, method: Method, storage: Storage) -> Result<Vec<f64>> {
    let (comm, context) = (input.prepared.matrix.comm, Context::new(input, method, storage, true)?);
    let Climb { recorders, groups, .. } = schedule::climb(comm, crew, &context)?;
    let traces = recorders.into_iter().map(|recorder| recorder.trace).collect();
    schedule::descend(comm, crew, &context, traces, &groups, input.layout.placement.slots)
}

/// Joins what the workers have recorded. Collective.
fn collect(comm: &Comm, context: &Context, Climb { mut recorders, spreads, .. }: Climb) -> Result<Compressed> {
    let (compresses, depth) = (&context.course.compresses, context.tree.depth);
    let (mut stages, mut spreads) = (Vec::new(), spreads.into_iter());
    for (level, &compresses) in compresses.iter().enumerate() {
        let mut spread = spreads.next().flatten();
        for stage in 2 * level..=2 * level + usize::from(compresses) {
            let drafts = recorders.iter_mut().map(|recorder| std::mem::take(&mut recorder.drafts[stage])).collect();
            stages.push((drafts, spread.take()));
        }
    }
    let (stages, mut middle) = (Stage::all(comm, &context.storage, stages)?, Middle::default());
    recorders.iter_mut().for_each(|recorder| middle.append(std::mem::take(&mut recorder.middle)));
    let tallies: Vec<_> = recorders.into_iter().map(|recorder| recorder.tally).collect();
    let levels = tally::levels(comm, context.tree, &tallies)?;
    let last = compresses.iter().rposition(|&compresses| compresses);
    Ok(Compressed {
        record: Record { stages, slots: context.fresh_slots(0) as usize, middle },
        root_rows: last.map_or(levels[depth].rows_before, |level| levels[level].rows_after),
        levels,
        determinant: tally::determinant(comm, &tallies)?,
        flops: tallies.iter().map(|tally| tally.flops).sum(),
        doubts: tallies.into_iter().flat_map(|tally| tally.doubts).collect(),
    })
}
