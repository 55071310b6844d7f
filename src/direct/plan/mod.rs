//! All that the pattern decides: the order of elimination, the fronts, the rank that each entry goes to, and the cost.
//! A plan serves every matrix of its pattern, in either precision.

mod forest;
mod ranks;
mod vertices;

pub use forest::Forest;
pub use vertices::Patterns;

use super::System;
use crate::Result;
use crate::comm::{Comm, Directory, Outbox, Run};
use crate::matrix::ForPattern;
use crate::ordering::{self, NONE, Request};
use crate::tree::rank_and_point;
use ranks::{Ancestor, Arrival, Division};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use vertices::Vertices;

/// The number of a peeled row.
pub const PEELED: u64 = u64::MAX;

/// The lowest fronts are those of subtrees with up to this many vertices: eight leaves of a compression.
const LOWEST_VERTICES: f64 = 512.0;

/// A front that a group of ranks shares.
pub struct Separator {
    pub group: Rc<Comm>,
    /// The group's first rank, among all.
    pub first_rank: usize,
    pub pivots: Range<u64>,
    /// Ascending.
    pub boundary: Vec<u64>,
    /// The first pivot's slot, on the first rank.
    pub first_slot: u32,
    /// Whether the pivots are the rows of a Schur complement. It is then the root, and has one child of the same group.
    pub is_interface: bool,
}

impl Separator {
    /// The ranks of the group that are under each child.
    pub fn children(&self) -> Vec<Range<usize>> {
        ranks::children(&self.group, self.is_interface)
    }
}

/// Consecutive rows that one rank *leads*: it takes their entries, and has their slots.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Lead {
    pub rows: Range<u64>,
    pub rank: usize,
    pub first_slot: u32,
    /// If not, they are a separator.
    pub is_domain: bool,
}

impl Run for Lead {
    fn numbers(&self) -> Range<u64> {
        self.rows.clone()
    }
}

/// What one half of the factorization takes, if no pivot is delayed.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// This rank's entries of the factor.
    pub entries: f64,
    /// The mean flops for a row: of all fronts, and of the lowest, which a compression must factor as well.
    pub flops: [f64; 2],
}

/// The rows that one rank eliminates alone.
pub struct Domain {
    pub rows: Range<u64>,
    /// The numbers of the halo's rows, ascending. The domain's rows and then these have the first slots.
    pub halo: Vec<u64>,
    pub forest: Forest,
}

impl Domain {
    /// Orders a graph whose links may lead to a `halo`. Also returns the number of each vertex's first row.
    fn new(graph: &ordering::Graph, halo: &[u64], first: u64, request: Request) -> (Self, Vec<u64>) {
        let weights: Vec<u32> = halo.iter().map(|&handle| ranks::weight(handle)).collect();
        let (forest, first_rows) = Forest::new(graph, &weights, &ordering::order(graph, halo.len(), request));
        let domain = Self { rows: first..first + graph.weight(), halo: rows_of(halo), forest };
        (domain, first_rows.into_iter().map(|row| first + u64::from(row)).collect())
    }

    pub fn count(&self) -> usize {
        (self.rows.end - self.rows.start) as usize
    }

    /// The number of the row in one of those slots.
    pub fn number(&self, slot: u32) -> u64 {
        (slot as usize).checked_sub(self.count()).map_or(self.rows.start + u64::from(slot), |place| self.halo[place])
    }

    /// The slot of a row in the domain or in its halo.
    #[inline(always)]
    pub fn slot(&self, number: u64) -> u32 {
        match number < self.rows.end {
            true => (number - self.rows.start) as u32,
            false => (self.count() + self.halo.partition_point(|&row| row < number)) as u32,
        }
    }
}

/// A row's *number* is its place in the order of elimination, on all ranks.
pub struct Plan {
    /// `Patterns::whole`
    pub pattern: u64,
    /// For each of this rank's rows of the matrix.
    pub numbers: Vec<u64>,
    /// It knows those of this rank's rows and columns.
    leads: Directory<Lead>,
    pub domain: Domain,
    /// Those above the domain, from the root down.
    pub separators: Vec<Separator>,
    /// The slots so far: the domain's, the halo's, and the pivots' of the separators that this rank leads.
    pub slots: u32,
    pub cost: Cost,
    /// How many couplings go to each row of the domain, for one triangle or both. The first factorization counts them.
    pub lengths: RefCell<ForPattern<Vec<u32>>>,
}

