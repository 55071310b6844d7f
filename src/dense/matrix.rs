//! Column-major matrices, and blocks of them.

use super::Lease;
use crate::kernels::arena::{Allocation, Life};
use crate::kernels::buffer::Buffer;
use crate::kernels::moves::ClearLower;
use crate::kernels::simd::dispatch;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::Arc;

/// Shorter columns are not worth aligning.
const LEAST_ALIGNED: usize = 24;

/// Columns start on cache lines, but never a multiple of 1 KiB apart, which would crowd the cache's sets.
#[inline]
pub(super) fn stride_for(rows: usize) -> usize {
    let stride = if rows >= LEAST_ALIGNED { rows.next_multiple_of(8) } else { rows.max(1) };
    stride + if stride % 128 == 0 { 8 } else { 0 }
}

/// A matrix, or this rank's piece of one that is spread over a group.
pub struct Matrix {
    /// The first entry, within the buffer.
    first: *mut f64,
    stride: usize,
    shape: [usize; 2],
    spread: bool,
    lease: Option<Lease>,
    _buffer: Buffer,
}

// SAFETY: the pointer is to entries that the matrix owns, and only `&mut self` writes through it.
unsafe impl Send for Matrix {}
// SAFETY: as above.
unsafe impl Sync for Matrix {}

impl Default for Matrix {
    #[inline]
    fn default() -> Self {
        let (first, _buffer) = (std::ptr::dangling_mut(), Buffer::default());
        Self { first, stride: 0, shape: [0, 0], spread: false, lease: None, _buffer }
    }
}

/// What a new matrix holds.
#[derive(Clone, Copy)]
pub enum Start {
    Zeros,
    /// A front to be summed: zeros, which with `lower` need only fill the lower triangle. The work is on the rows after
    /// the `interior`, so those start on a cache line.
    Front {
        lower: bool,
        interior: usize,
    },
    /// The same layout, with any numbers.
    UnsetFront {
        interior: usize,
    },
    /// Any numbers.
    Unset,
    /// The same, in a matrix that will wait.
    Kept,
}

