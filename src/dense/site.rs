//! The operations on a front, wherever it lives.

use super::local::{self, Doubts, Fill};
use super::{Edit, Group, Ledger, Matrix, Scalar, Servers, Source, Start, View, mapped};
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
        pub fn $name<T: Scalar>(&self, $($argument: $kind),*) $(-> $output)? {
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
        fn copy(target: Edit<T>, source: View<T>);
        fn mirror(a: Edit<T>);
        fn try_cholesky(a: Edit<T>, floor: f64) -> bool;
        fn lu(a: Edit<T>, floors: &[f64]) -> Vec<usize>;
    }

    #[inline]
    pub fn multiply<T: Scalar>(&self, c: Edit<T>, fill: Fill, alpha: f64, a: View<T>, b: View<T>) {
        match (self.group, self.servers) {
            (Some(group), _) => group.multiply(c, fill, alpha, a, b),
            (_, Some(servers)) if servers.multiply(c, fill, alpha, a, b) => {}
            _ => local::multiply(c, fill, alpha, a, b),
        }
    }

    #[inline]
    pub fn solve<T: Scalar>(&self, x: Edit<T>, l: View<T>, unit: bool) {
        match (self.group, self.servers) {
            (Some(group), _) => group.solve(x, l, unit),
            (_, Some(servers)) if servers.solve(x, l, unit) => {}
            _ => local::solve(x, l, unit),
        }
    }

    #[inline]
    pub fn cholesky<T: Scalar>(&self, a: Edit<T>, floor: f64) -> Doubts {
        match (self.group, self.servers) {
            (Some(group), _) => group.cholesky(a, floor),
            (_, Some(servers)) if servers.cholesky(a, floor) => Doubts::new(),
            _ => local::cholesky(a, floor),
        }
    }

    /// A B, on one rank.
    pub fn product<T: Scalar>(&self, a: View<T>, b: View<T>) -> Matrix<T> {
        let mut c = Matrix::unset(a.rows(), b.cols());
        self.multiply(c.edit(), Fill::Replace, 1.0, a, b);
        c
    }

    /// L⁻ᴴ, on one rank.
    pub fn inverse_adjoint<T: Scalar>(&self, l: View<T>) -> Matrix<T> {
        if self.servers.is_none() {
            return local::inverse_adjoint(l);
        }
        let mut inverse = Matrix::identity(l.rows());
        self.solve(inverse.edit(), l, false);
        inverse
    }

    /// The first `count` rows of L⁻ᴴ.
    pub fn inverse_rows<T: Scalar>(&self, l: View<T>, count: usize) -> Result<Matrix<T>> {
        let mut rows = self.zeros(count, l.cols())?;
        match self.group {
            None => local::invert_adjoint(rows.edit(), l),
            Some(group) => {
                group.update_diagonal(rows.edit().square(0..count), |_, _| T::from_real(1.0));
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
    pub fn matrix<T: Scalar>(&self, rows: usize, cols: usize, entries: Start) -> Result<Matrix<T>> {
        self.group.map_or(Ok(()), |group| group.check_offsets([rows, cols]))?;
        let held = self.group.map(|group| group.held([rows, cols]));
        let [held_rows, held_cols] = held.unwrap_or([rows, cols]);
        let bytes = held_rows.saturating_mul(held_cols).saturating_mul(size_of::<T>());
        let lease = (bytes >= LEAST_COUNTED).then(|| self.ledger.lease(bytes)).transpose()?;
        Ok(Matrix::piece([rows, cols], held, lease, entries))
    }

    #[inline]
    pub fn zeros<T: Scalar>(&self, rows: usize, cols: usize) -> Result<Matrix<T>> {
        self.matrix(rows, cols, Start::Zeros)
    }

    #[inline]
    pub fn unset<T: Scalar>(&self, rows: usize, cols: usize) -> Result<Matrix<T>> {
        self.matrix(rows, cols, Start::Unset)
    }

    /// [`Matrix::together`] on one rank, counted against the memory limit.
    pub fn together<T: Scalar>(&self, shapes: &[[usize; 2]]) -> Result<Vec<Matrix<T>>> {
        let lease = self.ledger.lease(shapes.iter().map(|[rows, cols]| size_of::<T>() * rows * cols).sum())?;
        Ok(Matrix::together(shapes, Some(lease)))
    }

    /// Zeros for a cluster's block, which on one rank is too small to count against the memory limit.
    #[inline]
    pub fn small<T: Scalar>(&self, rows: usize, cols: usize) -> Result<Matrix<T>> {
        if self.group.is_some() { self.zeros(rows, cols) } else { Ok(Matrix::zeros(rows, cols)) }
    }

    /// Counts a matrix that came from another rank against the memory limit.
    pub fn adopt<T: Scalar>(&self, matrix: &mut Matrix<T>) -> Result<()> {
        let bytes = size_of::<T>() * matrix.rows() * matrix.cols();
        if bytes >= LEAST_COUNTED && !matrix.is_leased() {
            matrix.set_lease(self.ledger.lease(bytes)?);
        }
        Ok(())
    }

    pub fn duplicate<T: Scalar>(&self, block: View<T>) -> Result<Matrix<T>> {
        let mut copy = self.unset(block.rows(), block.cols())?;
        self.copy(copy.edit(), block);
        Ok(copy)
    }

    /// Runs `work` on a block that every rank holds whole, in the form that the site's operations take.
    #[inline]
    pub fn with_spread<T: Scalar, U>(&self, block: View<T>, work: impl FnOnce(View<T>) -> U) -> Result<U> {
        if self.group.is_none() {
            return Ok(work(block));
        }
        let mut spread = self.zeros(block.rows(), block.cols())?;
        self.update(spread.edit(), |i, j, _| block.get(i, j));
        Ok(work(spread.view()))
    }

    /// A whole copy of a block on one rank of the site.
    #[inline]
    pub fn gather<T: Scalar>(&self, block: View<T>, rank: usize) -> Result<Option<Matrix<T>>> {
        match self.group {
            None => Ok(Some(block.to_matrix())),
            Some(group) => Ok(group.gather(&[(block, rank)])?.pop()),
        }
    }

    /// The same for several blocks, each with its rank, in one exchange. Returns this rank's.
    #[inline]
    pub fn gather_all<'b, T: Scalar>(
        &self,
        blocks: impl Iterator<Item = (View<'b, T>, usize)>,
    ) -> Result<Vec<Matrix<T>>> {
        match self.group {
            None => Ok(blocks.map(|(block, _)| block.to_matrix()).collect()),
            Some(group) => group.gather(&blocks.collect::<Vec<_>>()),
        }
    }

    /// The product A B on one rank of the site.
    #[inline]
    pub fn gather_product<T: Scalar>(&self, a: View<T>, b: View<T>, rank: usize) -> Result<Option<Matrix<T>>> {
        let mut c = self.small(a.rows(), b.cols())?;
        self.multiply(c.edit(), Fill::Replace, 1.0, a, b);
        self.collect(c, rank)
    }

    /// Moves a matrix whole to one rank of the site.
    #[inline]
    pub fn collect<T: Scalar>(&self, matrix: Matrix<T>, rank: usize) -> Result<Option<Matrix<T>>> {
        if self.group.is_some() { self.gather(matrix.view(), rank) } else { Ok(Some(matrix)) }
    }

    /// Spreads a square matrix that the first rank has.
    pub fn scatter<T: Scalar>(&self, whole: Option<&Matrix<T>>) -> Result<Matrix<T>> {
        let mut rows = whole.map_or(0, Matrix::rows);
        self.share(0, &mut rows)?;
        let mut spread = self.unset(rows, rows)?;
        self.put(&mut spread, 0..rows, 0..rows, whole.map(Matrix::view)).map(|()| spread)
    }

    /// Writes a block that the first rank has whole over these rows and columns.
    pub fn put<T: Scalar>(
        &self,
        target: &mut Matrix<T>,
        rows: Range<usize>,
        cols: Range<usize>,
        block: Option<View<T>>,
    ) -> Result<()> {
        let place = target.edit().sub(rows.clone(), cols.clone());
        let Some(group) = self.group else {
            local::copy(place, block.expect("one rank is the first"));
            return Ok(());
        };
        self.update(place, |_, _, _| T::ZERO);
        group.add_whole(target, rows, cols, block)
    }

    /// Multiplies each column by a factor.
    pub fn scale_columns<T: Scalar>(&self, block: Edit<T>, factor: impl Fn(usize) -> f64) {
        let Some(piece) = self.group.map(|group| group.piece(*block)) else {
            return (0..block.cols()).for_each(|j| local::scale(block.with_cols(j..j + 1), T::from_real(factor(j))));
        };
        let held = block.within_piece(piece.block);
        piece
            .cols
            .iter()
            .enumerate()
            .for_each(|(j, &column)| local::scale(held.with_cols(j..j + 1), T::from_real(factor(column))));
    }

    /// Gives every rank the value that one has.
    pub fn share<T: Serialize + DeserializeOwned>(&self, rank: usize, value: &mut T) -> Result<()> {
        if let Some(group) = self.group {
            *value = group.comm.broadcast(rank, Some(value))?;
        }
        Ok(())
    }

    /// Replaces each entry by a function of its row, its column and its value.
    #[inline]
    pub fn update<T: Scalar>(&self, block: Edit<T>, entry: impl Fn(usize, usize, T) -> T) {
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
    pub fn update_diagonal<T: Scalar>(&self, block: Edit<T>, entry: impl Fn(usize, T) -> T) {
        match self.group {
            None => (0..block.cols()).for_each(|i| block.set(i, i, entry(i, block.get(i, i)))),
            Some(group) => group.update_diagonal(block, entry),
        }
    }

    /// A block's diagonal, on every rank.
    pub fn diagonal<T: Scalar>(&self, block: View<T>) -> Vec<T> {
        match self.group {
            None => block.diagonal().collect(),
            Some(group) => group.diagonal(block),
        }
    }

    /// The same for a diagonal that is real.
    pub fn real_diagonal<T: Scalar>(&self, block: View<T>) -> Vec<f64> {
        self.diagonal(block).into_iter().map(T::real_part).collect()
    }

    /// The largest magnitude in each column, on every rank.
    pub fn column_sizes<T: Scalar>(&self, block: View<T>) -> Result<Vec<f64>> {
        let size = |block: View<T>, j: usize| local::largest(block.with_cols(j..j + 1));
        let Some(group) = self.group else { return Ok((0..block.cols()).map(|j| size(block, j)).collect()) };
        let (piece, mut sizes) = (group.piece(block), vec![0.0; block.cols()]);
        piece.cols.iter().enumerate().for_each(|(j, &column)| sizes[column] = size(piece.block, j));
        group.comm.reduce(Reduce::Max, &mut sizes)?;
        Ok(sizes)
    }

    /// [`mapped::add`] between two matrices of this site.
    pub fn add_mapped<T: Scalar>(
        &self,
        target: &mut Matrix<T>,
        source: View<T>,
        rows: &[u32],
        cols: &[u32],
    ) -> Result<()> {
        let Some(group) = self.group else {
            mapped::add(target.edit(), source, rows, cols);
            return Ok(());
        };
        let from = Source { mesh: group.mesh(), corner: source.corner, block: Some(source), rows, cols };
        group.add_mapped(target, &[from], false)
    }
}
