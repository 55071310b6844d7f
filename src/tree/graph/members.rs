//! Settles which leaves hold each point, the points left out of the dissection included, and tells those leaves.

use super::points::Numbering;
use super::subgraph::Subgraph;
use crate::Result;
use crate::comm::{Comm, Outbox};
use crate::lists::{Lists, write_list};
use crate::tree::Tree;

/// A hub in more leaves than this is dense: it joins them all.
const MOST_LEAVES: usize = 64;

/// Dense rows enlarge every front. If there would be more than this, there are none.
const MOST_DENSE_ROWS: usize = 128;

/// The points that are left out of the dissection.
pub struct Outliers {
    /// Extended: 1 for a point with far more neighbours than most, which would be a shortcut across the mesh.
    hubs: Vec<u8>,
    /// The hubs, and the points that have no other neighbours.
    pub left_out: Vec<bool>,
}

impl Outliers {
    /// Collective.
    pub fn find(comm: &Comm, graph: &Subgraph) -> Result<Self> {
        let (points, neighbours) = (0..graph.count(), &graph.neighbours);
        let linked = graph.count_where(|point| !neighbours[point].is_empty())?;
        let mean = comm.sum([neighbours.items.len() as f64])?[0] / linked.max(1) as f64;
        let mut hubs =
            points.clone().map(|point| u8::from(neighbours[point].len() as f64 > 4.0 * mean + 8.0)).collect();
        graph.extend(&mut hubs)?;
        let left_out = |point: usize| hubs[point] == 1 || neighbours[point].iter().all(|&n| hubs[n as usize] == 1);
        Ok(Self { left_out: points.map(left_out).collect(), hubs })
    }

    /// The neighbours whose links a point answers for: hubs, and otherwise those with lower ids.
    fn charges<'a>(&'a self, graph: &'a Subgraph, point: usize) -> impl Iterator<Item = usize> + 'a {
        let order = |vertex: usize| (self.hubs[vertex] == 0, graph.ids[vertex]);
        graph.neighbours[point].iter().map(|&next| next as usize).filter(move |&next| order(next) < order(point))
    }

    /// Adds the outliers to the dissection's `members`, and returns the leaves of each of this rank's points, ascending.
    /// The outliers are spread evenly, and a hub also joins a leaf of each neighbour. Collective.
    pub fn place(
        &self,
        comm: &Comm,
        graph: &Subgraph,
        numbering: &mut Numbering,
        tree: &Tree,
        mut members: Vec<[u64; 2]>,
    ) -> Result<Lists<u32>> {
        let outliers = (0..graph.count()).filter(|&point| self.left_out[point]);
        let (first, total) = comm.enumerate(outliers.clone().count() as u64)?;
        let each = total.div_ceil(tree.cells(0) as u64);
        members.extend(outliers.zip(first..).map(|(point, number)| [graph.ids[point], number / each]));
        let own = at_owners(comm, numbering, graph.count(), members)?;

        let mut joined = Vec::new();
        for point in 0..graph.count() {
            let hubs = graph.neighbours[point].iter().filter(|&&next| self.hubs[next as usize] == 1);
            let first = || u64::from(*own[point].iter().min().expect("every point has a leaf"));
            joined.extend(hubs.map(|&hub| [graph.ids[hub as usize], first()]));
        }
        joined.sort_unstable();
        joined.dedup();
        let joined = at_owners(comm, numbering, graph.count(), joined)?;
        let (mut leaves, mut list) = (Lists::with_capacity(graph.count(), own.items.len()), Vec::new());
        for point in 0..graph.count() {
            list.extend(own[point].iter().chain(&joined[point]));
            leaves.push_set(&mut list);
        }
        Ok(leaves)
    }

    /// Sends each point to the ranks of its leaves, as its id, the list of its leaves (empty if it is dense), and the
    /// list of the ids of its `charges`. They arrive in the order of their ids. Collective.
    pub fn announce(
        &self,
        comm: &Comm,
        graph: &Subgraph,
        numbering: &mut Numbering,
        tree: &Tree,
        leaves: &Lists<u32>,
    ) -> Result<Vec<Vec<u64>>> {
        let is_dense = |point: usize| self.hubs[point] == 1 && leaves[point].len() > MOST_LEAVES;
        let few = graph.count_where(is_dense)? as usize * numbering.block <= MOST_DENSE_ROWS;
        let (mut outbox, mut ranks) = (Outbox::new(), Vec::new());
        for point in 0..graph.count() {
            let leaves = if few && is_dense(point) { &[] } else { &leaves[point] };
            ranks.extend(leaves.iter().map(|&leaf| tree.home(0, leaf as usize) / tree.threads));
            ranks.extend((0..comm.size()).take_while(|_| leaves.is_empty()));
            ranks.dedup();
            for rank in ranks.drain(..) {
                let parcel = outbox.to(rank);
                parcel.push(graph.ids[point]);
                write_list(parcel, leaves.iter().map(|&leaf| u64::from(leaf)));
                write_list(parcel, self.charges(graph, point).map(|next| graph.ids[next]));
            }
        }
        let inbox: Vec<_> = comm.deliver(outbox)?.into_iter().map(|(_, parcel)| parcel).collect();
        // A parcel's points have one owner.
        numbering.ownership.learn(comm, inbox.iter().map(|parcel| parcel[0]))?;
        Ok(inbox)
    }
}

/// Sorts pairs of (id, leaf) from all ranks into a list for each of this rank's `count` points. Collective.
fn at_owners(comm: &Comm, numbering: &mut Numbering, count: usize, members: Vec<[u64; 2]>) -> Result<Lists<u32>> {
    numbering.ownership.learn(comm, members.iter().map(|&[id, _]| id))?;
    let mut outbox = Outbox::new();
    for [id, leaf] in members {
        let (rank, point) = numbering.locate(id);
        outbox.to(rank).push([point, leaf as u32]);
    }
    let inbox = comm.deliver(outbox)?;
    let arrived = inbox.iter().flat_map(|(_, parcel)| parcel);
    Ok(Lists::from_pairs(count, arrived.map(|&[point, leaf]| (point as usize, leaf))))
}
