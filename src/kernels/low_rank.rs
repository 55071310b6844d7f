//! Cuts a tile to its leading directions, by Gram and Schmidt's process on its rows, the longest first.
//!
//! The tile is column-major, so every operation goes down whole registers, and none sums across one. A step reads the
//! tile twice and writes it once, for six flops on each entry.

use super::registers::{Real, Register};
use super::simd::{Kernel, Simd, dispatch, unroll};

/// Every this many steps, a tile whose rows shrink too slowly is given up.
const REVIEW: usize = 12;

/// T = −left · right + E, where no row of E is longer than the tolerance. The rows of `right` are orthonormal.
pub struct Truncation<'a, R> {
    /// T, which becomes E. It has `stride` rows, a whole number of cache lines, of which those beyond T's are zero.
    pub tile: &'a mut [R],
    pub stride: usize,
    pub tolerance: f64,
    pub most_rank: usize,
    /// Column-major, with the tile's stride.
    pub left: &'a mut [R],
    /// Row-major.
    pub right: &'a mut [R],
    /// Gets the length of the longest row that is left, before each step and after the last.
    pub lengths: &'a mut Vec<f32>,
    /// Work space for a column.
    pub squares: &'a mut [R],
}

impl<R: Real> Truncation<'_, R> {
    /// The rank, or `None` if it would be above the most.
    pub fn run(self) -> Option<usize> {
        let cols = self.tile.len() / self.stride;
        assert!(self.stride.is_multiple_of(R::LINE) && self.tile.len() == cols * self.stride);
        assert!(self.left.len() >= self.most_rank.max(1) * self.stride && self.squares.len() == self.stride);
        assert!(self.right.len() >= self.most_rank.max(1) * cols);
        // SAFETY: the lengths were checked above.
        unsafe { dispatch(self) }
    }
}

impl<R: Real> Kernel for Truncation<'_, R> {
    type Output = Option<usize>;

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> Option<usize> {
        let Self { tile, stride, tolerance, most_rank, left, right, lengths, squares } = self;
        let cols = tile.len() / stride;
        // A step with no direction only measures the rows.
        right[..cols].fill(R::ZERO);
        // SAFETY: `Truncation::run` has checked the lengths.
        unsafe { deflate::<R, R::Register<V>>(tile, stride, &right[..cols], left, squares) };
        lengths.clear();
        for rank in 0..=most_rank {
            let largest = R::largest(squares);
            let length = largest.sqrt();
            lengths.push(length as f32);
            if length <= tolerance {
                return Some(rank);
            }
            if rank == most_rank || !length.is_finite() || is_hopeless(lengths, tolerance, most_rank) {
                break;
            }
            let pivot = squares.iter().position(|square| -square.real_part() >= largest).unwrap_or(0);
            let (direction, shrink) = (&mut right[rank * cols..][..cols], R::from_real(length.recip()));
            direction.iter_mut().zip(tile[pivot..].iter().step_by(stride)).for_each(|(entry, &x)| *entry = x * shrink);
            // SAFETY: as above, and the rank is under the most.
            unsafe { deflate::<R, R::Register<V>>(tile, stride, direction, &mut left[rank * stride..], squares) };
        }
        None
    }
}

/// Whether the lengths, at the pace of their last steps, would stay above the tolerance. That pace hardly ever grows.
#[inline(always)]
fn is_hopeless(lengths: &[f32], tolerance: f64, most_rank: usize) -> bool {
    let rank = lengths.len() - 1;
    if rank == 0 || !rank.is_multiple_of(REVIEW) {
        return false;
    }
    let pace = lengths[rank] / lengths[rank - REVIEW];
    f64::from(lengths[rank] * pace.powf(1.25 * (most_rank - rank) as f32 / REVIEW as f32)) > tolerance
}

/// With v for the direction: column = −T v, then T += column · vᵀ, and `squares` gets minus the rows' squared lengths.
///
/// # Safety
/// The processor has `W`'s instructions, and the tile has a column for each entry of v. Its stride is whole registers,
/// which `column` and `squares` have too.
#[inline(always)]
unsafe fn deflate<R: Real, W: Register<R>>(
    tile: &mut [R],
    stride: usize,
    v: &[R],
    column: &mut [R],
    squares: &mut [R],
) {
    let mut first = 0;
    while first < stride {
        let places = [&mut *tile, &mut *column, &mut *squares].map(|entries| entries[first..].as_mut_ptr());
        let registers = (stride - first) / W::WIDTH;
        // SAFETY: each call takes no more registers than are left.
        first += unsafe {
            match registers {
                6.. => deflate_rows::<R, W, 6>(places, stride, v),
                3.. => deflate_rows::<R, W, 3>(places, stride, v),
                _ => deflate_rows::<R, W, 1>(places, stride, v),
            }
        };
    }
}

/// `deflate` for `DOWN` registers, which the pointers must cover. Returns their rows.
#[inline(always)]
unsafe fn deflate_rows<R: Real, W: Register<R>, const DOWN: usize>(
    [tile, column, squares]: [*mut R; 3],
    stride: usize,
    v: &[R],
) -> usize {
    // SAFETY: the caller has checked the lengths.
    unsafe {
        let [mut product, mut lengths] = [[W::splat(R::ZERO); DOWN]; 2];
        for (j, &weight) in v.iter().enumerate() {
            let (entries, weight) = (tile.add(j * stride), W::splat(weight));
            unroll!(r < DOWN => product[r] = product[r].minus(W::load(entries.add(r * W::WIDTH)), weight));
        }
        for (j, &weight) in v.iter().enumerate() {
            let (entries, weight) = (tile.add(j * stride), W::splat(-weight));
            unroll!(r < DOWN => {
                let rest = W::load(entries.add(r * W::WIDTH)).minus(product[r], weight);
                rest.store(entries.add(r * W::WIDTH));
                lengths[r] = lengths[r].minus(rest, rest);
            });
        }
        unroll!(r < DOWN => {
            product[r].store(column.add(r * W::WIDTH));
            lengths[r].store(squares.add(r * W::WIDTH));
        });
    }
    DOWN * W::WIDTH
}
