//! The operations of `local` on spread matrices, through ScaLAPACK. All are collective.
//!
//! Each call is sound because a spread block's pointer, stride and shape are those of a piece that `Group::held` sized.

use super::Group;
use super::scalapack::{self, Descriptor};
use crate::dense::local::{self, Doubts, Fill};
use crate::dense::meter::count_flops;
use crate::dense::{Edit, View};

/// Cholesky starts again for each pivot that it replaces, at most this often.
const MOST_DOUBTS: usize = 32;

/// A block as ScaLAPACK takes it.
struct Argument {
    first: *mut f64,
    row: i32,
    col: i32,
    descriptor: Descriptor,
    op: u8,
}

impl Group {
    fn argument(&self, block: View) -> Argument {
        assert!(block.spread && i32::try_from(block.stride * self.held(block.whole)[1]).is_ok());
        let ([rows, cols], [row, col]) = (block.whole.map(|n| n as i32), block.corner.map(|n| n as i32 + 1));
        let size = self.mesh.block as i32;
        let descriptor = [1, self.context, rows, cols, size, size, 0, 0, block.stride as i32];
        Argument { first: block.first, row, col, descriptor, op: if block.transposed { b'T' } else { b'N' } }
    }

    /// Whether an operation on `target` should go ahead. If so, counts its cost.
    ///
    /// The flops are shared as the target's entries are. The traffic is that of SUMMA over `inner` columns: each panel
    /// of `mesh.block` columns is broadcast once along the mesh's rows, and once along its columns. Of q ranks in
    /// a line, each passes on (q − 1)/q of the panels.
    fn begin(&self, target: View, inner: usize, flops: f64) -> bool {
        if target.is_empty() || !self.is_healthy() {
            return false;
        }
        let held = self.piece(target).block.shape;
        count_flops(flops * (held[0] * held[1]) as f64 / (target.rows() * target.cols()) as f64);
        for axis in (0..2).filter(|&axis| self.mesh.shape[1 - axis] > 1) {
            let line = self.mesh.shape[1 - axis];
            let hops = line.next_power_of_two().ilog2() as usize;
            self.comm.count(
                inner.div_ceil(self.mesh.block) * hops,
                size_of::<f64>() * held[axis] * inner * (line - 1) / line,
            );
        }
        true
    }

    pub(in crate::dense) fn multiply(&self, c: Edit, fill: Fill, alpha: f64, a: View, b: View) {
        let (m, n, k) = (c.rows(), c.cols(), a.cols());
        assert!(a.rows() == m && b.rows() == k && b.cols() == n && !c.transposed);
        let gram = fill.is_lower() && a.is_transpose_of(&b);
        if !self.begin(*c, k, (if gram { 1 } else { 2 } * m * n * k) as f64) {
            return;
        }
        let [m, n, k] = [m, n, k].map(|size| size as i32);
        let beta = f64::from(fill.adds());
        let [a, b, c] = [a, b, *c].map(|block| self.argument(block));
        // SAFETY: see the module's comment.
        unsafe {
            if gram {
                scalapack::pdsyrk_(
                    &b'L',
                    &a.op,
                    &n,
                    &k,
                    &alpha,
                    a.first,
                    &a.row,
                    &a.col,
                    &a.descriptor,
                    &beta,
                    c.first,
                    &c.row,
                    &c.col,
                    &c.descriptor,
                );
            } else {
                scalapack::pdgemm_(
                    &a.op,
                    &b.op,
                    &m,
                    &n,
                    &k,
                    &alpha,
                    a.first,
                    &a.row,
                    &a.col,
                    &a.descriptor,
                    b.first,
                    &b.row,
                    &b.col,
                    &b.descriptor,
                    &beta,
                    c.first,
                    &c.row,
                    &c.col,
                    &c.descriptor,
                );
            }
        }
    }

    pub(in crate::dense) fn copy(&self, target: Edit, source: View) {
        assert!(target.rows() == source.rows() && target.cols() == source.cols() && !target.transposed);
        if !source.transposed && source.corner == target.corner {
            // Every entry stays on its rank.
            let held = target.within_piece(self.piece(*target).block);
            if !held.is_empty() {
                local::copy(held, self.piece(source).block);
            }
        } else if !target.is_empty() && self.is_healthy() {
            self.copy_now(target, source, false);
        }
    }

