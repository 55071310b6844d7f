//! Leaves of a structured grid: boxes that share their boundary planes. The tree depends on the grid alone.

mod axis;
mod bearings;
mod leaves;
mod stencil;

use super::Tree;
use super::layout::{Leaves, Partition, Placement};
use crate::Result;
use crate::comm::Comm;
use crate::matrix::{ForPattern, Grid, Prepared, Problem};
use axis::Axis;
use bearings::Bearings;
use leaves::{BoxLeaves, Templates};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

/// The leaves of one subtree on one worker. They fill a box, whose points have consecutive slots with x fastest.
struct Patch {
    leaves: Range<usize>,
    /// The points along each axis. On a periodic axis the last may be the first plane again.
    points: [Range<usize>; 3],
    first_slot: usize,
}

/// A grid cut into boxes.
pub struct Boxes {
    grid: Grid,
    axes: [Axis; 3],
    /// The axis of each bisection, from the root down.
    bisections: Vec<usize>,
    patches: Vec<Patch>,
    /// Those of the last matrix.
    bearings: Mutex<ForPattern<Bearings>>,
    templates: Mutex<Option<Arc<Templates>>>,
}

/// The axes cut into boxes of about `leaf_size` points, and the axis of each bisection.
fn bisect(grid: &Grid, leaf_size: usize) -> ([Axis; 3], Vec<usize>) {
    let mut axes = [0, 1, 2].map(|d| Axis::new(&grid.widths[d], grid.periodic[d]));
    let mut bisections = Vec::new();
    // The last of equally long axes goes first, as PETSc deals its ranks.
    while axes.iter().map(Axis::width).product::<f64>() > leaf_size as f64 * std::f64::consts::SQRT_2 {
        let longest =
            (0..3).filter(|&d| axes[d].can_bisect()).max_by(|&a, &b| axes[a].width().total_cmp(&axes[b].width()));
        let Some(d) = longest else { break };
        axes[d].cells *= 2;
        bisections.push(d);
    }
    (axes, bisections)
}

impl Tree {
    /// That of a grid's boxes, which have about `leaf_size` points.
    pub fn of_grid(grid: &Grid, leaf_size: usize, ranks: usize, threads: usize) -> Self {
        let (axes, bisections) = bisect(grid, leaf_size);
        Self::of_bisections(grid, &axes, &bisections, ranks, threads)
    }

    fn of_bisections(grid: &Grid, axes: &[Axis; 3], bisections: &[usize], ranks: usize, threads: usize) -> Self {
        let depth = bisections.len();
        let seams = |level: usize| {
            bisections[..depth - level].iter().fold(0, |bits, &d| bits | u8::from(grid.periodic[d]) << d)
        };
        let dimension = axes.iter().filter(|axis| axis.cells > 1).count().max(1);
        Self { depth, dimension, seams: (0..=depth).map(seams).collect(), ranks, threads }
    }
}

impl Boxes {
    /// Collective.
    pub fn new(comm: &Comm, grid: &Grid, leaf_size: usize, threads: usize) -> Result<(Self, Tree, Placement)> {
        let (axes, bisections) = bisect(grid, leaf_size);
        let tree = Tree::of_bisections(grid, &axes, &bisections, comm.size(), threads);
        let (patches, bearings, templates) = Default::default();
        let mut boxes = Self { grid: grid.clone(), axes, bisections, patches, bearings, templates };
        let mut rows = Vec::new();
        for mut leaves in tree.workers(comm.rank()).map(|worker| tree.leaves(worker)) {
            while !leaves.is_empty() {
                let count = 1 << leaves.start.trailing_zeros().min(leaves.len().ilog2());
                boxes.add_patch(leaves.start..leaves.start + count, &mut rows);
                leaves.start += count;
            }
        }
        Ok((boxes, tree, Placement::new(comm, &rows)?))
    }

    /// A leaf's place along each axis.
    fn place(&self, leaf: usize) -> [usize; 3] {
        let mut place = [0; 3];
        for (bit, &d) in (0..self.bisections.len()).rev().zip(&self.bisections) {
            place[d] = 2 * place[d] + (leaf >> bit & 1);
        }
        place
    }

    /// Adds a patch, and the row of each of its slots. A plane's primary slots are in the patch above it.
    fn add_patch(&mut self, leaves: Range<usize>, rows: &mut Vec<(u32, u32, bool)>) {
        let (first, last) = (self.place(leaves.start), self.place(leaves.end - 1));
        let points = [0, 1, 2].map(|d| self.axes[d].points(first[d]..last[d] + 1));
        let [xs, ys, zs] = [0, 1, 2].map(|d| {
            let (axis, end) = (&self.axes[d], self.axes[d].own_end(last[d]));
            points[d].clone().map(|point| (axis.owner(point % axis.length), point < end)).collect::<Vec<_>>()
        });
        let [across, up, _] = [0, 1, 2].map(|d| self.grid.widths[d].len());
        let components = self.grid.components;
        self.patches.push(Patch { leaves, points, first_slot: rows.len() });
        rows.reserve(xs.len() * ys.len() * zs.len() * components);
        for (z, y) in zs.iter().flat_map(|z| ys.iter().map(move |y| (z, y))) {
            for x in &xs {
                let rank = (z.0.rank * up + y.0.rank) * across + x.0.rank;
                let point = (z.0.offset * y.0.width + y.0.offset) * x.0.width + x.0.offset;
                let primary = x.1 && y.1 && z.1;
                rows.extend((0..components).map(|c| (rank as u32, (point * components + c) as u32, primary)));
            }
        }
    }
}

impl Partition for Boxes {
    fn leaves<'a>(
        &'a self,
        problem: &Problem,
        prepared: &Prepared<'a>,
        placement: &Placement,
    ) -> Result<Option<Box<dyn Leaves + 'a>>> {
        if problem.grid.as_ref() != Some(&self.grid) {
            return Ok(None);
        }
        let (matrix, mut bearings) = (prepared.matrix, self.bearings.lock().unwrap_or_else(PoisonError::into_inner));
        let bearings = bearings.get(matrix.comm, matrix.pattern, || Bearings::new(&self.grid, &self.axes, matrix))?;
        let Some(mut stencil) = stencil::Stencil::read(bearings, self.grid.components, prepared)? else {
            return Ok(None);
        };
        stencil.values = placement.fetch(prepared.matrix.comm, stencil.width(), &stencil.values)?;
        let mut templates = self.templates.lock().unwrap_or_else(PoisonError::into_inner);
        templates.take_if(|templates| !templates.fit(&stencil, prepared.symmetric));
        let templates = templates.get_or_insert_with(|| Arc::new(Templates::new(self, &stencil, prepared.symmetric)));
        Ok(Some(Box::new(BoxLeaves::new(self, stencil, templates.clone()))))
    }
}