impl Plan {
    /// Fronts are spread from `group_rows` rows, and a graph is too large to gather if it would outweigh sixteen such.
    /// Collective.
    pub fn new(system: System, patterns: &Patterns, request: Request, group_rows: usize) -> Result<Self> {
        let (comm, vertices) = (system.prepared.matrix.comm, Vertices::new(system, patterns)?);
        let [rows, count] = comm.sum([vertices.graph.weight() as f64, vertices.graph.count() as f64])?;
        let most_gathered = group_rows.saturating_mul(group_rows).saturating_mul(16);
        let interface = rows as u64 - system.extras.interface.len() as u64..rows as u64;
        let (domain, mut separators, mut next_numbers) = match comm.size() {
            1 if interface.is_empty() => {
                let (domain, numbers) = Domain::new(&vertices.graph, &[], 0, request);
                (domain, Vec::new(), numbers)
            }
            _ => with_separators(comm, &vertices, interface, request, most_gathered)?,
        };
        let number = |&vertex: &u32| match vertex {
            NONE => PEELED,
            _ => {
                next_numbers[vertex as usize] += 1;
                next_numbers[vertex as usize] - 1
            }
        };
        let numbers: Vec<u64> = vertices.of_row.iter().map(number).collect();

        let mut slots = (domain.count() + domain.halo.len()) as u32;
        let mut own = vec![Lead { rows: domain.rows.clone(), rank: comm.rank(), first_slot: 0, is_domain: true }];
        for Separator { pivots, first_slot, .. } in separators.iter_mut().filter(|one| one.group.rank() == 0) {
            own.push(Lead { rows: pivots.clone(), rank: comm.rank(), first_slot: slots, is_domain: false });
            *first_slot = slots;
            slots += (pivots.end - pivots.start) as u32;
        }
        // Another matrix of this pattern may pair a column with any row. Only a small one is matched.
        let columns =
            if system.matching.is_some() { (0..rows as u64).collect() } else { system.by_column(&numbers)? };
        let leads = Directory::new(comm, rows as u64, own, columns.into_iter().filter(|&number| number != PEELED))?;
        let (cost, lengths) = Default::default();
        let mut plan = Self { pattern: patterns.whole, numbers, leads, domain, separators, slots, cost, lengths };

        let own = (0..plan.domain.forest.supernodes.len()).map(|supernode| plan.domain.forest.cost(supernode));
        let shared = plan.separators.iter().map(|Separator { group, pivots, boundary, .. }| {
            forest::cost((pivots.end - pivots.start) as usize, boundary.len()).map(|cost| cost / group.size() as f64)
        });
        let [flops, entries] = own.chain(shared).fold([0.0; 2], |sum, cost| [sum[0] + cost[0], sum[1] + cost[1]]);
        let [all, lowest] =
            comm.sum([flops, plan.domain.forest.lowest_flops(LOWEST_VERTICES * rows / count.max(1.0))])?;
        plan.cost = Cost { entries, flops: [all, lowest].map(|flops| flops / rows.max(1.0)) };
        Ok(plan)
    }

    /// The lead of one of this rank's rows or columns.
    pub fn lead(&self, number: u64) -> &Lead {
        self.leads.find(number)
    }

    /// The leads of any numbers. Collective.
    pub fn leads_of(&self, comm: &Comm, numbers: impl Iterator<Item = u64>) -> Result<Directory<Lead>> {
        let mut leads = self.leads.clone();
        leads.learn(comm, numbers)?;
        Ok(leads)
    }

    pub fn bytes(&self) -> usize {
        let Domain { halo, forest, .. } = &self.domain;
        8 * (self.numbers.len() + halo.len())
            + 4 * (self.domain.count() + forest.boundaries.items.len())
            + 24 * forest.supernodes.len()
    }
}