    /// Copies a block, or only its upper triangle, without the handshake.
    fn copy_now(&self, target: Edit, source: View, upper: bool) {
        if source.transposed || source.corner != target.corner {
            let held = self.piece(source).block.shape;
            self.comm.count(self.mesh.shape[1], size_of::<f64>() * held[0] * held[1]);
        }
        let ([m, n], a, c) = (target.shape.map(|size| size as i32), self.argument(source), self.argument(*target));
        // SAFETY: see the module's comment.
        unsafe {
            if upper {
                scalapack::pdtradd_(
                    &b'U',
                    &a.op,
                    &m,
                    &n,
                    &1.0,
                    a.first,
                    &a.row,
                    &a.col,
                    &a.descriptor,
                    &0.0,
                    c.first,
                    &c.row,
                    &c.col,
                    &c.descriptor,
                );
            } else {
                scalapack::pdgeadd_(
                    &a.op,
                    &m,
                    &n,
                    &1.0,
                    a.first,
                    &a.row,
                    &a.col,
                    &a.descriptor,
                    &0.0,
                    c.first,
                    &c.row,
                    &c.col,
                    &c.descriptor,
                );
            }
        }
    }

    pub(in crate::dense) fn mirror(&self, a: Edit) {
        let mut transpose = self.zeros(a.rows(), a.rows());
        if !a.is_empty() && self.is_healthy() {
            self.copy_now(transpose.edit(), a.t(), false);
            self.copy_now(a, transpose.view(), true);
        }
    }

    pub(in crate::dense) fn solve(&self, x: Edit, l: View, unit: bool) {
        let (m, n) = (x.rows(), x.cols());
        assert!(l.rows() == n && l.cols() == n && !x.transposed);
        if !self.begin(*x, n, (m * n * n) as f64) {
            return;
        }
        let (half, op) = if l.transposed { (b'U', b'N') } else { (b'L', b'T') };
        let (m, n, diagonal, a, b) =
            (m as i32, n as i32, if unit { b'U' } else { b'N' }, self.argument(l), self.argument(*x));
        // SAFETY: see the module's comment.
        unsafe {
            scalapack::pdtrsm_(
                &b'R',
                &half,
                &op,
                &diagonal,
                &m,
                &n,
                &1.0,
                a.first,
                &a.row,
                &a.col,
                &a.descriptor,
                b.first,
                &b.row,
                &b.col,
                &b.descriptor,
            );
        }
    }

    /// ScaLAPACK factors only blocks that start on the first rank's first entry.
    fn whole_square(&self, block: View) -> (i32, Argument) {
        assert!(block.corner == [0, 0] && block.rows() == block.cols() && !block.transposed);
        (block.rows() as i32, self.argument(block))
    }

    /// A pivot that is not positive stops ScaLAPACK, so its diagonal entry is raised and the work starts again.
    /// After `MOST_DOUBTS` of them the diagonal is set to NaN.
    pub(in crate::dense) fn cholesky(&self, block: Edit, floor: f64) -> Doubts {
        let diagonal = self.diagonal(*block);
        let mut original = self.zeros(block.rows(), block.rows());
        self.copy(original.edit(), *block);
        let mut doubts = Doubts::new();
        for attempt in 0..MOST_DOUBTS {
            let Some(row) = self.cholesky_until_failure(block) else { return doubts };
            let pivot = self.diagonal(*block.square(row..row + 1))[0];
            // Rounding may swallow a small raise, so a repeated one grows.
            let repeated = doubts.last().is_some_and(|doubt| doubt.0 == row);
            let floor = floor.max(4.0 * f64::EPSILON) * if repeated { 2f64.powi(attempt as i32) } else { 1.0 };
            let Some(raised) = local::replacement(pivot, diagonal[row], floor) else { break };
            doubts.extend((!repeated).then_some((row, pivot)));
            self.update_diagonal(original.edit().square(row..row + 1), |_, entry| entry + raised - pivot);
            self.copy(block, original.view());
        }
        self.update_diagonal(block, |_, _| f64::NAN);
        doubts
    }

    /// Returns the row of the first pivot that is not positive, if there is one.
    fn cholesky_until_failure(&self, block: Edit) -> Option<usize> {
        let ((n, a), mut info) = (self.whole_square(*block), 0);
        if self.begin(*block, block.rows() / 2, f64::from(n).powi(3) / 3.0) {
            // SAFETY: see the module's comment.
            unsafe { scalapack::pdpotrf_(&b'L', &n, a.first, &a.row, &a.col, &a.descriptor, &mut info, 1) };
        }
        (info as usize).checked_sub(1)
    }

    pub(in crate::dense) fn try_cholesky(&self, block: Edit, floor: f64) -> bool {
        let before = self.diagonal(*block);
        self.cholesky_until_failure(block).is_none()
            && self.diagonal(*block).iter().zip(before).all(|(root, entry)| root * root > floor * entry)
    }
}
