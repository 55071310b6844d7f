//! Matrices that are 2D block-cyclic over a group of ranks.

mod algebra;
mod mesh;
mod redistribute;
mod scalapack;
mod servers;

pub use mesh::Mesh;
pub use redistribute::Source;
pub use scalapack::SCALAPACK;
pub use servers::Servers;

use super::{Edit, Matrix, Start, View};
use crate::comm::{Comm, Reduce};
use crate::{Error, ErrorKind, Result, limits};
use std::rc::Rc;

/// The ranks that share a front, with their BLACS context.
pub struct Group {
    pub comm: Rc<Comm>,
    mesh: Mesh,
    place: [usize; 2],
    handle: i32,
    context: i32,
}

/// What one rank holds of a block.
pub struct Held<'a> {
    pub block: View<'a>,
    /// The block's row for each of the piece's.
    pub rows: Vec<usize>,
    pub cols: Vec<usize>,
}

impl Group {
    /// Collective.
    pub fn new(comm: Rc<Comm>, block: usize) -> Self {
        let mesh = Mesh::new(comm.size(), block);
        // SAFETY: the communicator is live, and outlives the context.
        let (handle, context) = unsafe {
            let handle = scalapack::Csys2blacs_handle(comm.raw());
            let mut context = handle;
            scalapack::Cblacs_gridinit(&mut context, c"Row".as_ptr(), mesh.shape[0] as i32, mesh.shape[1] as i32);
            (handle, context)
        };
        // BLACS has made four communicators.
        (0..4).for_each(|_| comm.count_collective(0));
        Self { place: mesh.place(comm.rank()), comm, mesh, handle, context }
    }

    pub fn mesh(&self) -> Mesh {
        self.mesh
    }

    /// The shape of this rank's piece of a matrix.
    pub(super) fn held(&self, shape: [usize; 2]) -> [usize; 2] {
        [0, 1].map(|axis| self.mesh.before(axis, self.place[axis], shape[axis]))
    }

    /// Refuses a matrix whose largest piece ScaLAPACK cannot address. All ranks decide alike.
    pub(super) fn check_offsets(&self, shape: [usize; 2]) -> Result<()> {
        let [rows, cols] = [0, 1].map(|axis| self.mesh.before(axis, 0, shape[axis]));
        if super::matrix::stride_for(rows).saturating_mul(cols) <= limits::piece_entries() {
            return Ok(());
        }
        let message = format!(
            "a front of {} by {} on {} ranks is beyond ScaLAPACK's 32-bit offsets; use more ranks, or loosen -pc_dhif_tol",
            shape[0],
            shape[1],
            self.comm.size()
        );
        Err(Error::new(ErrorKind::Memory, message))
    }

    /// Work space, which does not count against the memory limit.
    fn zeros(&self, rows: usize, cols: usize) -> Matrix {
        Matrix::piece([rows, cols], Some(self.held([rows, cols])), None, Start::Zeros)
    }

    pub fn piece<'a>(&self, block: View<'a>) -> Held<'a> {
        piece(self.mesh, self.place, block)
    }

    /// The rows whose diagonal entry this rank holds, with its position in the piece.
    fn diagonal_positions(piece: &Held) -> Vec<[usize; 3]> {
        let position = |(j, &row): (usize, &usize)| Some([row, piece.rows.binary_search(&row).ok()?, j]);
        piece.cols.iter().enumerate().filter_map(position).collect()
    }

    pub(super) fn update_diagonal(&self, block: Edit, entry: impl Fn(usize, f64) -> f64) {
        let piece = self.piece(*block);
        let held = block.within_piece(piece.block);
        Self::diagonal_positions(&piece).into_iter().for_each(|[row, i, j]| held.set(i, j, entry(row, held.get(i, j))));
    }

    pub(super) fn diagonal(&self, block: View) -> Vec<f64> {
        let (piece, mut diagonal) = (self.piece(block), vec![0.0; block.cols()]);
        Self::diagonal_positions(&piece).into_iter().for_each(|[row, i, j]| diagonal[row] = piece.block.get(i, j));
        self.combine(Reduce::Sum, &mut diagonal);
        diagonal
    }

    /// Whether all ranks are still at work. Once one has failed the operations do nothing, and the communicator keeps
    /// the error for its `guard`.
    fn is_healthy(&self) -> bool {
        self.comm.check().is_ok()
    }

    fn combine(&self, how: Reduce, values: &mut [f64]) {
        // The communicator keeps an error for its `guard`.
        _ = self.comm.reduce(how, values);
    }
}

/// The piece of a block at one place of its mesh. A block that is not spread is its own piece.
fn piece(mesh: Mesh, place: [usize; 2], block: View) -> Held {
    let range = |axis: usize| block.corner[axis]..block.corner[axis] + block.shape[axis];
    let [rows, cols] = [0, 1].map(|axis| mesh.held(axis, place[axis], range(axis)));
    let mut held = block;
    held.corner = [0, 1].map(|axis| mesh.before(axis, place[axis], block.corner[axis]));
    (held.shape, held.spread) = ([rows.len(), cols.len()], false);
    if block.transposed { Held { block: held, rows: cols, cols: rows } } else { Held { block: held, rows, cols } }
}

impl Drop for Group {
    fn drop(&mut self) {
        // SAFETY: both were made in `new`, and nothing uses them any more.
        unsafe {
            scalapack::Cblacs_gridexit(self.context);
            scalapack::Cfree_blacs_system_handle(self.handle);
        }
    }
}
