//! The graph on which nodes are paired. A link's *weight* is minus the trace of its block in the matrix's symmetric part,
//! and a node's *mass* is the trace of its own.

use super::{Fine, NONE};
use crate::lists::Lists;
use crate::matrix::Facts;

/// One rank's links, each kept by the later of its two nodes. All numbers are scaled to fit single precision.
#[derive(Default)]
pub struct Links {
    starts: Vec<u32>,
    /// As (earlier node, weight).
    links: Vec<(u32, f32)>,
    /// 0 for a node whose rows are all peeled.
    pub(super) masses: Vec<f32>,
    /// For a scalar matrix, the share of each node's mass that is in none of its links. Else empty.
    excesses: Vec<f32>,
}

impl Links {
    /// The rank has fewer than 2³² entries.
    pub fn new(fine: &Fine) -> Self {
        // Without the mirror images, each entry gives half a link. The halves are joined afterwards.
        let has_halves = !fine.facts.symmetric && fine.mirror.is_none();
        let mut this =
            if fine.nodes.components == 1 { Self::of_rows(fine, has_halves) } else { Self::of_nodes(fine, has_halves) };
        if has_halves {
            this = this.contracted(&Vec::from_iter(0..this.nodes() as u32), this.nodes());
            this.links.iter_mut().for_each(|link| link.1 *= 0.5);
        }
        if fine.nodes.components == 1 {
            let Facts { diagonal, others, .. } = fine.facts;
            this.excesses = diagonal.iter().zip(others).map(|(d, others)| (1.0 - others / d.abs()) as f32).collect();
        }
        this
    }

    fn of_rows(fine: &Fine, has_halves: bool) -> Self {
        let (Fine { matrix, facts, .. }, scale) = (*fine, fine.facts.unit_scale());
        let mut this = Self::with_room(matrix.count(), matrix.rows.own.values.len() / 2);
        let mut row_links = Vec::new();
        for row in 0..matrix.count() {
            let (mut count, end) = (0, if has_halves { matrix.count() } else { row });
            if facts.peeled[row] == 0 {
                row_links.resize(row_links.len().max(matrix.row_length(row)), (0, 0.0));
                // Whether an entry is kept is too random to predict, so no branch depends on it.
                fine.symmetric_entries(row, |column, value| {
                    row_links[count] = (column as u32, (-scale * value) as f32);
                    count += usize::from((column < end) & (value != 0.0) & (facts.peeled[column] == 0));
                });
            }
            let mass = if facts.peeled[row] == 0 { scale * fine.factor(row) * facts.diagonal[row] } else { 0.0 };
            this.push(row_links[..count].iter().copied(), mass as f32);
        }
        this
    }

    fn of_nodes(fine: &Fine, has_halves: bool) -> Self {
        let (Fine { matrix, facts, nodes, .. }, scale) = (*fine, fine.facts.unit_scale());
        let mut this = Self::with_room(nodes.count(), matrix.rows.own.values.len() / nodes.components.pow(2) / 2);
        // Each column as its node and its component, where a peeled column or a ghost has no component.
        let mut places = vec![(0, NONE); matrix.columns()];
        for row in (0..matrix.count()).filter(|&row| facts.peeled[row] == 0) {
            places[row] = (nodes.node_of(row) as u32, nodes.component_of(row) as u32);
        }
        let mut sums = Sums::new(nodes.count());
        for node in 0..nodes.count() {
            let (mut mass, end) = (0.0, if has_halves { nodes.count() } else { node });
            for row in nodes.rows_of(node).filter(|&row| facts.peeled[row] == 0) {
                mass += scale * fine.factor(row) * facts.diagonal[row];
                let component = places[row].1;
                fine.symmetric_entries(row, |column, value| {
                    let (other, its_component) = places[column];
                    if its_component == component && (other as usize) < end {
                        sums.add(other, (-scale * value) as f32);
                    }
                });
            }
            this.push(sums.drain(), mass as f32);
        }
        this
    }

    pub(super) fn with_room(nodes: usize, links: usize) -> Self {
        let mut starts = Vec::with_capacity(nodes + 1);
        starts.push(0);
        Self { starts, links: Vec::with_capacity(links), masses: Vec::with_capacity(nodes), excesses: Vec::new() }
    }

    /// Adds a node.
    #[inline(always)]
    pub(super) fn push(&mut self, links: impl Iterator<Item = (u32, f32)>, mass: f32) {
        self.links.extend(links);
        self.starts.push(self.links.len() as u32);
        self.masses.push(mass);
    }

    pub fn nodes(&self) -> usize {
        self.masses.len()
    }

