//! Turns made-up coordinates towards the directions across which a subgraph is thinnest.
//!
//! Landmarks are far apart, so in a box they are corners and their axes are diagonals. Sums and differences of those come
//! near to the box's own axes, whose cuts are a fifth smaller and leave cells of one shape.

use super::cut;
use super::subgraph::{Position, Subgraph};
use crate::comm::Reduce;
use crate::{Result, random};
use std::array::from_fn;

/// The weight of each old axis in a new one.
type Heading = [i32; 3];

#[rustfmt::skip]
const DIRECTIONS: [Heading; 13] = [
    [1, 0, 0], [0, 1, 0], [0, 0, 1],
    [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, -1, 0], [1, 0, -1], [0, 1, -1],
    [1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1],
];

/// One point in this many shows the angles between the axes.
const SAMPLE: u64 = 16;

/// No link is longer in smoothed coordinates. Sums of such lengths' products are exact in any order.
const LONGEST_LINK: i32 = 4096;

/// The determinant of the axes' Gram matrix, over the most that its trace allows, is 16/27 for a cube's diagonals. Under
/// this the axes lie in a plane.
const FLAT: f64 = 0.1;

/// Smoothed, extended `positions` along the three directions that have cheap cuts and wide angles, and the
/// dimension that the old axes span: 2 or 3. Collective.
pub fn turn(subgraph: &Subgraph, positions: &[Position]) -> Result<(Vec<Position>, u32)> {
    let (costs, gram) = (costs(subgraph, positions)?, gram(subgraph, positions)?);
    let inner =
        |a: Heading, b: Heading| (0..9).map(|k| gram[k / 3][k % 3] * f64::from(a[k / 3] * b[k % 3])).sum::<f64>();
    let squared_sine = |a, b| (1.0 - inner(a, b).powi(2) / (inner(a, a) * inner(b, b) + 1.0)).max(f64::EPSILON);
    let sines = DIRECTIONS.map(|a| DIRECTIONS.map(|b| squared_sine(a, b)));
    let triples = (0..DIRECTIONS.len()).flat_map(|k| (0..k).flat_map(move |j| (0..j).map(move |i| [i, j, k])));
    let score = |&[i, j, k]: &[usize; 3]| costs[i] * costs[j] * costs[k] / (sines[i][j] * sines[i][k] * sines[j][k]);
    let best = triples.min_by(|a, b| score(a).total_cmp(&score(b))).expect("there are triples");
    // Each new coordinate is a mean of old ones, so it keeps their range.
    let axes = best.map(|at| (DIRECTIONS[at], (dot(DIRECTIONS[at], DIRECTIONS[at]) as f32).recip()));
    let turned = |&position: &Position| axes.map(|(axis, share)| (dot(axis, position) as f32 * share) as i32);
    Ok((positions.iter().map(turned).collect(), dimension(gram)))
}

fn dimension([x, y, z]: [[f64; 3]; 3]) -> u32 {
    let determinant: f64 =
        (0..3).map(|d| x[d] * (y[(d + 1) % 3] * z[(d + 2) % 3] - y[(d + 2) % 3] * z[(d + 1) % 3])).sum();
    if determinant < FLAT * ((x[0] + y[1] + z[2]) / 3.0).powi(3) { 2 } else { 3 }
}

#[inline(always)]
fn dot(direction: Heading, position: Position) -> i32 {
    direction[0] * position[0] + direction[1] * position[1] + direction[2] * position[2]
}

/// The cost of the cut across each direction, through the medians of the old axes. One pass over the links serves all.
fn costs(subgraph: &Subgraph, positions: &[Position]) -> Result<[f64; DIRECTIONS.len()]> {
    let centre = cut::medians(subgraph, positions)?.map(|median| median.value);
    let flags = |position: &Position| {
        let (offset, mut flags) = (from_fn(|d| position[d] - centre[d]), [0; 16]);
        flags.iter_mut().zip(DIRECTIONS).for_each(|(flag, direction)| *flag = u8::from(dot(direction, offset) > 0));
        u128::from_le_bytes(flags)
    };
    // A byte for each direction. Hundreds of links across one cut would spill into the next, which only blurs a cost.
    let beyond: Vec<u128> = positions.iter().map(flags).collect();
    let (mut links, mut points) = ([0u64; 16], [0u32; 16]);
    for (point, &own) in beyond[..subgraph.count()].iter().enumerate() {
        let crossing: u128 = subgraph.neighbours[point].iter().map(|&next| beyond[next as usize] & !own).sum();
        points.iter_mut().zip(own.to_le_bytes()).for_each(|(sum, flag)| *sum += u32::from(flag));
        if crossing != 0 {
            links.iter_mut().zip(crossing.to_le_bytes()).for_each(|(sum, count)| *sum += u64::from(count));
        }
    }
    let mut sums = [links.map(|links| links as f64), points.map(f64::from)];
    subgraph.reduce(Reduce::Sum, sums.as_flattened_mut())?;
    Ok(from_fn(|k| cut::cost(sums[0][k], sums[1][k] / subgraph.total as f64)))
}

/// The inner products of the axes' gradients, as the links of a sample show them.
fn gram(subgraph: &Subgraph, positions: &[Position]) -> Result<[[f64; 3]; 3]> {
    let mut gram = [[0.0; 3]; 3];
    for point in (0..subgraph.count()).filter(|&point| random::hash(subgraph.ids[point], 2).is_multiple_of(SAMPLE)) {
        for next in subgraph.neighbours[point].iter().map(|&next| positions[next as usize]) {
            let link: Position = from_fn(|d| (next[d] - positions[point][d]).clamp(-LONGEST_LINK, LONGEST_LINK));
            gram = from_fn(|i| from_fn(|j| gram[i][j] + f64::from(link[i] * link[j])));
        }
    }
    subgraph.reduce(Reduce::Sum, gram.as_flattened_mut()).map(|()| gram)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Random points in a box of this height, linked to those nearby, with three of a cube's diagonals for axes.
    fn along_diagonals(height: f64, reach: f64) -> Subgraph<'static> {
        let place = |point| [(0, 1.0), (1, 1.0), (2, height)].map(|(d, side)| side * random::uniform(point, d));
        let places: Vec<[f64; 3]> = (0..3000).map(place).collect();
        let near =
            |&[a, b]: &[usize; 2]| (0..3).map(|d| (places[a][d] - places[b][d]).powi(2)).sum::<f64>() < reach * reach;
        let links: Vec<_> = (0..places.len()).flat_map(|a| (0..a).map(move |b| [a, b])).filter(near).collect();
        let mut subgraph = Subgraph::of_links(places.len(), &links);
        let diagonals = |&[x, y, z]: &[f64; 3]| [x + y + z, x + y - z, x - y + z].map(|along| (8000.0 * along) as i32);
        subgraph.positions = places.iter().map(diagonals).collect();
        subgraph
    }

    #[test]
    fn a_cubes_diagonals_turn_into_cheaper_axes() {
        let subgraph = along_diagonals(1.0, 0.15);
        let (turned, dimension) = turn(&subgraph, &subgraph.positions).unwrap();
        let [before, after] =
            [&subgraph.positions, &turned].map(|positions| cut::cuts(&subgraph, positions).unwrap().ranked);
        assert_eq!(dimension, 3);
        assert!(after[2].links < before[0].links, "{} against {}", after[2].links, before[0].links);
    }

    #[test]
    fn a_square_is_flat() {
        let subgraph = along_diagonals(0.0, 0.04);
        assert_eq!(turn(&subgraph, &subgraph.positions).unwrap().1, 2);
    }
}
