//! Leaves of any matrix, by nested dissection of its graph along true or made-up coordinates.
//!
//! As on a grid, neighbouring cells share their separator, and an entry between two shared points is split evenly.
//! The tree depends on the matrix alone, and not on the rank count.

mod cut;
mod dissect;
mod flood;
mod leaves;
mod members;
mod origins;
mod points;
mod subgraph;
mod survey;
mod turn;
mod values;

pub use subgraph::{Adjacency, Subgraph, address, rank_and_point};

use super::layout::{Cut, Leaves, Partition, Placement};
use super::{Layout, Tree};
use crate::Result;
use crate::matrix::{Prepared, Problem};
use dissect::Bisections;
use leaves::LeafLayouts;
use members::Outliers;
use origins::Origins;
use points::Numbering;

/// A matrix's graph, cut into leaves.
struct GraphCut {
    numbering: Numbering,
    symmetric: bool,
    layouts: LeafLayouts,
}

/// Collective.
pub fn layout(problem: &Problem, prepared: &Prepared, leaf_size: usize, threads: usize) -> Result<Layout> {
    let comm = prepared.matrix.comm;
    let mut numbering = Numbering::new(comm, problem)?;
    let graph = points::graph(comm, problem, prepared, &numbering)?;
    let outliers = Outliers::find(comm, &graph)?;
    let keep = |point: usize| !outliers.left_out[point];
    let mesh = match graph.comm {
        Some(comm) => Subgraph::new(comm, graph.deal(comm, keep, 0..comm.size())?)?,
        None => graph.select(keep),
    };

    let leaves = mesh.total.max(graph.total - mesh.total) as f64 / (leaf_size as f64 * std::f64::consts::SQRT_2);
    let depth = (leaves.ceil() as usize).next_power_of_two().ilog2() as usize;
    let has_coordinates = problem.grid.is_some() || problem.points.is_some();
    let bisections = Bisections::new(mesh, depth, has_coordinates)?;
    let tree = Tree { depth, dimension: bisections.dimension(comm)?, seams: Vec::new(), ranks: comm.size(), threads };

    let leaves = outliers.place(comm, &graph, &mut numbering, &tree, bisections.members)?;
    let inbox = outliers.announce(comm, &graph, &mut numbering, &tree, &leaves)?;
    drop((graph, leaves));
    let (layouts, rows) = LeafLayouts::new(&tree, comm.rank(), &numbering, prepared.symmetric, inbox);
    Ok(Layout {
        tree,
        placement: Placement::scattered(comm, &rows)?,
        cut: if has_coordinates { Cut::Coordinates } else { Cut::Graph },
        separator: Some(bisections.separator * numbering.block as u64),
        partition: Box::new(GraphCut { numbering, symmetric: prepared.symmetric, layouts }),
    })
}

impl Partition for GraphCut {
    fn leaves<'a>(
        &'a self,
        problem: &Problem,
        prepared: &Prepared<'a>,
        placement: &Placement,
    ) -> Result<Option<Box<dyn Leaves + 'a>>> {
        if !self.numbering.fits(prepared.matrix.comm, problem)? || prepared.symmetric != self.symmetric {
            return Ok(None);
        }
        let origins = Origins::new(&self.layouts, &self.numbering, prepared.matrix, self.symmetric)?;
        let filled = values::Filled::new(&self.layouts, origins, prepared, placement)?;
        Ok(filled.map(|filled| Box::new(filled) as _))
    }
}
