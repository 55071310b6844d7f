//! Cuts a tile to its leading directions, by Gram and Schmidt's process on its rows, the longest first.
//!
//! The tile is column-major, so every operation goes down whole registers, and none sums across one. A step reads the
//! tile twice and writes it once, for six flops on each entry.

use super::number::Number;
use super::registers::{Register, Widest};
use super::simd::{Kernel, Simd, dispatch, unroll};

/// Every this many steps, a tile whose rows shrink too slowly is given up.
const REVIEW: usize = 12;

/// T = −left · right + E, where no row of E is longer than the tolerance. The rows of `right` are orthonormal.
pub struct Truncation<'a, T> {
    /// T, which becomes E. It has `stride` rows, a whole number of cache lines, of which those beyond T's are zero.
    pub tile: &'a mut [T],
    pub stride: usize,
    pub tolerance: f64,
    pub most_rank: usize,
    /// Column-major, with the tile's stride.
    pub left: &'a mut [T],
    /// Row-major.
    pub right: &'a mut [T],
    /// Gets the length of the longest row that is left, before each step and after the last.
    pub lengths: &'a mut Vec<f32>,
    /// Work space for a column.
    pub squares: &'a mut [T],
}

impl<T: Number> Truncation<'_, T> {
    /// The rank, or `None` if it would be above the most.
    pub fn run(self) -> Option<usize> {
        let cols = self.tile.len() / self.stride;
        assert!(self.stride.is_multiple_of(T::LINE) && self.tile.len() == cols * self.stride);
        assert!(self.left.len() >= self.most_rank.max(1) * self.stride && self.squares.len() == self.stride);
        assert!(self.right.len() >= self.most_rank.max(1) * cols);
        // SAFETY: the lengths were checked above.
        unsafe { dispatch(self) }
    }
}

impl<T: Number> Kernel for Truncation<'_, T> {
    type Output = Option<usize>;

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> Option<usize> {
        let Self { tile, stride, tolerance, most_rank, left, right, lengths, squares } = self;
        let cols = tile.len() / stride;
        // A step with no direction only measures the rows.
        right[..cols].fill(T::ZERO);
        // SAFETY: `Truncation::run` has checked the lengths.
        unsafe { deflate::<T, Widest<T, V>>(tile, stride, &right[..cols], left, squares) };
        lengths.clear();
        for rank in 0..=most_rank {
            let largest = T::largest_part(squares);
            let length = largest.sqrt();
            lengths.push(length as f32);
            if length <= tolerance {
                return Some(rank);
            }
            if rank == most_rank || !length.is_finite() || is_hopeless(lengths, tolerance, most_rank) {
                break;
            }
            let pivot = squares.iter().position(|square| -square.real_part() >= largest).unwrap_or(0);
            let (direction, shrink) = (&mut right[rank * cols..][..cols], T::from_real(length.recip()));
            direction.iter_mut().zip(tile[pivot..].iter().step_by(stride)).for_each(|(entry, &x)| *entry = x * shrink);
            // SAFETY: as above, and the rank is under the most.
            unsafe { deflate::<T, Widest<T, V>>(tile, stride, direction, &mut left[rank * stride..], squares) };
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

/// With v for the direction: column = −T v̄, then T += column · vᵀ, and `squares` gets minus the rows' squared lengths.
///
/// # Safety
/// The processor has `W`'s instructions, and the tile has a column for each entry of v. Its stride is whole registers,
/// which `column` and `squares` have too.
#[inline(always)]
unsafe fn deflate<T: Number, W: Register<T::Part>>(
    tile: &mut [T],
    stride: usize,
    v: &[T],
    column: &mut [T],
    squares: &mut [T],
) {
    let mut first = 0;
    while first < stride {
        let places = [&mut *tile, &mut *column, &mut *squares].map(|entries| entries[first..].as_mut_ptr());
        let registers = (stride - first) * T::PARTS / W::WIDTH;
        // SAFETY: each call takes no more registers than are left.
        first += unsafe {
            match registers {
                6.. if !T::COMPLEX => deflate_rows::<T, W, 6>(places, stride, v),
                3.. => deflate_rows::<T, W, 3>(places, stride, v),
                _ => deflate_rows::<T, W, 1>(places, stride, v),
            }
        };
    }
}

/// `deflate` for `DOWN` registers, which the pointers must cover. Returns their rows.
#[inline(always)]
unsafe fn deflate_rows<T: Number, W: Register<T::Part>, const DOWN: usize>(
    [tile, column, squares]: [*mut T; 3],
    stride: usize,
    v: &[T],
) -> usize {
    // SAFETY: the caller has checked the lengths.
    unsafe {
        let place = |column: *mut T, r: usize| column.cast::<T::Part>().add(r * W::WIDTH);
        let part = |weight: &T, k: usize| *std::ptr::from_ref(weight).cast::<T::Part>().add(k);
        let zero = W::splat(T::Part::ZERO);
        // For complex numbers, `turned` is first what the imaginary parts of v̄ give, and then i times the product.
        let [mut product, mut turned, mut lengths] = [[zero; DOWN]; 3];
        for (j, weight) in v.iter().enumerate() {
            unroll!(r < DOWN => {
                let entries = W::load(place(tile.add(j * stride), r));
                product[r] = product[r].minus(entries, W::splat(part(weight, 0)));
                if T::COMPLEX {
                    turned[r] = turned[r].minus(entries, W::splat(-part(weight, 1)));
                }
            });
        }
        unroll!(r < DOWN => if T::COMPLEX {
            product[r] = product[r].plus_i_times(turned[r]);
            turned[r] = zero.plus_i_times(product[r]);
        });
        for (j, weight) in v.iter().enumerate() {
            unroll!(r < DOWN => {
                let entries = place(tile.add(j * stride), r);
                let mut rest = W::load(entries).minus(product[r], W::splat(-part(weight, 0)));
                if T::COMPLEX {
                    rest = rest.minus(turned[r], W::splat(-part(weight, 1)));
                }
                rest.store(entries);
                lengths[r] = lengths[r].minus(rest, rest);
            });
        }
        let minus_one = W::splat(T::Part::from_real(-1.0));
        unroll!(r < DOWN => {
            product[r].store(place(column, r));
            let both = if T::COMPLEX { lengths[r].minus(lengths[r].swapped(), minus_one) } else { lengths[r] };
            both.store(place(squares, r));
        });
    }
    DOWN * W::WIDTH / T::PARTS
}