    /// Those of a matrix with this graph.
    pub(super) fn entries(&self) -> usize {
        self.nodes() + 2 * self.links.len()
    }

    #[inline(always)]
    pub(super) fn of(&self, node: usize) -> &[(u32, f32)] {
        &self.links[self.starts[node] as usize..self.starts[node + 1] as usize]
    }

    /// A node's excess is an energy of its own. With enough of that, the smoother alone gives it this quality.
    #[inline(always)]
    pub(super) fn needs_aggregate(&self, node: usize, quality: f32) -> bool {
        self.masses[node] > 0.0 && !self.excesses.get(node).is_some_and(|excess| quality * excess >= 1.0)
    }

    /// The links on a longest shortest path, as two breadth-first searches find it.
    pub(super) fn diameter(&self) -> u32 {
        let pairs =
            (0..self.nodes()).flat_map(|node| self.of(node).iter().map(move |link| (link.0 as usize, node as u32)));
        let later = Lists::from_pairs(self.nodes(), pairs);
        let farthest = |start: u32| {
            let (mut distances, mut queue) = (vec![NONE; self.nodes()], vec![start]);
            distances[start as usize] = 0;
            let mut head = 0;
            while let Some(&node) = queue.get(head) {
                for other in
                    self.of(node as usize).iter().map(|link| link.0).chain(later[node as usize].iter().copied())
                {
                    if distances[other as usize] == NONE {
                        distances[other as usize] = distances[node as usize] + 1;
                        queue.push(other);
                    }
                }
                head += 1;
            }
            (queue[head - 1], distances[queue[head - 1] as usize])
        };
        if self.nodes() == 0 { 0 } else { farthest(farthest(0).0).1 }
    }

    /// The graph of `count` groups, given each node's.
    pub(super) fn contracted(&self, groups: &[u32], count: usize) -> Self {
        // A link between two groups may be kept by either's nodes, so the links are first sorted by their later group.
        // Those within a group, or of no group, go to a last list that nobody reads.
        let keeper =
            |own: u32, other: u32| (if own == other { NONE } else { own.max(other) }).min(count as u32) as usize;
        let (mut ends, mut masses) = (vec![0u32; count + 2], vec![0.0; count + 1]);
        for (node, &own) in groups.iter().enumerate() {
            masses[own.min(count as u32) as usize] += self.masses[node];
            for &(other, _) in self.of(node) {
                ends[keeper(own, groups[other as usize]) + 1] += 1;
            }
        }
        (1..=count).for_each(|group| ends[group] += ends[group - 1]);
        let mut sorted = vec![(0, 0.0); ends[count] as usize + 1];
        for (node, &own) in groups.iter().enumerate() {
            for &(other, weight) in self.of(node) {
                let other = groups[other as usize];
                let keeper = keeper(own, other);
                sorted[ends[keeper] as usize] = (own.min(other), weight);
                ends[keeper] += u32::from(keeper < count);
            }
        }

        // The twins within each list are then summed, in place.
        let (mut starts, mut places) = (Vec::with_capacity(count + 1), vec![0u32; count]);
        let (mut read, mut written) = (0, 0);
        starts.push(0);
        for &end in &ends[..count] {
            let first = written;
            while read < end as usize {
                let (other, weight) = sorted[read];
                // A place counts from 1, so that 0 is before every list.
                let known = places[other as usize] as usize;
                let is_new = known <= first;
                let place = if is_new { written } else { known - 1 };
                sorted[place] = (other, weight + if is_new { 0.0 } else { sorted[place].1 });
                places[other as usize] = place as u32 + 1;
                written += usize::from(is_new);
                read += 1;
            }
            starts.push(written as u32);
        }
        sorted.truncate(written);
        masses.truncate(count);
        Self { starts, links: sorted, masses, excesses: Vec::new() }
    }
}

/// The weights of one node's links, while they are summed.
struct Sums {
    weights: Vec<f32>,
    is_listed: Vec<bool>,
    listed: Vec<u32>,
}

impl Sums {
    fn new(nodes: usize) -> Self {
        Self { weights: vec![0.0; nodes], is_listed: vec![false; nodes], listed: Vec::new() }
    }

    #[inline(always)]
    fn add(&mut self, node: u32, weight: f32) {
        self.weights[node as usize] += weight;
        if !std::mem::replace(&mut self.is_listed[node as usize], true) {
            self.listed.push(node);
        }
    }

    fn drain(&mut self) -> impl Iterator<Item = (u32, f32)> {
        self.listed.drain(..).map(|node| {
            self.is_listed[node as usize] = false;
            (node, std::mem::take(&mut self.weights[node as usize]))
        })
    }
}
