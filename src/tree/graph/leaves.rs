//! Lays out a rank's leaves: their rows, clusters, entries and slots.

use super::points::Numbering;
use crate::kernels::simd::LANES;
use crate::lists::{Lists, read_list};
use crate::permutation;
use crate::tree::{Key, Shape, Tree};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::sync::Arc;

/// A leaf without its values. It has a block of entries for every link between two of its points.
pub struct LeafLayout {
    pub shape: Arc<Shape>,
    /// For each side, its place in `LeafLayouts::keys`.
    pub clusters: Box<[u32]>,
    pub slots: Box<[u32]>,
    /// The shape's entries up to here are blocks between two points. The rest are blocks within a point.
    pub between: usize,
}

/// A rank's leaves.
pub struct LeafLayouts {
    pub first: usize,
    pub leaves: Vec<LeafLayout>,
    /// Ascending.
    pub keys: Vec<Key>,
    /// A point's rows have consecutive slots. This is the point's id, for each such run.
    pub ids: Vec<u64>,
}

/// The points that a rank's leaves hold.
struct LeafPoints {
    ids: Vec<u64>,
    /// Each one's place in `keys`.
    clusters: Vec<u32>,
    keys: Vec<Key>,
    /// Each link among them, at one of its ends.
    links: Lists<u32>,
}

impl LeafPoints {
    /// Reads what `Outliers::announce` sent.
    fn read(inbox: Vec<Vec<u64>>) -> Self {
        let (mut ids, mut clusters, mut lists) = (Vec::new(), Vec::new(), Vec::new());
        let (mut keys, mut known) = (Vec::new(), FxHashMap::default());
        for mut parcel in inbox.iter().map(Vec::as_slice) {
            while let Some(&id) = parcel.split_off_first() {
                ids.push(id);
                clusters.push(*known.entry(read_list(&mut parcel)).or_insert_with_key(|leaves| {
                    let leaves: SmallVec<[u32; 8]> = leaves.iter().map(|&leaf| leaf as u32).collect();
                    keys.push((Key::new(&leaves, 0), keys.len()));
                    keys.len() as u32 - 1
                }));
                lists.push(read_list(&mut parcel));
            }
        }
        keys.sort_unstable();
        let sorted = permutation::places(keys.iter().map(|key| key.1));
        clusters.iter_mut().for_each(|cluster| *cluster = sorted[*cluster as usize]);

        let places: FxHashMap<u64, u32> = ids.iter().copied().zip(0..).collect();
        let mut links = Lists::with_capacity(ids.len(), lists.iter().map(|list| list.len()).sum());
        lists.iter().for_each(|list| links.push(list.iter().filter_map(|id| places.get(id).copied())));
        Self { ids, clusters, keys: keys.into_iter().map(|key| key.0).collect(), links }
    }

    fn leaves_of(&self, point: u32) -> &[u32] {
        self.keys[self.clusters[point as usize] as usize].cells()
    }

    /// The points of each of some leaves, by key and then by id.
    fn by_leaf(&self, leaves: std::ops::Range<usize>) -> Lists<u32> {
        let sorted = Lists::from_pairs(self.keys.len(), self.clusters.iter().map(|&at| at as usize).zip(0..));
        let pairs = sorted.items.iter().flat_map(|&point| {
            let listed = self.leaves_of(point);
            let all = if listed.is_empty() { leaves.clone() } else { 0..0 };
            let own = listed.iter().map(|&leaf| leaf as usize).filter(|leaf| leaves.contains(leaf));
            own.chain(all).map(move |leaf| (leaf - leaves.start, point))
        });
        Lists::from_pairs(leaves.len(), pairs)
    }
}

/// A leaf's sparsity in points. Leaves that agree in it share their shape, and the sweeps take them together.
#[derive(PartialEq, Eq, Hash)]
struct Sparsity {
    interior: usize,
    sides: Vec<usize>,
    links: Vec<[u32; 2]>,
    /// The points before this one have the entries within them here.
    filled: usize,
    has_dense_side: bool,
}

impl Sparsity {
    /// The shape, and the given row that each of its rows is.
    fn shape(&self, block: usize, symmetric: bool) -> (Arc<Shape>, Vec<u32>) {
        let size = block as u32;
        let square = |[a, b]: [u32; 2]| (0..size * size).map(move |at| [a * size + at / size, b * size + at % size]);
        let mirrors = self.links.iter().filter(|_| !symmetric).map(|&[a, b]| [b, a]);
        let mut entries: Vec<_> = self.links.iter().copied().chain(mirrors).flat_map(square).collect();
        let within = (0..self.filled as u32).flat_map(|point| square([point; 2]));
        entries.extend(within.filter(|[row, column]| row > column || row < column && !symmetric));
        entries.shrink_to_fit();
        let sides = self.sides.iter().map(|points| points * block).collect();
        let (mut shape, order) = Shape::new(self.interior * block, sides, entries, symmetric);
        shape.has_dense_side = self.has_dense_side;
        (Arc::new(shape), order)
    }
}

