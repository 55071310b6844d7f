//! Takes a sparse symmetric matrix to a new basis, without forming it dense first.

use super::Edit;
use crate::kernels::simd::{Kernel, LANES, Simd, dispatch, unroll};
use smallvec::SmallVec;

/// Lists for a leaf with up to this many rows lie on the stack.
pub const SMALL_LEAF: usize = 224;

/// Up to this many weights are added one by one.
const FEW: usize = 3;

/// What a row becomes in a new basis: weights on consecutive rows.
pub struct Image<'a> {
    pub first: usize,
    pub weights: &'a [f64],
}

/// Adds a sparse symmetric matrix, in a new basis, to a lower triangle. Of each pair of `entries` the one under the
/// diagonal is given. Two rows' images cover the same rows or different ones, and are in the rows' order.
pub fn add_images(target: Edit, images: &[Image], diagonal: &[f64], entries: &[[u32; 2]], values: &[f64]) {
    assert!(!target.transposed && target.rows() == target.cols() && diagonal.len() == images.len());
    assert!(images.iter().all(|image| image.first + image.weights.len() <= target.rows()));
    // SAFETY: the images are within the target, and a matrix has room for a vector from any of its entries.
    unsafe { dispatch(&Images { target: target.raw().0, stride: target.stride, images, diagonal, entries, values }) }
}

struct Images<'a> {
    target: *mut f64,
    stride: usize,
    images: &'a [Image<'a>],
    diagonal: &'a [f64],
    entries: &'a [[u32; 2]],
    values: &'a [f64],
}

impl Images<'_> {
    /// Adds value · u vᵀ. The lanes beyond u's end add zeros.
    #[inline(always)]
    unsafe fn add<V: Simd>(&self, value: f64, u: &Image, v: &Image) {
        // SAFETY: both images lie within the target, whose columns are padded to whole vectors.
        unsafe {
            let corner = self.target.wrapping_add(u.first + v.first * self.stride);
            // A vector that overlaps a recent store would wait for it.
            if u.weights.len() <= FEW {
                for (j, &weight) in v.weights.iter().enumerate() {
                    unroll!(i < FEW => if let Some(own) = u.weights.get(i) {
                        *corner.add(i + j * self.stride) += value * own * weight
                    });
                }
                return;
            }
            for (part, u) in u.weights.chunks(LANES).enumerate() {
                let u = V::load_first(u.as_ptr(), u.len()).mul(V::splat(value));
                for (j, &weight) in v.weights.iter().enumerate() {
                    let at = corner.add(part * LANES + j * self.stride);
                    V::load(at).plus(u, V::splat(weight)).store(at);
                }
            }
        }
    }
}

impl Kernel for &Images<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Images { images, diagonal, entries, values, .. } = *self;
        // SAFETY: the images were made for this target, and `V`'s instructions exist.
        unsafe {
            // Most entries lie within a side. If its images fit a vector, their block is Σ (A Vᵀ)_j v_jᵀ over its rows j.
            let mut vectors = SmallVec::<[V; SMALL_LEAF]>::new();
            let mut products = SmallVec::<[V; SMALL_LEAF]>::new();
            for (image, &value) in images.iter().zip(diagonal) {
                let vector = V::load_first(image.weights.as_ptr(), image.weights.len().min(LANES));
                vectors.push(vector);
                products.push(vector.mul(V::splat(value)));
                if image.weights.len() > LANES {
                    self.add::<V>(value, image, image);
                }
            }
            let (vectors, products) = (&vectors[..], &mut products[..]);
            for ([i, j], &value) in entries.iter().map(|entry| entry.map(|row| row as usize)).zip(values) {
                let (u, v) = (&images[i], &images[j]);
                if u.first != v.first || u.weights.len() != v.weights.len() {
                    self.add::<V>(value, u, v);
                } else if u.weights.len() <= LANES {
                    products[i] = products[i].plus(vectors[j], V::splat(value));
                    products[j] = products[j].plus(vectors[i], V::splat(value));
                } else {
                    self.add::<V>(value, u, v);
                    self.add::<V>(value, v, u);
                }
            }
            let mut products = &products[..];
            for side in images.chunk_by(|u, v| u.first == v.first && u.weights.len() == v.weights.len()) {
                let (first, count) = (side[0].first, side[0].weights.len());
                for j in 0..if count > LANES { 0 } else { count } {
                    let (at, mut sum) = (self.target.add(first + (first + j) * self.stride), V::splat(0.0));
                    for (&product, image) in products.iter().zip(side) {
                        sum = sum.plus(product, V::splat(*image.weights.get_unchecked(j)));
                    }
                    sum.plus(V::load(at), V::splat(1.0)).store(at);
                }
                products = &products[side.len()..];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::{Matrix, local};
    use crate::kernels::simd::on_each_isa;
    use crate::random::uniform;

    #[test]
    fn images_give_the_congruence() {
        // Each side's old and new rows.
        let sides = [[1, 1], [1, 1], [9, 4], [3, 0], [3, 1], [16, 11], [1, 1], [4, 2]];
        let [n, k] = [0, 1].map(|d| sides.iter().map(|side| side[d]).sum());
        let (mut v, mut spans, mut first) = (Matrix::zeros(k, n), Vec::new(), 0);
        for [old, new] in sides {
            spans.extend(std::iter::repeat_n(first..first + new, old));
            first += new;
        }
        for (j, span) in spans.iter().enumerate() {
            span.clone().for_each(|i| v.column_mut(j)[i] = uniform((i * n + j) as u64, 1));
        }
        let a = Matrix::from_fn(n, n, |i, j| uniform((n * i.max(j) + i.min(j)) as u64, 2));
        let plain = local::product(local::product(v.view(), a.view()).view(), v.t());
        let image = |j: usize| Image { first: spans[j].start, weights: &v.column(j)[spans[j].clone()] };
        let entries: Vec<_> = (0..n as u32).flat_map(|i| (0..i).map(move |j| [i, j])).collect();
        let values: Vec<_> = entries.iter().map(|&[i, j]| a.column(j as usize)[i as usize]).collect();
        let (images, diagonal) = ((0..n).map(image).collect::<Vec<_>>(), a.view().diagonal().collect::<Vec<_>>());
        on_each_isa(|| {
            let mut sum = Matrix::zeros(k, k);
            add_images(sum.edit(), &images, &diagonal, &entries, &values);
            assert!((0..k).all(|j| (j..k).all(|i| (sum.column(j)[i] - plain.column(j)[i]).abs() < 1e-12)));
        });
    }
}
