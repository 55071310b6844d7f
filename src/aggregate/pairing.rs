//! Makes aggregates by passes of pairing, within one rank.

use super::quality::{MOST_NODES, QualityTest};
use super::{Links, NONE};
use crate::lists::Lists;

/// Of two partners, the farther one wins only if it is better by more than this factor. A grid then gets regular boxes.
const CLEARLY_BETTER: f32 = 1.1;

/// A pass that leaves more than this share of the groups is the last.
const STALLED: f64 = 0.8;

/// A node stays out if the smoother alone gives it this quality.
const SMOOTHER_QUALITY: f32 = 2.5;

/// Aggregates of an earlier matrix are kept up to this multiple of the bound, so that a slight change undoes none.
const LENIENCE: f32 = 1.5;

/// What the aggregates are to be like.
#[derive(Clone, Copy)]
pub struct Goal {
    /// The bound of `QualityTest`.
    pub quality: f32,
    /// The same if each half of an aggregate moved as one.
    pub pair_quality: f32,
    /// The passes end once the groups' graph has no more entries than this.
    pub coarse_entries: f64,
}

pub struct Aggregates {
    /// Each one's nodes.
    pub(super) members: Lists<u32>,
    /// The graph's diameter, in aggregates, or a lower bound of it.
    pub diameter: f64,
}

/// The groups that one pass has made, each as two of the pass before. The first is `NONE` if the second stays alone.
type Pairs = Vec<[u32; 2]>;

impl Aggregates {
    pub fn new(fine: &Links, goal: Goal) -> Self {
        let mut inverse_masses = inverse_masses(fine);
        for (node, inverse) in inverse_masses.iter_mut().enumerate() {
            *inverse = if fine.needs_aggregate(node, SMOOTHER_QUALITY) { *inverse } else { f32::NAN };
        }
        let (mut passes, mut coarse) = (Vec::<Pairs>::new(), None::<Links>);
        loop {
            let links = coarse.as_ref().unwrap_or(fine);
            let pairs = pair_off(links, inverse_masses, goal.pair_quality);
            let mut groups = vec![NONE; links.nodes()];
            for (&[first, second], group) in pairs.iter().zip(0..) {
                groups[first.min(second) as usize] = group;
                groups[second as usize] = group;
            }
            let contracted = links.contracted(&groups, pairs.len());
            let is_stalled = pairs.len() as f64 > STALLED * links.nodes() as f64;
            passes.push(pairs);
            if is_stalled || contracted.entries() as f64 <= goal.coarse_entries || 1 << passes.len() == MOST_NODES {
                return Self {
                    members: Self::tested(fine, &passes, goal.quality),
                    diameter: contracted.diameter() as f64,
                };
            }
            inverse_masses = self::inverse_masses(&contracted);
            coarse = Some(contracted);
        }
    }

    /// Whether these aggregates, of a matrix with the same pattern, meet the goal for this one too.
    pub fn still_serve(&self, fine: &Links, goal: Goal) -> bool {
        let mut is_member = vec![false; fine.nodes()];
        self.members.items.iter().for_each(|&node| is_member[node as usize] = true);
        let is_right = |(node, &is_member): (usize, &bool)| match is_member {
            true => fine.masses[node] > 0.0,
            false => !fine.needs_aggregate(node, LENIENCE * SMOOTHER_QUALITY),
        };
        let mut test = QualityTest::new(fine);
        is_member.iter().enumerate().all(is_right)
            && (0..self.count()).all(|aggregate| test.passes(&self.members[aggregate], LENIENCE * goal.quality))
    }

    /// Takes each group of the last pass that passes the test, and else tries its halves.
    fn tested(fine: &Links, passes: &[Pairs], quality: f32) -> Lists<u32> {
        let groups = passes.last().map_or(0, Vec::len);
        let mut members = Lists::with_capacity(groups, fine.nodes());
        let (mut test, mut waiting) = (QualityTest::new(fine), Vec::new());
        for group in 0..groups as u32 {
            waiting.push((passes.len(), group));
            while let Some((depth, group)) = waiting.pop() {
                let (nodes, count) = nodes_of(&passes[..depth], group);
                // The estimate that made a pair is exact.
                if depth == 1 || test.passes(&nodes[..count], quality) {
                    members.push(nodes[..count].iter().copied());
                } else {
                    let halves = passes[depth - 1][group as usize].into_iter().rev().filter(|&half| half != NONE);
                    waiting.extend(halves.map(|half| (depth - 1, half)));
                }
            }
        }
        members
    }

    pub fn count(&self) -> usize {
        self.members.count()
    }
}

/// NaN marks a node that is not free, and loses every comparison.
fn inverse_masses(links: &Links) -> Vec<f32> {
    links.masses.iter().map(|&mass| if mass > 0.0 { mass.recip() } else { f32::NAN }).collect()
}

/// The nodes in a group of the last pass, and their number.
fn nodes_of(passes: &[Pairs], group: u32) -> ([u32; MOST_NODES], usize) {
    let (mut groups, mut count) = ([group; MOST_NODES], 1);
    for pairs in passes.iter().rev() {
        let earlier = groups;
        let parents = std::mem::take(&mut count);
        for [first, second] in earlier[..parents].iter().map(|&group| pairs[group as usize]) {
            groups[count] = first;
            count += usize::from(first != NONE);
            groups[count] = second;
            count += 1;
        }
    }
    (groups, count)
}

/// Gives each free node, from the last on, the best earlier one that is free too. The later ones have had their turn by
/// then. Returns the pairs in ascending order.
fn pair_off(links: &Links, mut inverse_masses: Vec<f32>, quality: f32) -> Pairs {
    let mut pairs = Vec::with_capacity(links.nodes() * 5 / 8);
    for node in (0..links.nodes()).rev() {
        let own = inverse_masses[node];
        if own.is_nan() {
            continue;
        }
        // A pair's quality, if each of the two moved as one, is the inverse of its strength.
        let (mut partner, mut to_beat) = (NONE, quality.recip());
        for &(other, weight) in links.of(node).iter().rev() {
            let strength = weight * (own + inverse_masses[other as usize]);
            let is_better = strength > to_beat;
            partner = std::hint::select_unpredictable(is_better, other, partner);
            to_beat = std::hint::select_unpredictable(is_better, CLEARLY_BETTER * strength, to_beat);
        }
        if partner != NONE {
            inverse_masses[partner as usize] = f32::NAN;
        }
        pairs.push([partner, node as u32]);
    }
    pairs.reverse();
    pairs
}