/// This rank's domain, the separators above it without their slots, and the number of each vertex's first row. The
/// `interface`, which may be empty, ends with the last of all ranks' rows. Collective.
fn with_separators(
    comm: &Comm,
    vertices: &Vertices,
    interface: Range<u64>,
    request: Request,
    most_gathered: usize,
) -> Result<(Domain, Vec<Separator>, Vec<u64>)> {
    let (all, weights) = (Rc::new(comm.split(0..comm.size())?), &vertices.graph.weights);
    let subgraph = all.guard(|| ranks::subgraph(&all, vertices))?;
    let division =
        all.guard(|| Division::new(all.clone(), &subgraph, &vertices.marks, interface.clone(), most_gathered))?;
    let mut outbox = Outbox::new();
    for &[id, number] in &division.numbers {
        let (rank, vertex) = rank_and_point(ranks::number(id));
        outbox.to(rank).push([u64::from(vertex), number]);
    }
    let mut handles = vec![0; weights.len()];
    for [vertex, number] in comm.deliver(outbox)?.into_iter().flat_map(|(_, parcel)| parcel) {
        handles[vertex as usize] = ranks::handle(number, weights[vertex as usize]);
    }
    comm.check()?;
    all.guard(|| subgraph.extend(&mut handles))?;
    let rough_numbers = handles[..weights.len()].iter().map(|&handle| ranks::number(handle));

    let lead = |rows: &Range<u64>, is_domain| Lead { rows: rows.clone(), rank: comm.rank(), first_slot: 0, is_domain };
    let led = division.ancestors.iter().filter(|ancestor| ancestor.group.rank() == 0);
    let own = led.map(|ancestor| lead(&ancestor.rows, false)).chain([lead(&division.domain, true)]).collect();
    let leads = Directory::new(comm, interface.end, own, rough_numbers.clone())?;
    let arrival = ranks::deliver(comm, &subgraph, &handles, &division, |number| leads.find(number).rank)?;
    let Arrival { graph, halo, beside_separators, senders } = arrival;
    let (domain, numbers) = Domain::new(&graph, &halo, division.domain.start, request);
    comm.check()?;
    let separators = separators(&division.ancestors, beside_separators, halo)?;

    // The domains' vertices learn their final numbers, in the order in which they were sent.
    let answers = comm.deliver(senders.into_iter().map(|(rank, sent)| (rank, numbers[sent].to_vec())))?;
    let mut answers: FxHashMap<_, _> = answers.into_iter().map(|(rank, parcel)| (rank, parcel.into_iter())).collect();
    let settle = |number: u64| match leads.find(number) {
        Lead { rank, is_domain: true, .. } => {
            answers.get_mut(rank).and_then(Iterator::next).expect("each vertex is answered")
        }
        _ => number,
    };
    Ok((domain, separators, rough_numbers.map(settle).collect()))
}

/// The rows of some vertices, which are given as handles of their first rows.
fn rows_of(handles: &[u64]) -> Vec<u64> {
    handles.iter().flat_map(|&handle| (ranks::number(handle)..).take(ranks::weight(handle) as usize)).collect()
}

/// A separator's boundary is the later vertices next to it, or in the boundary of one of its children. Collective over the
/// first ancestor's group.
fn separators(ancestors: &[Ancestor], mut beside: Vec<Vec<u64>>, halo: Vec<u64>) -> Result<Vec<Separator>> {
    fn climb(
        ancestors: &[Ancestor],
        beside: &mut [Vec<u64>],
        halo: Vec<u64>,
        found: &mut Vec<Separator>,
    ) -> Result<Vec<u64>> {
        let Some(Ancestor { group, first_rank, rows, is_interface }) = ancestors.first() else { return Ok(halo) };
        group.guard(|| {
            let mut own = climb(&ancestors[1..], &mut beside[1..], halo, found)?;
            own.append(&mut beside[0]);
            let mut later = Vec::new();
            for child in ranks::children(group, *is_interface) {
                later.extend(group.broadcast::<Vec<u64>>(child.start, Some(&own))?);
            }
            later.retain(|&handle| ranks::number(handle) >= rows.end);
            later.sort_unstable();
            later.dedup();
            let (group, boundary) = (group.clone(), rows_of(&later));
            found.push(Separator {
                group,
                first_rank: *first_rank,
                pivots: rows.clone(),
                boundary,
                first_slot: 0,
                is_interface: *is_interface,
            });
            Ok(later)
        })
    }
    let mut found = Vec::new();
    climb(ancestors, &mut beside, halo, &mut found)?;
    found.reverse();
    Ok(found)
}
