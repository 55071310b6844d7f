//! What `decide` does, for eight small clusters of one size at once, one in each SIMD lane.
//!
//! Nothing branches on a lane: a pivot is chosen by a mask, and a lane that has all its directions goes on with zeros.

use super::{NOISE, Verdict, packed};
use crate::dense::Determinant;
use crate::dense::truncate::TIE;
use crate::dense::{Matrix, count_flops, local};
use crate::hif::front::compress::rotate::squarings;
use crate::hif::front::compress::scaling::LEAST_PIVOT;
use crate::hif::front::compress::{Basis, Change};
use crate::kernels::simd::{Kernel, LANES, Simd, dispatch};

/// The most rows of a cluster that joins a batch.
const MOST_ROWS: usize = 16;

/// And the most cells.
const MOST_CELLS: usize = 32;

/// A number above 0 for the clusters that can share a batch with one of this size, if there are any.
#[inline]
pub fn class(rows: usize, cells: usize) -> Option<usize> {
    (rows <= MOST_ROWS && cells <= MOST_CELLS).then_some(cells * (MOST_ROWS + 1) + rows)
}

/// The verdicts of up to eight clusters of one class, with n rows, whose `packed` contributions all have their Z.
pub fn decide(tol: f64, n: usize, clusters: &[&[f64]]) -> Vec<Verdict> {
    let cells = clusters[0].len() / packed::length(n);
    // D, each cell's Z, and two squares for work.
    let mut storage = Matrix::unset((cells + 3) * n * n * LANES, 1);
    let (values, _) = storage.column_mut(0).as_chunks_mut::<LANES>();
    let lanes: [&[f64]; LANES] = std::array::from_fn(|lane| &clusters[lane % clusters.len()][..clusters[0].len()]);
    let mut at = 0;
    for square in (1..=cells).flat_map(|cell| [0, cell]) {
        for j in 0..n {
            for entry in &mut values[(square * n + j) * n..][j..n] {
                let before = if square == 0 && at >= packed::length(n) { *entry } else { [0.0; LANES] };
                (0..LANES).for_each(|lane| entry[lane] = before[lane] + lanes[lane][at]);
                at += 1;
            }
        }
    }
    count_flops((clusters.len() * (cells + 10) * n.pow(3)) as f64);
    // SAFETY: the storage has the squares that the kernel uses.
    let found = unsafe { dispatch(Decision { values: values.as_mut_ptr().cast(), n, cells, tol }) };
    let shapes: Vec<_> = found.rank[..clusters.len()].iter().map(|&rank| [rank as usize, n]).collect();
    let answer = |(lane, mut v): (usize, Matrix)| {
        if found.is_sure[lane] == 0.0 || v.rows() == n {
            return Verdict::Whole;
        }
        let t = Matrix::from_fn(n, n, |i, j| values[(n + j) * n + i][lane % LANES]);
        local::copy(v.edit(), t.view().with_rows(0..shapes[lane][0]));
        let determinant = Determinant::of_diagonal((0..n).map(|i| values[i * n + i][lane].powi(-2)));
        Verdict::Compressed(Basis::new([v].into()), Change { halves: [t].into(), negatives: Vec::new(), determinant })
    };
    Matrix::together(&shapes, None).into_iter().enumerate().map(answer).collect()
}

/// An n × n matrix in each lane, column by column. Its functions are unsafe because it must lie in the batch's storage.
#[derive(Clone, Copy)]
struct Square {
    first: *mut f64,
    n: usize,
}

impl Square {
    #[inline(always)]
    unsafe fn get<V: Simd>(self, i: usize, j: usize) -> V {
        // SAFETY: the caller keeps both indices under n.
        unsafe { V::load(self.first.add((j * self.n + i) * LANES)) }
    }

    #[inline(always)]
    unsafe fn set<V: Simd>(self, i: usize, j: usize, value: V) {
        // SAFETY: as in `get`.
        unsafe { value.store(self.first.add((j * self.n + i) * LANES)) }
    }

