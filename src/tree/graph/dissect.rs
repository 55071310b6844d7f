//! Nested dissection: cuts a subgraph in two, gives the separator to both halves, and goes on with each.

use super::cut::{self, Planes};
use super::subgraph::Subgraph;
use super::survey::{Standard, grade, survey};
use crate::Result;
use crate::comm::{Comm, Reduce};

/// Made-up coordinates serve this many bisections, one along each axis.
const SURVEY_PERIOD: usize = 3;

/// Smoothed coordinates bend little within a subgraph of fewer points.
const LEAST_SURVEYED_AGAIN: u64 = 3000;

/// They are made up again once their cuts cost this many times what a subgraph's size explains, as on a graded mesh.
const MOST_EXCESS: f64 = 1.2;

/// A mesh of n points has a separator of less than this times n^⅔. A subgraph without one is not worth cutting.
const WORST_SEPARATOR: f64 = 16.0;

/// What one rank has found.
pub struct Bisections {
    /// A point's id and a leaf that holds it. Each link has both its ends in some leaf.
    pub members: Vec<[u64; 2]>,
    /// The points in the root's separator. If it is too large to use, all points are in the first leaf.
    pub separator: u64,
    /// For each level, the links that its cells' cuts cross, and those cells' points. A cell counts on its first rank.
    levels: Vec<[f64; 2]>,
}

#[derive(Clone, Copy)]
struct Region {
    level: usize,
    index: u64,
    /// The bisections until the next survey; `None` if the coordinates are to be trusted.
    survey_in: Option<usize>,
    /// Present if the coordinates are smoothed.
    standard: Option<Standard>,
}

impl Bisections {
    /// Cuts a subgraph into 2^`depth` leaves. Collective.
    pub fn new(subgraph: Subgraph, depth: usize, has_coordinates: bool) -> Result<Self> {
        let mut this = Self { members: Vec::new(), separator: 0, levels: vec![[0.0; 2]; depth + 1] };
        this.dissect(
            subgraph,
            Region { level: depth, index: 0, survey_in: (!has_coordinates).then_some(0), standard: None },
        )?;
        Ok(this)
    }

    /// In d dimensions the cuts' area per point doubles every d levels. Fits that to the lowest levels. Collective.
    pub fn dimension(&self, comm: &Comm) -> Result<usize> {
        let mut levels = self.levels.clone();
        comm.reduce(Reduce::Sum, levels.as_flattened_mut())?;
        let cut = levels.iter().filter(|[links, _]| *links > 0.0).take(8);
        let areas: Vec<f64> = cut.map(|[links, points]| (links / points).log2()).collect();
        let offsets = (0..areas.len()).map(|level| (areas.len() - 1) as f64 / 2.0 - level as f64);
        let growth: f64 = offsets.clone().zip(&areas).map(|(offset, area)| offset * area).sum();
        let variance: f64 = offsets.map(|offset| offset * offset).sum();
        Ok(1 + usize::from(growth <= 0.75 * variance) + usize::from(growth <= 0.39 * variance))
    }

    fn dissect(&mut self, mut subgraph: Subgraph, mut cell: Region) -> Result<()> {
        let Some(sides) = self.bisect(&mut subgraph, &mut cell)? else {
            self.members.extend(subgraph.ids[..subgraph.count()].iter().map(|&id| [id, cell.index << cell.level]));
            return Ok(());
        };
        let child = |half: usize| Region {
            level: cell.level - 1,
            index: 2 * cell.index + half as u64,
            survey_in: cell.survey_in.map(|bisections| bisections.saturating_sub(1)),
            standard: cell.standard,
        };
        let Some(comm) = subgraph.comm else {
            if cell.level == 1 {
                for half in 0..2 {
                    let members = subgraph.ids.iter().zip(&sides).filter(|(_, sides)| sides[half]);
                    self.members.extend(members.map(|(&id, _)| [id, child(half).index]));
                }
                return Ok(());
            }
            let halves = [0, 1].map(|half| subgraph.select(|point| sides[point][half]));
            drop((subgraph, sides));
            return halves.into_iter().enumerate().try_for_each(|(half, subgraph)| self.dissect(subgraph, child(half)));
        };
        let groups = [0..comm.size() / 2, comm.size() / 2..comm.size()];
        let first = subgraph.deal(comm, |point| sides[point][0], groups[0].clone())?;
        let second = subgraph.deal(comm, |point| sides[point][1], groups[1].clone())?;
        drop((subgraph, sides));
        let (half, adjacency) = if groups[0].contains(&comm.rank()) { (0, first) } else { (1, second) };
        let group = comm.split(groups[half].clone())?;
        group.guard(|| self.dissect(Subgraph::new(&group, adjacency)?, child(half)))
    }

