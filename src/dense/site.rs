//! The operations on a front, wherever it lives.

use super::local::{self, Doubts, Fill};
use super::{Edit, Group, Ledger, Matrix, Servers, Start, View};
use crate::Result;
use crate::comm::Reduce;
use serde::{Serialize, de::DeserializeOwned};
use std::ops::Range;
use std::sync::Arc;

/// A matrix of fewer bytes than this is not worth a ledger's attention.
const LEAST_COUNTED: usize = 2048;

/// One rank, or a group. On a group every method is collective, and takes matrices that are spread over it.
/// The methods without a comment are those of [`local`].
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub group: Option<&'a Group>,
    /// On one rank, a group that does its large operations for it.
    servers: Option<&'a Servers<'a>>,
    pub ledger: &'a Arc<Ledger>,
}

/// Calls the operation of that name on the group, or on this rank.
macro_rules! on_site {
    ($(fn $name:ident($($argument:ident: $kind:ty),*) $(-> $output:ty)?;)*) => {$(
        #[inline]
        pub fn $name(&self, $($argument: $kind),*) $(-> $output)? {
            match self.group {
                None => local::$name($($argument),*),
                Some(group) => group.$name($($argument),*),
            }
        }
    )*};
}

impl<'a> Site<'a> {
    #[inline]
    pub fn new(group: Option<&'a Group>, ledger: &'a Arc<Ledger>) -> Self {
        Self { group, servers: None, ledger }
    }

    pub fn served_by(self, servers: &'a Servers<'a>) -> Self {
        Self { servers: Some(servers), ..self }
    }

    on_site! {
        fn copy(target: Edit, source: View);
        fn mirror(a: Edit);
        fn try_cholesky(a: Edit, floor: f64) -> bool;
    }

    #[inline]
    pub fn multiply(&self, c: Edit, fill: Fill, alpha: f64, a: View, b: View) {
        match (self.group, self.servers) {
            (Some(group), _) => group.multiply(c, fill, alpha, a, b),
            (_, Some(servers)) if servers.multiply(c, fill, alpha, a, b) => {}
            _ => local::multiply(c, fill, alpha, a, b),
        }
    }

    #[inline]
    pub fn solve(&self, x: Edit, l: View, unit: bool) {
        match (self.group, self.servers) {
            (Some(group), _) => group.solve(x, l, unit),
            (_, Some(servers)) if servers.solve(x, l, unit) => {}
            _ => local::solve(x, l, unit),
        }
    }

    #[inline]
    pub fn cholesky(&self, a: Edit, floor: f64) -> Doubts {
        match (self.group, self.servers) {
            (Some(group), _) => group.cholesky(a, floor),
            (_, Some(servers)) if servers.cholesky(a, floor) => Doubts::new(),
            _ => local::cholesky(a, floor),
        }
    }

    /// A B, on one rank.
    pub fn product(&self, a: View, b: View) -> Matrix {
        let mut c = Matrix::unset(a.rows(), b.cols());
        self.multiply(c.edit(), Fill::Replace, 1.0, a, b);
        c
    }

    /// L⁻ᵀ, on one rank.
    pub fn inverse_transpose(&self, l: View) -> Matrix {
        if self.servers.is_none() {
            return local::inverse_transpose(l);
        }
        let mut inverse = Matrix::identity(l.rows());
        self.solve(inverse.edit(), l, false);
        inverse
    }

    /// The first `count` rows of L⁻ᵀ.
    pub fn inverse_rows(&self, l: View, count: usize) -> Result<Matrix> {
        let mut rows = self.zeros(count, l.cols())?;
        match self.group {
            None => local::invert_transpose(rows.edit(), l),
            Some(group) => {
                group.update_diagonal(rows.edit().square(0..count), |_, _| 1.0);
                group.solve(rows.edit(), l, false);
            }
        }
        Ok(rows)
    }

    /// This rank's place in the site, and the site's ranks.
    pub fn rank(&self) -> (usize, usize) {
        self.group.map_or((0, 1), |group| (group.comm.rank(), group.comm.size()))
    }

    /// A matrix that counts against the memory limit.
    #[inline]
    pub fn matrix(&self, rows: usize, cols: usize, entries: Start) -> Result<Matrix> {
        self.group.map_or(Ok(()), |group| group.check_offsets([rows, cols]))?;
        let held = self.group.map(|group| group.held([rows, cols]));
        let [held_rows, held_cols] = held.unwrap_or([rows, cols]);
        let bytes = held_rows.saturating_mul(held_cols).saturating_mul(size_of::<f64>());
        let lease = (bytes >= LEAST_COUNTED).then(|| self.ledger.lease(bytes)).transpose()?;
        Ok(Matrix::piece([rows, cols], held, lease, entries))
    }

    #[inline]
    pub fn zeros(&self, rows: usize, cols: usize) -> Result<Matrix> {
        self.matrix(rows, cols, Start::Zeros)
    }

    #[inline]
    pub fn unset(&self, rows: usize, cols: usize) -> Result<Matrix> {
        self.matrix(rows, cols, Start::Unset)
    }

    /// [`Matrix::together`] on one rank, counted against the memory limit.
    pub fn together(&self, shapes: &[[usize; 2]]) -> Result<Vec<Matrix>> {
        let lease = self.ledger.lease(shapes.iter().map(|[rows, cols]| size_of::<f64>() * rows * cols).sum())?;
        Ok(Matrix::together(shapes, Some(lease)))
    }

    /// Zeros for a cluster's block, which on one rank is too small to count against the memory limit.
    #[inline]
    pub fn small(&self, rows: usize, cols: usize) -> Result<Matrix> {
        if self.group.is_some() { self.zeros(rows, cols) } else { Ok(Matrix::zeros(rows, cols)) }
    }

