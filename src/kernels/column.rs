//! The update of one column, with which a search for pivots brings a candidate up to date. Complex numbers go through it
//! as in `product`.

use super::number::Number;
use super::registers::{Register, Widest};
use super::simd::{Simd, unroll};

/// target = source − A w, where A's columns are `stride` apart. The length is a whole number of registers.
///
/// # Safety
/// The processor has `V`'s instructions.
#[inline(always)]
pub unsafe fn reduce_column<T: Number, V: Simd>(target: &mut [T], source: &[T], a: &[T], stride: usize, weights: &[T]) {
    let (rows, width) = (target.len(), <Widest<T, V>>::WIDTH / T::PARTS);
    assert!(rows.is_multiple_of(width) && source.len() >= rows);
    assert!(weights.is_empty() || a.len() >= (weights.len() - 1) * stride + rows);
    let (target, source, a) = (target.as_mut_ptr(), source.as_ptr(), a.as_ptr());
    let whole = rows - rows % (4 * width);
    // SAFETY: the lengths were checked above.
    unsafe {
        for i in (0..whole).step_by(4 * width) {
            reduce_rows::<T, Widest<T, V>, 4>(target.add(i), source.add(i), a.wrapping_add(i), stride, weights);
        }
        for i in (whole..rows).step_by(width) {
            reduce_rows::<T, Widest<T, V>, 1>(target.add(i), source.add(i), a.wrapping_add(i), stride, weights);
        }
    }
}

/// `reduce_column` for the first `DOWN` registers, which the pointers must cover.
#[inline(always)]
unsafe fn reduce_rows<T: Number, R: Register<T::Part>, const DOWN: usize>(
    target: *mut T,
    source: *const T,
    a: *const T,
    stride: usize,
    weights: &[T],
) {
    // SAFETY: the caller has checked the lengths.
    unsafe {
        let [mut sums, mut imaginary_sums] = [[R::splat(T::Part::ZERO); DOWN]; 2];
        unroll!(r < DOWN => sums[r] = R::load(source.cast::<T::Part>().add(r * R::WIDTH)));
        for (k, weight) in weights.iter().enumerate() {
            let (weight, column) = (std::ptr::from_ref(weight).cast::<T::Part>(), a.add(k * stride).cast::<T::Part>());
            unroll!(r < DOWN => {
                let entries = R::load(column.add(r * R::WIDTH));
                sums[r] = sums[r].minus(entries, R::splat(*weight));
                if T::COMPLEX {
                    imaginary_sums[r] = imaginary_sums[r].minus(entries, R::splat(*weight.add(1)));
                }
            });
        }
        unroll!(r < DOWN => {
            let sum = if T::COMPLEX { sums[r].plus_i_times(imaginary_sums[r]) } else { sums[r] };
            sum.store(target.cast::<T::Part>().add(r * R::WIDTH));
        });
    }
}