impl LeafLayouts {
    /// Takes what `Outliers::announce` sent. Also returns each slot's row, as `Placement::new` takes them.
    pub fn new(
        tree: &Tree,
        rank: usize,
        numbering: &Numbering,
        symmetric: bool,
        inbox: Vec<Vec<u64>>,
    ) -> (Self, Vec<(u32, u32, bool)>) {
        let (points, block, workers) = (LeafPoints::read(inbox), numbering.block, tree.workers(rank));
        let first = tree.leaves(workers.start).start;
        let members = points.by_leaf(first..tree.leaves(workers.end - 1).end);
        let (mut leaves, mut ids, mut rows, mut shapes) = (Vec::new(), Vec::new(), Vec::new(), FxHashMap::default());
        // For each point: its place in the leaf at hand, and its latest run of slots.
        let (mut places, mut runs) = (vec![u32::MAX; points.ids.len()], vec![u32::MAX; points.ids.len()]);
        for worker in workers {
            let first_run = ids.len();
            for leaf in tree.leaves(worker) {
                let members = &members[leaf - first];
                for &point in members {
                    let (run, id) = (&mut runs[point as usize], points.ids[point as usize]);
                    if !(first_run..ids.len()).contains(&(*run as usize)) {
                        *run = ids.len() as u32;
                        ids.push(id);
                        let primary = points.leaves_of(point).first().map_or(0, |&leaf| leaf as usize) == leaf;
                        let (owner, place) = numbering.locate(id);
                        rows.extend((0..block as u32).map(|c| (owner as u32, place * block as u32 + c, primary)));
                    }
                }
                let (sparsity, clusters) = sparsity(&points, leaf, members, &mut places);
                let between = sparsity.links.len() * block * block * if symmetric { 1 } else { 2 };
                let (shape, order) = shapes.entry(sparsity).or_insert_with_key(|key| key.shape(block, symmetric));
                let slot = |&row: &u32| {
                    let (place, component) = numbering.split(u64::from(row));
                    runs[members[place as usize] as usize] * block as u32 + component as u32
                };
                leaves.push(LeafLayout {
                    shape: shape.clone(),
                    clusters,
                    slots: order.iter().map(slot).collect(),
                    between,
                });
            }
        }
        ids.shrink_to_fit();
        drop(shapes);
        mark_common(&mut leaves);
        (Self { first, leaves, keys: points.keys, ids }, rows)
    }
}

/// Marks the shapes that have leaves enough to fill the SIMD lanes.
fn mark_common(leaves: &mut [LeafLayout]) {
    let mut users = FxHashMap::<_, Vec<&mut LeafLayout>>::default();
    leaves.iter_mut().for_each(|leaf| users.entry(Arc::as_ptr(&leaf.shape)).or_default().push(leaf));
    let mut common: Vec<_> = users.into_values().filter(|users| users.len() >= LANES).collect();
    // Addresses in `leaves`, unlike those of the shapes, are the same from run to run in their order.
    common.sort_by_key(|users| &raw const *users[0]);
    for (number, users) in common.into_iter().enumerate() {
        let shape = Shape::clone(&users[0].shape).numbered(number, users.len());
        users.into_iter().for_each(|leaf| leaf.shape = shape.clone());
    }
}

/// A leaf's sparsity, and the cluster of each side. `places` is all `u32::MAX`, before and after.
fn sparsity(points: &LeafPoints, leaf: usize, members: &[u32], places: &mut [u32]) -> (Sparsity, Box<[u32]>) {
    let cluster = |point: &u32| points.clusters[*point as usize];
    let interior = members.partition_point(|&point| points.leaves_of(point).len() == 1);
    let sides = members[interior..].chunk_by(|a, b| cluster(a) == cluster(b));
    let (clusters, sides): (Vec<_>, _) = sides.map(|side| (cluster(&side[0]), side.len())).unzip();
    // The entries among dense points are in the first leaf alone.
    let filled = members.partition_point(|&point| leaf == 0 || !points.leaves_of(point).is_empty());
    members.iter().zip(0..).for_each(|(&point, place)| places[point as usize] = place);
    // Whether a link stays in the leaf is too random to predict, so no branch depends on it.
    let (mut links, mut count) =
        (vec![[0; 2]; members.iter().map(|&point| points.links[point as usize].len()).sum()], 0);
    for (&point, place) in members.iter().zip(0..) {
        for other in points.links[point as usize].iter().map(|&other| places[other as usize]) {
            links[count] = [place, other];
            count += usize::from((other != u32::MAX) & ((other.min(place) as usize) < filled));
        }
    }
    links.truncate(count);
    links.shrink_to_fit();
    members.iter().for_each(|&point| places[point as usize] = u32::MAX);
    let has_dense_side = members.last().is_some_and(|&point| points.leaves_of(point).is_empty());
    (Sparsity { interior, sides, links, filled, has_dense_side }, clusters.into())
}