impl Matrix {
    /// A matrix on this rank that is too small to count against the memory limit.
    #[inline]
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self::piece([rows, cols], None, None, Start::Zeros)
    }

    /// The same with any entries, for one that will be overwritten.
    #[inline]
    pub fn unset(rows: usize, cols: usize) -> Self {
        Self::piece([rows, cols], None, None, Start::Unset)
    }

    /// `held` is the shape of this rank's piece, if the matrix is spread.
    #[inline]
    pub(super) fn piece(shape: [usize; 2], held: Option<[usize; 2]>, lease: Option<Lease>, entries: Start) -> Self {
        let [rows, cols] = held.unwrap_or(shape);
        let (aligned, stride) = (rows >= LEAST_ALIGNED, stride_for(rows));
        // The kernels read whole vectors, up to 7 entries past a column's end.
        let length = stride * cols + if aligned { 14 } else { 7 };
        let is_brief = lease.is_some() && !matches!(entries, Start::Kept);
        let words = length + if aligned { 7 } else { 0 };
        let mut _buffer = Buffer::new(words, if is_brief { Life::Brief } else { Life::Waiting });
        let line = _buffer.start().wrapping_add(if aligned { _buffer.start().align_offset(64) } else { 0 });
        // SAFETY: the buffer has this length, from its first cache line on.
        let data = unsafe { std::slice::from_raw_parts_mut(line, length) };
        let lead = match entries {
            Start::Front { interior, .. } | Start::UnsetFront { interior } => interior.next_multiple_of(8) - interior,
            _ => 0,
        };
        let start = if aligned { lead } else { 0 };
        match entries {
            Start::Unset | Start::Kept | Start::UnsetFront { .. } if held.is_none() => {}
            Start::Front { lower: true, .. } if held.is_none() && aligned => {
                // SAFETY: the columns start on cache lines but for `start`, and the buffer has room up to the last one's line.
                unsafe { dispatch(ClearLower { first: line, start, stride, rows, cols }) }
            }
            _ => data.fill(0.0),
        }
        Self { first: line.wrapping_add(start), stride, shape, spread: held.is_some(), lease, _buffer }
    }

    /// Matrices with any entries that will wait together. They share one block of an arena, whose pages can serve others
    /// afterwards, as those of many small buffers could not. The first carries the lease of all.
    pub fn together(shapes: &[[usize; 2]], mut lease: Option<Lease>) -> Vec<Self> {
        // Each has its own room for the vector that a kernel reads, or rewrites, past the last column's end.
        let length = |[rows, cols]: &[usize; 2]| rows * cols + 7;
        let (block, mut end) =
            (Arc::new(Allocation::new(8 * shapes.iter().map(length).sum::<usize>(), Life::Waiting)), 0);
        let matrix = |&shape: &[usize; 2]| {
            let mut _buffer = Buffer::Shared(block.clone(), end);
            end += length(&shape);
            Self { first: _buffer.start(), stride: shape[0].max(1), shape, spread: false, lease: lease.take(), _buffer }
        };
        shapes.iter().map(matrix).collect()
    }

    #[inline]
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut matrix = Self::unset(rows, cols);
        for j in 0..cols {
            matrix.column_mut(j).iter_mut().enumerate().for_each(|(i, value)| *value = entry(i, j));
        }
        matrix
    }

    pub fn identity(rows: usize) -> Self {
        Self::from_fn(rows, rows, |i, j| f64::from(i == j))
    }

    pub fn rows(&self) -> usize {
        self.shape[0]
    }

    pub fn cols(&self) -> usize {
        self.shape[1]
    }

    pub fn is_spread(&self) -> bool {
        self.spread
    }

    pub fn is_leased(&self) -> bool {
        self.lease.is_some() || matches!(self._buffer, Buffer::Shared(..))
    }

    pub(super) fn set_lease(&mut self, lease: Lease) {
        self.lease = Some(lease);
    }

    #[inline]
    pub fn column(&self, j: usize) -> &[f64] {
        assert!(!self.spread && j < self.shape[1]);
        // SAFETY: the column is in the buffer.
        unsafe { std::slice::from_raw_parts(self.first.add(j * self.stride), self.shape[0]) }
    }

    #[inline]
    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        assert!(!self.spread && j < self.shape[1]);
        // SAFETY: the column is in the buffer.
        unsafe { std::slice::from_raw_parts_mut(self.first.add(j * self.stride), self.shape[0]) }
    }

    #[inline]
    pub fn view(&self) -> View<'_> {
        let Self { first, stride, shape, spread, .. } = *self;
        View { first, stride, whole: shape, corner: [0, 0], shape, transposed: false, spread, life: PhantomData }
    }

    /// The transpose.
    #[inline]
    pub fn t(&self) -> View<'_> {
        self.view().t()
    }

    #[inline]
    pub fn edit(&mut self) -> Edit<'_> {
        Edit(self.view())
    }
}

/// A block to read. Its entries are reached by value alone, never by reference, so blocks may overlap.
#[derive(Clone, Copy)]
pub struct View<'a> {
    /// The whole matrix's first entry on this rank.
    pub(super) first: *mut f64,
    pub(super) stride: usize,
    /// The whole matrix's shape, and the block's corner and shape in it, before any transposition.
    pub(super) whole: [usize; 2],
    pub(super) corner: [usize; 2],
    pub(super) shape: [usize; 2],
    pub(super) transposed: bool,
    pub(super) spread: bool,
    life: PhantomData<&'a f64>,
}

/// A block to write, shared as a `Cell` is.
#[derive(Clone, Copy)]
pub struct Edit<'a>(View<'a>);

impl<'a> View<'a> {
    #[inline]
    pub fn rows(&self) -> usize {
        self.shape[usize::from(self.transposed)]
    }

    #[inline]
    pub fn cols(&self) -> usize {
        self.shape[usize::from(!self.transposed)]
    }

    pub fn is_empty(&self) -> bool {
        self.shape.contains(&0)
    }

    /// The transpose.
    #[inline]
    pub fn t(self) -> Self {
        Self { transposed: !self.transposed, ..self }
    }

    #[inline]
    pub fn sub(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        let [r, c] = if self.transposed { [cols, rows] } else { [rows, cols] };
        assert!(r.start <= r.end && r.end <= self.shape[0] && c.start <= c.end && c.end <= self.shape[1]);
        let corner = [self.corner[0] + r.start, self.corner[1] + c.start];
        Self { corner, shape: [r.end - r.start, c.end - c.start], ..self }
    }

