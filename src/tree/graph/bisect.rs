//! Recursive bisection by whichever coordinate cuts the fewest edges.

use super::distances::Surveyor;
use super::network::{Network, Ranks};
use crate::Result;
use crate::comm::{Comm, Reduce};

/// A cut goes between two values of a coordinate, so that it stays flat, even if one side gets only this share.
const LEAST_SHARE: f64 = 1.0 / 3.0;

/// A cut this close to the middle is not refined.
const EVEN: f64 = 0.01;

/// Coordinates from distances bend as parts shrink, so a part of at least `LEAST_SURVEYED` vertices takes new ones
/// after this many cuts.
const MOST_AGE: usize = 3;
const LEAST_SURVEYED: u64 = 300;

/// Where the recursion stands.
#[derive(Clone, Copy)]
pub struct Part {
    /// The bisections left, and the part's number among those of its level.
    pub depth: usize,
    pub number: u32,
    /// The cuts since the coordinates were measured; `None` for given ones, which serve throughout.
    pub age: Option<usize>,
    /// The edges that the parent's bisection cut.
    pub parent_cut: f64,
}

struct Cut {
    is_upper: Vec<bool>,
    edges: f64,
    /// The edges over the product of the sides' shares.
    cost: f64,
}

/// Appends each vertex's name and leaf to `leaves`, on whichever rank it ends up. Collective.
pub fn bisect(comm: Option<&Comm>, mut graph: Network, part: Part, leaves: &mut Vec<[u64; 2]>) -> Result<()> {
    if part.depth == 0 || graph.total <= 1 {
        leaves.extend(graph.names.iter().map(|&name| [name, u64::from(part.number) << part.depth]));
        return Ok(());
    }
    let (ranks, mut age) = (Ranks(comm), part.age);
    let mut cut = best_cut(ranks, &graph, &graph.coordinates)?;
    let is_stale = age.is_some_and(|age| age >= MOST_AGE && graph.total >= LEAST_SURVEYED);
    if cut.as_ref().is_none_or(|cut| is_stale || age.is_some() && cut.edges > part.parent_cut) {
        let coordinates = Surveyor { graph: &graph, ranks }.coordinates()?;
        let fresh = best_cut(ranks, &graph, &coordinates)?;
        if fresh.as_ref().is_some_and(|fresh| cut.as_ref().is_none_or(|cut| fresh.cost <= cut.cost)) {
            (cut, graph.coordinates) = (fresh, coordinates);
        }
        age = Some(0);
    }
    let by_number = || (0..graph.count()).map(|vertex| graph.number(vertex) >= graph.total / 2).collect();
    let (is_upper, parent_cut) = cut.map_or_else(|| (by_number(), 0.0), |cut| (cut.is_upper, cut.edges));
    let half = |upper: bool| Part {
        depth: part.depth - 1,
        number: 2 * part.number + u32::from(upper),
        age: age.map(|age| age + 1),
        parent_cut,
    };
    let Some(comm) = comm else {
        return graph
            .halves(&is_upper)
            .into_iter()
            .zip([false, true])
            .try_for_each(|(graph, upper)| bisect(None, graph, half(upper), leaves));
    };
    let middle = comm.size() / 2;
    let upper = comm.rank() >= middle;
    let own = comm.split(if upper { middle..comm.size() } else { 0..middle })?;
    let graph = graph.migrate(comm, &own, middle, &is_upper)?;
    own.guard(|| bisect(Ranks::of(&own).0, graph, half(upper), leaves))
}

/// The cheapest cut, if some coordinate has one near enough to the middle.
fn best_cut(ranks: Ranks, graph: &Network, coordinates: &[Vec<i32>]) -> Result<Option<Cut>> {
    // A bit for each coordinate says on which side a vertex lies.
    let (mut sides, mut shares) = (vec![0u16; graph.count()], Vec::new());
    for values in coordinates {
        let Some((threshold, share)) = middle(ranks, values, graph.total)? else { continue };
        sides
            .iter_mut()
            .zip(values)
            .for_each(|(sides, &value)| *sides |= u16::from(value >= threshold) << shares.len());
        shares.push(share);
    }
    graph.refresh(ranks, &mut sides)?;
    let mut edges = vec![0.0; shares.len()];
    for vertex in 0..graph.count() {
        for &other in graph.neighbours(vertex) {
            let mut crossed = sides[vertex] & !sides[other as usize];
            while crossed != 0 {
                edges[crossed.trailing_zeros() as usize] += 1.0;
                crossed &= crossed - 1;
            }
        }
    }
    ranks.reduce(Reduce::Sum, &mut edges)?;
    let cost = |at: usize| edges[at] / (shares[at] * (1.0 - shares[at]));
    let best = (0..shares.len()).rev().min_by(|&a, &b| cost(a).total_cmp(&cost(b)));
    Ok(best.map(|at| Cut {
        is_upper: sides[..graph.count()].iter().map(|sides| sides >> at & 1 == 1).collect(),
        edges: edges[at],
        cost: cost(at),
    }))
}

/// The threshold that comes nearest to halving the values, and the share of them under it. Histograms narrow it down.
fn middle(ranks: Ranks, values: &[i32], total: u64) -> Result<Option<(i32, f64)>> {
    const BINS: usize = 64;
    let (least, most) =
        values.iter().fold((i32::MAX, i32::MIN), |(least, most), &value| (least.min(value), most.max(value)));
    let [least, most] = ranks.combine(Reduce::Max, [-f64::from(least), most.into()])?;
    let (mut low, mut width, mut below) = (-least as i64, (most + least) as u64 + 1, 0.0);
    loop {
        let (shift, mut counts) = (width.div_ceil(BINS as u64).next_power_of_two().ilog2(), [0u32; BINS + 1]);
        values
            .iter()
            .for_each(|&value| counts[((i64::from(value) - low) as u64 >> shift).min(BINS as u64) as usize] += 1);
        let counts = ranks.combine(Reduce::Sum, counts.map(f64::from))?;
        let mut bin = 0;
        while bin + 1 < BINS && 2.0 * (below + counts[bin]) < total as f64 {
            (below, bin) = (below + counts[bin], bin + 1);
        }
        (low, width) = (low + ((bin as i64) << shift), 1 << shift);
        let ends =
            [(low, below), (low + width as i64, below + counts[bin])].map(|(at, count)| (at, count / total as f64));
        let (threshold, share) = ends[usize::from(ends[1].1 - 0.5 < 0.5 - ends[0].1)];
        if shift == 0 || (share - 0.5).abs() <= EVEN {
            return Ok((share.min(1.0 - share) >= LEAST_SHARE).then_some((threshold as i32, share)));
        }
    }
}
