//! Makes up coordinates for a subgraph from distances in its graph.
//!
//! A coordinate is the distance from one set of points less the distance from another. Two choices of sets compete:
//! far-apart landmarks, which suit any mesh, and the two sides of a central point, which find the planes of a regular
//! one. Planes line up from cell to cell, and so give few, large clusters.

use super::cut::{self, Planes};
use super::flood::{self, UNREACHED};
use super::subgraph::{Position, Subgraph};
use super::turn::turn;
use crate::Result;
use crate::comm::Reduce;

/// The coordinate of the points outside the component that is surveyed.
const OUTSIDE: i32 = 1 << 30;

/// A point with more neighbours is not searched for opposite pairs, which takes the cube of their number.
const MOST_NEIGHBOURS: usize = 128;

/// The averages that flatten an irregular mesh's coordinates. More gain little.
const SWEEPS: usize = 4;

/// Extended positions, with their cuts.
pub struct Chart {
    pub positions: Vec<Position>,
    pub cuts: Planes,
    /// Present if the coordinates are smoothed. They are then finer than the links, and no test of their spans can fault
    /// them.
    pub standard: Option<Standard>,
}

/// How good some coordinates' cuts were when they were new.
#[derive(Clone, Copy)]
pub struct Standard {
    grade: f64,
    points: u64,
    dimension: u32,
}

impl Standard {
    /// How many times as costly a subgraph's cuts are as they would be in a smaller copy of the surveyed one.
    pub fn excess(&self, subgraph: &Subgraph, cuts: &Planes) -> f64 {
        let shrinkage = (subgraph.total as f64 / self.points as f64).powf(1.0 - f64::from(self.dimension).recip());
        (grade(cuts).1 / self.grade).sqrt() / shrinkage
    }
}

impl Chart {
    fn new(subgraph: &Subgraph, axes: &[Vec<i32>]) -> Result<Self> {
        let position = |point: usize| [0, 1, 2].map(|d| axes.get(d).map_or(0, |axis| axis[point]));
        let mut positions = (0..subgraph.count()).map(position).collect();
        subgraph.extend(&mut positions)?;
        Ok(Self { cuts: cut::cuts(subgraph, &positions)?, positions, standard: None })
    }

    /// On an irregular mesh the surfaces of equal distance are ragged. Averaging over the neighbours flattens them, and
    /// makes the coordinates so fine that they serve all the way down.
    fn smoothed(subgraph: &Subgraph, axes: &[Vec<i32>]) -> Result<Self> {
        let widest = axes.iter().flatten().filter(|&&x| x != OUTSIDE).map(|x| x.unsigned_abs()).max().unwrap_or(0);
        let mut widest = [f64::from(widest)];
        subgraph.reduce(Reduce::Max, &mut widest)?;
        // Sums of a few thousand of these are exact in any order.
        let scale = (f64::from(1 << 19) / (widest[0] + 1.0)).clamp(1.0, 1024.0) as i32;
        let fine = |x: i32| if x == OUTSIDE { 1 << 19 } else { (x * scale).clamp(-1 << 19, 1 << 19) };
        let mut points: Vec<[i32; 4]> = (0..subgraph.count())
            .map(|point| [fine(axes[0][point]), fine(axes[1][point]), fine(axes[2][point]), 1])
            .collect();
        for _ in 0..SWEEPS {
            subgraph.extend(&mut points)?;
            let mean = |point: usize| {
                let add =
                    |sum: [i32; 4], &next: &u32| std::array::from_fn(|d| sum[d].wrapping_add(points[next as usize][d]));
                let sum = subgraph.neighbours[point].iter().fold(points[point], add);
                let share = (sum[3] as f32).recip();
                [(sum[0] as f32 * share) as i32, (sum[1] as f32 * share) as i32, (sum[2] as f32 * share) as i32, 1]
            };
            points = (0..subgraph.count()).map(mean).collect();
        }
        let mut positions = points.into_iter().map(|[x, y, z, _]| [x, y, z]).collect();
        subgraph.extend(&mut positions)?;
        let (positions, dimension) = turn(subgraph, &positions)?;
        let cuts = cut::cuts(subgraph, &positions)?;
        let standard = Standard { grade: grade(&cuts).1, points: subgraph.total, dimension };
        Ok(Self { positions, cuts, standard: Some(standard) })
    }
}

/// Orders sets of cuts from good to bad. Coordinates serve several bisections, so the second cut counts too.
pub fn grade(Planes { ranked: [first, second, _], .. }: &Planes) -> (bool, f64) {
    (!first.balanced, first.cost * second.cost.min(16.0 * first.cost))
}

/// New coordinates for a subgraph that has points. `None` if its own are `usable` and true: they span the distances from
/// a point, as those that are bent, or folded around a periodic axis, do not. Collective.
pub fn survey(subgraph: &Subgraph, usable: bool) -> Result<Option<Chart>> {
    let seed = subgraph.best(|_| 0)?;
    let from_seed = flood::distances_from(subgraph, seed)?;
    let at_seed =
        (0..subgraph.count()).filter(|&point| subgraph.ids[point] == seed).map(|point| subgraph.positions[point]);
    let origin = subgraph.gather(at_seed.collect())?[0];
    let span = |point: usize| (0..3).map(|d| u64::from(subgraph.positions[point][d].abs_diff(origin[d]))).sum::<u64>();
    if usable && subgraph.count_where(|point| span(point) < u64::from(from_seed[point]))? == 0 {
        return Ok(None);
    }
    chart(subgraph, from_seed).map(Some)
}