    #[inline]
    pub fn with_rows(self, rows: Range<usize>) -> Self {
        self.sub(rows, 0..self.cols())
    }

    #[inline]
    pub fn with_cols(self, cols: Range<usize>) -> Self {
        self.sub(0..self.rows(), cols)
    }

    /// A block on the diagonal.
    #[inline]
    pub fn square(self, range: Range<usize>) -> Self {
        self.sub(range.clone(), range)
    }

    /// The first entry of a local block, and the distances between its rows and between its columns.
    #[inline]
    pub(super) fn raw(&self) -> (*mut f64, usize, usize) {
        assert!(!self.spread);
        let first = self.first.wrapping_add(self.corner[0] + self.corner[1] * self.stride);
        if self.transposed { (first, self.stride, 1) } else { (first, 1, self.stride) }
    }

    #[inline]
    fn address(&self, i: usize, j: usize) -> *mut f64 {
        assert!(i < self.rows() && j < self.cols());
        let (first, down, across) = self.raw();
        first.wrapping_add(i * down + j * across)
    }

    #[inline]
    pub fn get(&self, i: usize, j: usize) -> f64 {
        // SAFETY: the address is within the borrowed matrix.
        unsafe { *self.address(i, j) }
    }

    /// A local block's diagonal.
    #[inline]
    pub fn diagonal(self) -> impl ExactSizeIterator<Item = f64> {
        let (first, down, across) = self.raw();
        // SAFETY: the diagonal is within the borrowed matrix.
        (0..self.rows().min(self.cols())).map(move |i| unsafe { *first.add(i * (down + across)) })
    }

    /// A copy of a local block.
    pub fn to_matrix(self) -> Matrix {
        let mut copy = Matrix::unset(self.rows(), self.cols());
        super::local::copy(copy.edit(), self);
        copy
    }

    pub(super) fn is_transpose_of(&self, other: &Self) -> bool {
        let key = |block: Self| (block.first, block.corner, block.shape, block.transposed);
        key(self.t()) == key(*other)
    }
}

impl<'a> Edit<'a> {
    /// The same entries as a block of what this rank holds.
    pub(super) fn within_piece(self, block: View<'a>) -> Self {
        assert_eq!(self.0.first, block.first);
        Self(block)
    }

    /// The transpose, to write.
    #[inline]
    pub fn flipped(self) -> Self {
        Self(self.0.t())
    }

    #[inline]
    pub fn sub(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self(self.0.sub(rows, cols))
    }

    #[inline]
    pub fn with_rows(self, rows: Range<usize>) -> Self {
        Self(self.0.with_rows(rows))
    }

    #[inline]
    pub fn with_cols(self, cols: Range<usize>) -> Self {
        Self(self.0.with_cols(cols))
    }

    #[inline]
    pub fn square(self, range: Range<usize>) -> Self {
        Self(self.0.square(range))
    }

    #[inline]
    pub fn set(&self, i: usize, j: usize, value: f64) {
        // SAFETY: the address is within a matrix that is borrowed mutably, by blocks that stay on one thread.
        unsafe { *self.0.address(i, j) = value }
    }

    #[inline]
    pub fn add(&self, i: usize, j: usize, value: f64) {
        self.set(i, j, self.get(i, j) + value);
    }
}

impl<'a> Deref for Edit<'a> {
    type Target = View<'a>;

    #[inline]
    fn deref(&self) -> &View<'a> {
        &self.0
    }
}

/// Bytes that serde copies whole.
struct Bytes<'a>(&'a [u8]);

impl Serialize for Bytes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

impl Serialize for Matrix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let columns: Vec<_> = (0..self.cols()).map(|j| Bytes(bytemuck::cast_slice(self.column(j)))).collect();
        (self.rows(), columns).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Matrix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (rows, columns) = <(usize, Vec<&[u8]>)>::deserialize(deserializer)?;
        let mut matrix = Self::unset(rows, columns.len());
        for (j, column) in columns.into_iter().enumerate() {
            bytemuck::cast_slice_mut(matrix.column_mut(j)).copy_from_slice(column);
        }
        Ok(matrix)
    }
}
