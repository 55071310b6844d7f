use super::quality::{MOST_NODES, QualityTest};
use super::{Aggregates, Goal, Links};
use crate::kernels::simd::on_each_isa;
use crate::random::uniform;

const GOAL: Goal = Goal { quality: 25.0, pair_quality: 10.0, coarse_entries: 0.0 };

/// The graph of a Neumann problem on a box, whose link from a node to the one before it along an axis has this weight.
fn box_graph(sides: [usize; 3], weight: impl Fn(usize, usize) -> f32) -> Links {
    let strides = [1, sides[0], sides[0] * sides[1]];
    let earlier = |node: usize| {
        let axes = (0..3).rev().filter(|&axis| !(node / strides[axis]).is_multiple_of(sides[axis]));
        axes.map(|axis| ((node - strides[axis]) as u32, weight(node, axis))).collect::<Vec<_>>()
    };
    let count = sides.iter().product();
    let mut masses = vec![0.0; count];
    for node in 0..count {
        for (other, weight) in earlier(node) {
            masses[node] += weight;
            masses[other as usize] += weight;
        }
    }
    let mut links = Links::with_room(count, 3 * count);
    (0..count).for_each(|node| links.push(earlier(node).into_iter(), masses[node]));
    links
}

/// A run of n inner nodes of a path has the quality 1 / (1 − cos(π / n)).
#[test]
fn the_quality_of_a_run() {
    let path = box_graph([MOST_NODES + 2, 1, 1], |_, _| 3.0);
    on_each_isa(|| {
        for length in [2, 3, 8, 16, 17, 33, MOST_NODES] {
            let members: Vec<u32> = (1..=length as u32).rev().collect();
            let quality = (1.0 - (std::f32::consts::PI / length as f32).cos()).recip();
            assert!(QualityTest::new(&path).passes(&members, 1.02 * quality), "{length} nodes");
            assert!(!QualityTest::new(&path).passes(&members, 0.98 * quality), "{length} nodes");
        }
    });
}

#[test]
fn nodes_without_a_link_never_pass() {
    assert!(!QualityTest::new(&box_graph([9, 1, 1], |_, _| 1.0)).passes(&[1, 2, 4, 5], 1e4));
}

#[test]
fn every_node_is_in_one_aggregate_that_passes() {
    for seed in 0..8 {
        let weight =
            |node: usize, axis: usize| 10f32.powf(seed as f32 * uniform((3 * node + axis) as u64, seed) as f32);
        let links = box_graph([13, 11, 9], weight);
        let aggregates = Aggregates::new(&links, GOAL);
        let mut nodes = aggregates.members.items.clone();
        nodes.sort_unstable();
        assert!(nodes.into_iter().eq(0..links.nodes() as u32));
        assert!(aggregates.count() < links.nodes() / 3, "{} aggregates", aggregates.count());
        let mut test = QualityTest::new(&links);
        assert!((0..aggregates.count()).all(|at| test.passes(&aggregates.members[at], GOAL.quality)));
        assert!(aggregates.still_serve(&links, GOAL));
    }
}

#[test]
fn aggregates_follow_the_strong_axis_and_notice_when_it_turns() {
    let strong_along = |strong: usize| box_graph([12; 3], |_, axis| if axis == strong { 1e4 } else { 1.0 });
    let aggregates = Aggregates::new(&strong_along(2), GOAL);
    for members in (0..aggregates.count()).map(|at| &aggregates.members[at]) {
        assert!(members.len() > 1 && members.iter().all(|node| node % 144 == members[0] % 144), "{members:?}");
    }
    assert!(!aggregates.still_serve(&strong_along(0), GOAL));
}

#[test]
fn the_diameter_of_a_box() {
    assert_eq!(box_graph([7, 4, 3], |_, _| 1.0).diameter(), 6 + 3 + 2);
}