    /// Whether each point is in the first half and in the second; `None` if the subgraph is to stay whole.
    fn bisect(&mut self, subgraph: &mut Subgraph, cell: &mut Region) -> Result<Option<Vec<[bool; 2]>>> {
        if cell.level == 0 || subgraph.total < 2 {
            return Ok(None);
        }
        let cuts = choose_cuts(subgraph, cell)?;
        let sides = sides(subgraph, &cuts)?;
        let mut counts = [0, 1].map(|half| sides.iter().filter(|sides| sides[half]).count() as f64);
        subgraph.reduce(Reduce::Sum, &mut counts)?;
        let [first, second] = counts.map(|count| count as u64);
        let separator = if first.min(second) == 0 { subgraph.total } else { first + second - subgraph.total };
        if cell.level + 1 == self.levels.len() {
            self.separator = separator;
        }
        let total = subgraph.total as f64;
        if separator as f64 > (total / 2.0).min(WORST_SEPARATOR * total.powf(2.0 / 3.0)) {
            return Ok(None);
        }
        if subgraph.comm.is_none_or(|comm| comm.rank() == 0) {
            let [links, points] = &mut self.levels[cell.level];
            (*links, *points) = (*links + cuts.ranked[0].links, *points + total);
        }
        Ok(Some(sides))
    }
}

/// The best cuts, by new coordinates if those are due and better.
fn choose_cuts(subgraph: &mut Subgraph, cell: &mut Region) -> Result<Planes> {
    let cuts = cut::cuts(subgraph, &subgraph.positions)?;
    let is_balanced = cuts.ranked[0].balanced;
    let is_bent =
        |standard: Standard| subgraph.total > LEAST_SURVEYED_AGAIN && standard.excess(subgraph, &cuts) > MOST_EXCESS;
    if is_balanced && !(cell.survey_in == Some(0) && cell.standard.is_none_or(is_bent)) {
        return Ok(cuts);
    }
    let chart = survey(subgraph, is_balanced && cell.standard.is_none())?;
    cell.survey_in = chart.is_some().then_some(SURVEY_PERIOD);
    let Some(chart) = chart.filter(|chart| grade(&chart.cuts) < grade(&cuts)) else { return Ok(cuts) };
    (subgraph.positions, cell.standard) = (chart.positions, chart.standard);
    Ok(chart.cuts)
}

