//! A small cluster's contributions as one run of numbers, which the batches read and write: for each cell the lower triangle
//! of its block, column by column, and then that of Z. An absent Z starts with NaN.

use super::Contribution;
use crate::dense::Matrix;

/// The numbers in one contribution.
#[inline]
pub fn length(rows: usize) -> usize {
    rows * (rows + 1)
}

pub fn pack(Contribution { diagonal, outward, .. }: &Contribution, target: &mut [f64]) {
    let (n, mut rest) = (diagonal.rows(), target);
    for column in [diagonal, outward].into_iter().flat_map(|block| (0..block.cols()).map(|j| &block.column(j)[j..])) {
        rest.split_off_mut(..column.len()).expect("the target has the length").copy_from_slice(column);
    }
    if outward.rows() < n {
        rest[0] = f64::NAN;
    }
}

#[cfg(any(test, feature = "test-hooks"))]
pub fn all(contributions: &[Contribution]) -> Vec<f64> {
    let each = length(contributions[0].diagonal.rows());
    let mut numbers = vec![0.0; each * contributions.len()];
    contributions
        .iter()
        .zip(numbers.chunks_mut(each))
        .for_each(|(contribution, position)| pack(contribution, position));
    numbers
}

pub fn unpack(rows: usize, packed: &[f64]) -> Contribution {
    let block = |half: usize| {
        let triangle = &packed[half * packed.len() / 2..];
        Matrix::from_fn(rows, rows, |i, j| triangle[i.max(j) + i.min(j) * (2 * rows - i.min(j) - 1) / 2])
    };
    Contribution {
        diagonal: block(0),
        outward: if has_inverse(packed) { block(1) } else { Matrix::default() },
        shared: None,
    }
}

#[inline]
pub fn has_inverse(contribution: &[f64]) -> bool {
    !contribution[contribution.len() / 2].is_nan()
}