/// The best coordinates that can be found, given the distances from any one point.
fn chart(subgraph: &Subgraph, mut from_seed: Vec<u32>) -> Result<Chart> {
    if 5 * subgraph.count_where(|point| from_seed[point] == UNREACHED)? > subgraph.total {
        let labels = flood::components(subgraph)?;
        let chart = Chart::new(subgraph, &[labels.iter().map(|&label| label as i32).collect()])?;
        if chart.cuts.ranked[0].balanced {
            return Ok(chart);
        }
        // One component holds most points, and so the median label.
        let label = cut::medians(subgraph, &chart.positions)?[0].value as u32;
        from_seed = flood::distances(subgraph, |point| flood::label(subgraph.ids[point]) == label)?;
    }
    let (axes, centre) = landmark_axes(subgraph, from_seed)?;
    let pairs = opposite_pairs(subgraph, centre)?;
    if pairs.is_empty() {
        return Chart::smoothed(subgraph, &axes);
    }
    let by_landmarks = Chart::new(subgraph, &axes)?;
    let axes = pairs.into_iter().map(|pair| axis_through(subgraph, pair)).collect::<Result<Vec<_>>>()?;
    let by_planes = Chart::new(subgraph, &axes)?;
    Ok(if grade(&by_landmarks.cuts) < grade(&by_planes.cuts) { by_landmarks } else { by_planes })
}

fn difference(first: &[u32], second: &[u32]) -> Vec<i32> {
    first.iter().zip(second).map(|(&a, &b)| if a.max(b) == UNREACHED { OUTSIDE } else { a as i32 - b as i32 }).collect()
}

/// Three axes, each between two far-apart points near the middle of the earlier axes, and the id of a central point.
fn landmark_axes(subgraph: &Subgraph, from_seed: Vec<u32>) -> Result<(Vec<Vec<i32>>, u64)> {
    let reached = |point: usize, score: i64| if from_seed[point] == UNREACHED { i64::MIN } else { score };
    // For each point: how far it is off the middle of the axes, and the sum of its squared distances to the landmarks.
    let (mut axes, mut off_middle, mut spread) = (Vec::new(), vec![0; subgraph.count()], vec![0i64; subgraph.count()]);
    let mut remote = from_seed.clone();
    for _ in 0..3 {
        let farthest = |from: &[u32]| subgraph.best(|point| reached(point, i64::from(from[point]) - off_middle[point]));
        let first = flood::distances_from(subgraph, farthest(&remote)?)?;
        let second = flood::distances_from(subgraph, farthest(&first)?)?;
        for point in (0..subgraph.count()).filter(|&point| first[point] != UNREACHED) {
            let (a, b) = (i64::from(first[point]), i64::from(second[point]));
            off_middle[point] += (a - b).abs();
            spread[point] = spread[point].saturating_add(a * a + b * b);
            remote[point] = first[point].min(second[point]);
        }
        axes.push(difference(&first, &second));
    }
    Ok((axes, subgraph.best(|point| reached(point, -spread[point]))?))
}

/// Up to three pairs of neighbours that face each other across a point, if the mesh is regular around it. The nearest
/// neighbours have the most neighbours in common with the point, and those that face each other have the fewest.
fn opposite_pairs(subgraph: &Subgraph, centre: u64) -> Result<Vec<[u64; 2]>> {
    let surroundings = |ids: &[u64]| {
        let points = (0..subgraph.count()).filter(|&point| ids.contains(&subgraph.ids[point]));
        let around =
            |point: usize| subgraph.neighbours[point].iter().map(|&next| subgraph.ids[next as usize]).collect();
        subgraph.gather::<(u64, Vec<u64>)>(points.map(|point| (subgraph.ids[point], around(point))).collect())
    };
    let ring = surroundings(&[centre])?.swap_remove(0).1;
    if ring.len() > MOST_NEIGHBOURS {
        return Ok(Vec::new());
    }
    let mut nearest = surroundings(&ring)?;
    if nearest.iter().any(|(_, around)| around.len() != ring.len()) {
        return Ok(Vec::new());
    }
    let common = |a: &[u64], b: &[u64]| a.iter().filter(|id| b.contains(id)).count();
    nearest.sort_by_cached_key(|(id, around)| (!common(around, &ring), *id));
    let mut pairs = Vec::new();
    while pairs.len() < 3 && nearest.len() >= 2 {
        let (id, around) = nearest.remove(0);
        let likeness =
            |(other, its): &(u64, Vec<u64>)| (!common(its, &ring), around.contains(other), common(its, &around));
        let opposite = (0..nearest.len()).min_by_key(|&at| likeness(&nearest[at])).expect("one is left");
        pairs.push([id, nearest.remove(opposite).0]);
    }
    Ok(pairs)
}

/// The axis from the points that are nearer to one of a pair to those nearer to the other.
fn axis_through(subgraph: &Subgraph, [first, second]: [u64; 2]) -> Result<Vec<i32>> {
    let (first, second) = (flood::distances_from(subgraph, first)?, flood::distances_from(subgraph, second)?);
    let behind = flood::distances(subgraph, |point| first[point] < second[point])?;
    let ahead = flood::distances(subgraph, |point| first[point] > second[point])?;
    Ok(difference(&behind, &ahead))
}