    /// Counts a matrix that came from another rank against the memory limit.
    pub fn adopt(&self, matrix: &mut Matrix) -> Result<()> {
        let bytes = size_of::<f64>() * matrix.rows() * matrix.cols();
        if bytes >= LEAST_COUNTED && !matrix.is_leased() {
            matrix.set_lease(self.ledger.lease(bytes)?);
        }
        Ok(())
    }

    pub fn duplicate(&self, block: View) -> Result<Matrix> {
        let mut copy = self.unset(block.rows(), block.cols())?;
        self.copy(copy.edit(), block);
        Ok(copy)
    }

    /// Runs `work` on a block that every rank holds whole, in the form that the site's operations take.
    #[inline]
    pub fn with_spread<U>(&self, block: View, work: impl FnOnce(View) -> U) -> Result<U> {
        if self.group.is_none() {
            return Ok(work(block));
        }
        let mut spread = self.zeros(block.rows(), block.cols())?;
        self.update(spread.edit(), |i, j, _| block.get(i, j));
        Ok(work(spread.view()))
    }

    /// A whole copy of a block on one rank of the site.
    #[inline]
    pub fn gather(&self, block: View, rank: usize) -> Result<Option<Matrix>> {
        match self.group {
            None => Ok(Some(block.to_matrix())),
            Some(group) => Ok(group.gather(&[(block, rank)])?.pop()),
        }
    }

    /// The same for several blocks, each with its rank, in one exchange. Returns this rank's.
    #[inline]
    pub fn gather_all<'b>(&self, blocks: impl Iterator<Item = (View<'b>, usize)>) -> Result<Vec<Matrix>> {
        match self.group {
            None => Ok(blocks.map(|(block, _)| block.to_matrix()).collect()),
            Some(group) => group.gather(&blocks.collect::<Vec<_>>()),
        }
    }

    /// The product A B on one rank of the site.
    #[inline]
    pub fn gather_product(&self, a: View, b: View, rank: usize) -> Result<Option<Matrix>> {
        let mut c = self.small(a.rows(), b.cols())?;
        self.multiply(c.edit(), Fill::Replace, 1.0, a, b);
        self.collect(c, rank)
    }

    /// Moves a matrix whole to one rank of the site.
    #[inline]
    pub fn collect(&self, matrix: Matrix, rank: usize) -> Result<Option<Matrix>> {
        if self.group.is_some() { self.gather(matrix.view(), rank) } else { Ok(Some(matrix)) }
    }

    /// Spreads a square matrix that the first rank has.
    pub fn scatter(&self, whole: Option<&Matrix>) -> Result<Matrix> {
        let mut rows = whole.map_or(0, Matrix::rows);
        self.share(0, &mut rows)?;
        let mut spread = self.unset(rows, rows)?;
        self.put(&mut spread, 0..rows, 0..rows, whole.map(Matrix::view)).map(|()| spread)
    }

    /// Writes a block that the first rank has whole over these rows and columns.
    pub fn put(&self, target: &mut Matrix, rows: Range<usize>, cols: Range<usize>, block: Option<View>) -> Result<()> {
        let place = target.edit().sub(rows.clone(), cols.clone());
        let Some(group) = self.group else {
            local::copy(place, block.expect("one rank is the first"));
            return Ok(());
        };
        self.update(place, |_, _, _| 0.0);
        group.add_whole(target, rows, cols, block)
    }

    /// Gives every rank the value that one has.
    pub fn share<V: Serialize + DeserializeOwned>(&self, rank: usize, value: &mut V) -> Result<()> {
        if let Some(group) = self.group {
            *value = group.comm.broadcast(rank, Some(value))?;
        }
        Ok(())
    }

    /// Replaces each entry by a function of its row, its column and its value.
    #[inline]
    pub fn update(&self, block: Edit, entry: impl Fn(usize, usize, f64) -> f64) {
        let Some(group) = self.group else {
            return (0..block.cols())
                .for_each(|j| (0..block.rows()).for_each(|i| block.set(i, j, entry(i, j, block.get(i, j)))));
        };
        let piece = group.piece(*block);
        let held = block.within_piece(piece.block);
        for (j, &column) in piece.cols.iter().enumerate() {
            piece.rows.iter().enumerate().for_each(|(i, &row)| held.set(i, j, entry(row, column, held.get(i, j))));
        }
    }

    /// Replaces each diagonal entry by a function of its row and its value.
    pub fn update_diagonal(&self, block: Edit, entry: impl Fn(usize, f64) -> f64) {
        match self.group {
            None => (0..block.cols()).for_each(|i| block.set(i, i, entry(i, block.get(i, i)))),
            Some(group) => group.update_diagonal(block, entry),
        }
    }

    /// A block's diagonal, on every rank.
    pub fn diagonal(&self, block: View) -> Vec<f64> {
        match self.group {
            None => block.diagonal().collect(),
            Some(group) => group.diagonal(block),
        }
    }

    /// The largest magnitude in each column, on every rank.
    pub fn column_sizes(&self, block: View) -> Result<Vec<f64>> {
        let size = |block: View, j: usize| local::largest(block.with_cols(j..j + 1));
        let Some(group) = self.group else { return Ok((0..block.cols()).map(|j| size(block, j)).collect()) };
        let (piece, mut sizes) = (group.piece(block), vec![0.0; block.cols()]);
        piece.cols.iter().enumerate().for_each(|(j, &column)| sizes[column] = size(piece.block, j));
        group.comm.reduce(Reduce::Max, &mut sizes)?;
        Ok(sizes)
    }
}
