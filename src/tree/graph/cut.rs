//! The cuts across a subgraph at the median of each coordinate.

use super::subgraph::{Position, Subgraph};
use crate::Result;
use crate::comm::Reduce;

/// The median is found this many bits at a time.
const BITS: u32 = 7;

/// A balanced cut leaves at least this share of the points on either side.
const LEAST_SHARE: f64 = 0.2;

/// Parts the points whose coordinate is at most `threshold` from the others.
#[derive(Clone, Copy)]
pub struct Plane {
    pub axis: usize,
    pub threshold: i32,
    /// The links that cross it. They measure its area whichever way it is tilted, which the separator does not.
    pub links: f64,
    /// The links, weighed against the balance. Infinite if one side is empty.
    pub cost: f64,
    pub balanced: bool,
}

/// The value in the middle of a coordinate's sorted list.
#[derive(Clone, Copy, Default)]
pub struct Median {
    pub value: i32,
    /// The points under it, and at it.
    below: f64,
    ties: f64,
}

/// A cut along each of three axes, and what each point lies next to.
pub struct Planes {
    /// The cheapest first.
    pub ranked: [Plane; 3],
    /// For each point, a bit for each axis along which it or a neighbour is beyond the cut.
    pub reaches: Vec<u8>,
}

/// The bits in which a point's neighbours beyond one cut are counted, so that one addition serves three cuts.
const FIELD: usize = 21;

/// The cuts across the extended `positions`. Collective.
pub fn cuts(subgraph: &Subgraph, positions: &[Position]) -> Result<Planes> {
    let total = subgraph.total as f64;
    // The points at the median are mostly the separator, which both sides get.
    let sides = medians(subgraph, positions)?.map(|Median { value, below, ties }| match total - below - ties {
        above if above < LEAST_SHARE * total && above < below => (value - 1, below, below),
        _ => (value, below + ties, below + ties / 2.0),
    });
    let fields = |position: &Position| (0..3).map(|d| u64::from(position[d] > sides[d].0) << (FIELD * d)).sum();
    let beyond: Vec<u64> = positions.iter().map(fields).collect();
    let field = |fields: u64, d: usize| fields >> (FIELD * d) & ((1 << FIELD) - 1);
    let mut crossings = [0u64; 3];
    let reach = |point: usize| {
        let around: u64 =
            subgraph.neighbours[point].iter().fold(0, |sum, &next| sum.wrapping_add(beyond[next as usize]));
        let crossing = around & !(beyond[point] * ((1 << FIELD) - 1));
        (0..3).for_each(|d| crossings[d] += field(crossing, d));
        (0..3).map(|d| u8::from(field(around | beyond[point], d) > 0) << d).sum()
    };
    let reaches = (0..subgraph.count()).map(reach).collect();
    let mut links = crossings.map(|links| links as f64);
    subgraph.reduce(Reduce::Sum, &mut links)?;
    let mut cuts = [0, 1, 2].map(|axis| {
        let (threshold, first, middle) = (sides[axis].0, sides[axis].1 / total, sides[axis].2 / total);
        let cost = if first < 1.0 { cost(links[axis], middle) } else { f64::INFINITY };
        Plane { axis, threshold, links: links[axis], cost, balanced: first.min(1.0 - first) >= LEAST_SHARE }
    });
    cuts.sort_by(|a, b| b.balanced.cmp(&a.balanced).then(a.cost.total_cmp(&b.cost)));
    Ok(Planes { ranked: cuts, reaches })
}

/// The links that cross a cut, weighed against the `share` of the points on one side.
pub fn cost(links: f64, share: f64) -> f64 {
    (links + 1.0) / (4.0 * share * (1.0 - share))
}

/// Narrows each coordinate's range by histograms, until it holds the lower median alone. Collective.
pub fn medians(subgraph: &Subgraph, positions: &[Position]) -> Result<[Median; 3]> {
    let positions = &positions[..subgraph.count()];
    let (low, high) = positions.iter().fold(([i32::MAX; 3], [i32::MIN; 3]), |(low, high), position| {
        ([0, 1, 2].map(|d| low[d].min(position[d])), [0, 1, 2].map(|d| high[d].max(position[d])))
    });
    let mut bounds = [low.map(|x| -f64::from(x)), high.map(f64::from)];
    subgraph.reduce(Reduce::Max, bounds.as_flattened_mut())?;
    let mut medians = bounds[0].map(|low| Median { value: -low as i32, ..Median::default() });
    let widest = (0..3).map(|d| (bounds[1][d] + bounds[0][d]) as u32).fold(1, u32::max);
    for shift in (0..=widest.ilog2() / BITS).rev().map(|digit| digit * BITS) {
        // The last bin takes the points outside the range.
        let mut bins = [[0u32; (1 << BITS) + 1]; 3];
        for position in positions {
            for d in 0..3 {
                let offset = (i64::from(position[d]) - i64::from(medians[d].value)) as u64;
                bins[d][(offset >> shift).min(1 << BITS) as usize] += 1;
            }
        }
        let mut bins = bins.map(|bins| bins.map(f64::from));
        subgraph.reduce(Reduce::Sum, bins.as_flattened_mut())?;
        for (median, bins) in medians.iter_mut().zip(&bins) {
            for &points in bins {
                median.ties = points;
                if 2.0 * (median.below + points) >= subgraph.total as f64 {
                    break;
                }
                median.below += points;
                median.value += 1 << shift;
            }
        }
    }
    Ok(medians)
}