    /// Replaces a lower triangle by the inverse of its Cholesky factor, with zeros above. A pivot under `floor` times
    /// its diagonal entry is raised to that, and makes its lane's result 0 rather than 1.
    #[inline(always)]
    unsafe fn invert_root<V: Simd>(self, floor: f64) -> V {
        // SAFETY: every index is under n, and `V`'s instructions exist.
        unsafe {
            let mut is_sure = V::splat(1.0);
            for j in 0..self.n {
                let (least, mut scale) = (self.get::<V>(j, j).map(|entry| floor * entry.abs()), V::splat(1.0));
                for i in j..self.n {
                    let mut entry = self.get::<V>(i, j);
                    for k in 0..j {
                        entry = entry.minus(self.get(i, k), self.get(j, k));
                    }
                    if i == j {
                        is_sure = is_sure.mul(entry.zip(least, |pivot, least| f64::from(pivot > least)));
                        scale = entry.zip(least, |pivot, least| {
                            1.0 / if pivot.abs() > least { pivot.abs() } else { least }.sqrt()
                        });
                    }
                    self.set(i, j, if i == j { scale } else { entry.mul(scale) });
                }
            }
            for i in 0..self.n {
                for j in 0..i {
                    let mut entry = V::splat(0.0);
                    for k in j..i {
                        entry = entry.minus(self.get(i, k), self.get(k, j));
                    }
                    self.set(i, j, entry.mul(self.get(i, i)));
                    self.set(j, i, V::splat(0.0));
                }
            }
            is_sure
        }
    }

    /// self = α A Bᵀ. If `symmetric`, the product is known to be.
    #[inline(always)]
    unsafe fn multiply<V: Simd>(self, alpha: f64, a: Self, b: Self, symmetric: bool) {
        for i in 0..self.n {
            for j in 0..if symmetric { i + 1 } else { self.n } {
                // SAFETY: every index is under n, and `V`'s instructions exist.
                unsafe {
                    let mut sum = V::splat(0.0);
                    for k in 0..self.n {
                        sum = sum.plus(a.get(i, k), b.get(j, k));
                    }
                    self.set(i, j, sum.mul(V::splat(alpha)));
                    if symmetric {
                        self.set(j, i, sum.mul(V::splat(alpha)));
                    }
                }
            }
        }
    }
}

/// Leaves W in the first square and T in the second.
struct Decision {
    values: *mut f64,
    n: usize,
    cells: usize,
    tol: f64,
}

struct Found {
    rank: [f64; LANES],
    is_sure: [f64; LANES],
}

impl Decision {
    fn square(&self, number: usize) -> Square {
        Square { first: self.values.wrapping_add(number * self.n * self.n * LANES), n: self.n }
    }

    /// H = Σ Z⁻¹
    #[inline(always)]
    unsafe fn stiffness<V: Simd>(&self, h: Square) {
        for cell in 0..self.cells {
            let z = self.square(1 + cell);
            // SAFETY: every index is under n, and `V`'s instructions exist.
            unsafe {
                z.invert_root::<V>(f64::EPSILON);
                for (i, j) in (0..self.n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                    let mut sum = if cell == 0 { V::splat(0.0) } else { h.get(i, j) };
                    for k in i..self.n {
                        sum = sum.plus(z.get(k, i), z.get(k, j));
                    }
                    h.set(i, j, sum);
                    h.set(j, i, sum);
                }
            }
        }
    }