/// The second half is the points beyond the best cut with their neighbours. The first has the rest with their neighbours.
fn sides(subgraph: &Subgraph, Planes { ranked: [cut, ..], reaches }: &Planes) -> Result<Vec<[bool; 2]>> {
    let mut second: Vec<u8> = reaches.iter().map(|reach| reach >> cut.axis & 1).collect();
    subgraph.extend(&mut second)?;
    let is_shared = |point: usize| {
        subgraph.positions[point][cut.axis] <= cut.threshold
            && subgraph.neighbours[point].iter().any(|&next| second[next as usize] == 0)
    };
    let sides = |point: usize| if second[point] == 0 { [true, false] } else { [is_shared(point), true] };
    Ok((0..subgraph.count()).map(sides).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;
    use std::collections::BTreeSet;

    /// Each leaf's points, after checking that every link lies within one.
    fn leaves(points: usize, links: &[[usize; 2]], depth: usize) -> (Vec<BTreeSet<u64>>, u64) {
        let bisections = Bisections::new(Subgraph::of_links(points, links), depth, false).unwrap();
        let mut leaves = vec![BTreeSet::new(); 1 << depth];
        bisections.members.iter().for_each(|&[id, leaf]| assert!(leaves[leaf as usize].insert(id)));
        assert_eq!(leaves.iter().flatten().collect::<BTreeSet<_>>().len(), points);
        for link in links {
            assert!(leaves.iter().any(|leaf| link.iter().all(|&end| leaf.contains(&(end as u64)))));
        }
        (leaves, bisections.separator)
    }

    /// The links of an n³ lattice with shuffled points, between those that differ by one along at most `axes` axes.
    fn lattice(n: usize, axes: usize, periodic: bool) -> Vec<[usize; 2]> {
        let mut names: Vec<usize> = (0..n * n * n).collect();
        names.sort_by_key(|&point| random::hash(point as u64, 7));
        let digits = |number: usize, base: usize| [number % base, number / base % base, number / base / base];
        let steps = (0..13).map(|step| digits(step, 3)).filter(|step| step.iter().filter(|&&s| s != 1).count() <= axes);
        let link = |point: usize, step: [usize; 3]| {
            let next = [0, 1, 2].map(|d| digits(point, n)[d] + n + step[d] - 1);
            let [x, y, z] = next.map(|x| x % n);
            (periodic || next.iter().all(|x| x / n == 1)).then(|| [names[point], names[(z * n + y) * n + x]])
        };
        steps.flat_map(|step| (0..n * n * n).filter_map(move |point| link(point, step))).collect()
    }

    #[test]
    fn shuffled_lattices_fall_into_equal_boxes() {
        for (n, axes, periodic) in [(16, 1, true), (17, 1, false), (16, 3, true)] {
            let (leaves, separator) = leaves(n * n * n, &lattice(n, axes, periodic), 6);
            assert_eq!(separator as usize, n * n * (1 + usize::from(periodic)), "{n} {axes} {periodic}");
            assert!(leaves.iter().all(|leaf| leaf.len() == 125), "{n} {axes} {periodic}");
        }
    }

    /// With diagonal links the planes are flat only around the true centre, which is found but roughly.
    #[test]
    fn a_bounded_lattice_with_diagonals_comes_near_to_boxes() {
        let (leaves, separator) = leaves(17 * 17 * 17, &lattice(17, 3, false), 6);
        assert_eq!(separator, 17 * 17);
        assert!(leaves.iter().all(|leaf| (100..160).contains(&leaf.len())));
    }

    #[test]
    fn scattered_points_have_small_separators() {
        let place = |point: usize| [0, 1].map(|d| random::uniform(point as u64, d));
        let near = |&[a, b]: &[usize; 2]| (place(a)[0] - place(b)[0]).hypot(place(a)[1] - place(b)[1]) < 0.045;
        let links: Vec<_> = (0..2000).flat_map(|a| (0..a).map(move |b| [a, b])).filter(near).collect();
        let (leaves, separator) = leaves(2000, &links, 5);
        assert!(separator < 90, "{separator}");
        assert!(leaves.iter().all(|leaf| (20..200).contains(&leaf.len())));
    }

    #[test]
    fn components_need_no_separator() {
        let links: Vec<_> = (0..1000).filter(|point| point % 10 != 0).map(|point| [point - 1, point]).collect();
        let (leaves, separator) = leaves(1000, &links, 3);
        assert_eq!(separator, 0);
        assert!(leaves.iter().all(|leaf| leaf.len() <= 200));
    }

    #[test]
    fn a_complete_graph_stays_whole() {
        let links: Vec<_> = (0..40).flat_map(|a| (0..a).map(move |b| [a, b])).collect();
        assert_eq!(leaves(40, &links, 3).0[0].len(), 40);
    }

    #[test]
    fn leaves_may_outnumber_points() {
        leaves(0, &[], 2);
        leaves(1, &[], 2);
        leaves(3, &[[0, 1], [1, 2]], 4);
    }
}