    /// One step of pivoted Cholesky on M. Gives the factor's column, which is zero once no pivot is above `least`,
    /// and returns 1 in the lanes where it is not.
    #[inline(always)]
    unsafe fn next_column<V: Simd>(&self, m: Square, least: f64, column: &mut [V]) -> V {
        // SAFETY: every index is under n, and `V`'s instructions exist.
        unsafe {
            let mut largest = V::splat(least);
            for i in 0..self.n {
                largest = largest.zip(m.get(i, i), |largest, entry| if entry > largest { entry } else { largest });
            }
            column.fill(V::splat(0.0));
            let goes_on = largest.map(|largest| f64::from(largest > least));
            let (mut seeking, mut pivot) = (goes_on, V::splat(1.0).minus(goes_on, V::splat(1.0)));
            for j in 0..self.n {
                let is_pivot =
                    m.get::<V>(j, j).zip(largest, |entry, largest| f64::from(entry >= TIE * largest)).mul(seeking);
                (seeking, pivot) = (seeking.minus(is_pivot, V::splat(1.0)), pivot.plus(is_pivot, m.get(j, j)));
                for (i, entry) in column.iter_mut().enumerate() {
                    *entry = entry.plus(is_pivot, m.get(j, i));
                }
            }
            let scale = pivot.map(|pivot| 1.0 / pivot.sqrt());
            for entry in column.iter_mut() {
                *entry = entry.mul(scale);
            }
            for (i, j) in (0..self.n).flat_map(|i| (0..self.n).map(move |j| (i, j))) {
                m.set(i, j, m.get::<V>(i, j).minus(column[i], column[j]));
            }
            goes_on
        }
    }

    /// Reflects Qᵀ's rows from k on, so that row k takes up what the rows before it leave of `column`.
    #[inline(always)]
    unsafe fn reflect<V: Simd>(&self, q: Square, k: usize, column: &[V]) {
        // SAFETY: every index is under n, and `V`'s instructions exist.
        unsafe {
            let (mut v, mut square) = ([V::splat(0.0); MOST_ROWS], V::splat(0.0));
            for (i, v) in v.iter_mut().enumerate().take(self.n).skip(k) {
                for (j, &entry) in column.iter().enumerate() {
                    *v = v.plus(q.get(i, j), entry);
                }
                square = square.plus(*v, *v);
            }
            let norm = square.zip(v[k], |square, first| square.sqrt().copysign(first));
            v[k] = v[k].plus(norm, V::splat(1.0));
            let beta = norm.mul(v[k]).map(|half| if half > 0.0 { 1.0 / half } else { 0.0 });
            for j in 0..self.n {
                let mut sum = V::splat(0.0);
                for (i, &v) in v.iter().enumerate().take(self.n).skip(k) {
                    sum = sum.plus(v, q.get(i, j));
                }
                for (i, &v) in v.iter().enumerate().take(self.n).skip(k) {
                    q.set(i, j, q.get::<V>(i, j).minus(v, sum.mul(beta)));
                }
            }
        }
    }
}

impl Kernel for Decision {
    type Output = Found;

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> Found {
        let (n, w, t) = (self.n, self.square(0), self.square(1));
        let (mut m, mut q) = (self.square(self.cells + 1), self.square(self.cells + 2));
        // SAFETY: every index is under n, and `V`'s instructions exist.
        unsafe {
            let mut is_sure = w.invert_root::<V>(LEAST_PIVOT);
            self.stiffness::<V>(m);
            q.multiply::<V>(1.0, w, m, false);
            m.multiply::<V>(-1.0, q, w, true);
            for i in 0..n {
                m.set(i, i, m.get::<V>(i, i).map(|entry| entry + 1.0 + NOISE));
                is_sure = is_sure.mul(m.get::<V>(i, i).map(|entry| f64::from(entry > -0.1)));
            }
            let mut weight = self.tol.powi(-2);
            for _ in 0..squarings(weight) {
                q.multiply::<V>(weight * weight, m, m, true);
                (m, q, weight) = (q, m, 1.0);
            }
            for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
                q.set(i, j, V::splat(f64::from(i == j)));
            }
            let (mut rank, mut column) = (V::splat(0.0), [V::splat(0.0); MOST_ROWS]);
            for k in 0..n {
                let goes_on = self.next_column(m, 1.0 / weight, &mut column[..n]);
                if goes_on.sum() == 0.0 {
                    break;
                }
                rank = rank.plus(goes_on, goes_on);
                self.reflect(q, k, &column[..n]);
            }
            for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
                let mut sum = V::splat(0.0);
                for k in j..n {
                    sum = sum.plus(q.get(i, k), w.get(k, j));
                }
                t.set(i, j, sum);
            }
            Found { rank: rank.lanes(), is_sure: is_sure.lanes() }
        }
    }
}
