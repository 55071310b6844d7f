//! Sums two fronts into their parent's, and takes a sparse matrix to a new basis.

use super::simd::{Kernel, LANES, Simd, dispatch, unroll, with_count};
use super::{Edit, View};

const ABSENT: u32 = u32::MAX;

/// The target's columns that are summed at once.
const ACROSS: usize = 4;

/// Rows of a source that go to one band at one distance: lane l takes row `offset` + l, if the `mask` has its bit.
#[derive(Clone, Copy)]
struct Run {
    offset: i32,
    mask: u8,
}

/// Up to eight rows of the target. Source s has the runs from `runs[s]` to `runs[s + 1]`.
struct Band {
    first: usize,
    count: usize,
    runs: [u32; 3],
}

/// Replaces a square by the sum of two whole squares, whose rows and columns go where their maps say. Each row of the
/// target is in some map. With `lower`, its strict upper triangle is left unspecified. Row `aligned` starts a cache line.
pub fn sum_mapped(target: Edit, sources: [(View, &[u32]); 2], lower: bool, aligned: usize) {
    let n = target.rows();
    assert!(target.cols() == n && aligned <= n && !target.transposed);
    let mut origins = vec![[ABSENT; 2]; n];
    for (s, (source, map)) in sources.iter().enumerate() {
        assert!(source.rows() == map.len() && source.cols() == map.len() && !source.transposed);
        map.iter().zip(0..).for_each(|(&row, origin)| origins[row as usize][s] = origin);
    }
    let (mut bands, mut runs) = (Vec::with_capacity(n / LANES + 2), Vec::<Run>::with_capacity(n));
    for part in [0..aligned, aligned..n] {
        for (rows, first) in origins[part.clone()].chunks(LANES).zip(part.step_by(LANES)) {
            let mut ends = [runs.len() as u32; 3];
            for s in 0..2 {
                for (origin, lane) in rows.iter().map(|origins| origins[s]).zip(0..).filter(|row| row.0 != ABSENT) {
                    let (offset, mask) = (origin as i32 - lane, 1 << lane);
                    match runs[ends[s] as usize..].last_mut() {
                        Some(run) if run.offset == offset => run.mask |= mask,
                        _ => runs.push(Run { offset, mask }),
                    }
                }
                ends[s + 1] = runs.len() as u32;
            }
            bands.push(Band { first, count: rows.len(), runs: ends });
        }
    }
    let [target, a, b] = [*target, sources[0].0, sources[1].0].map(|block| (block.raw().0, block.stride));
    // SAFETY: the origins are rows of their sources, and the bands rows of the target.
    unsafe { dispatch(&Sum { target, sources: [a, b], origins: &origins, bands: &bands, runs: &runs, lower }) }
}

/// Each block is its first entry and its stride.
struct Sum<'a> {
    target: (*mut f64, usize),
    sources: [(*mut f64, usize); 2],
    origins: &'a [[u32; 2]],
    bands: &'a [Band],
    runs: &'a [Run],
    lower: bool,
}

impl Sum<'_> {
    /// Writes some ascending columns, which come from the same sources.
    #[inline(always)]
    unsafe fn columns<V: Simd>(&self, columns: [usize; ACROSS]) {
        let has = self.origins[columns[0]].map(|origin| origin != ABSENT);
        let (mut to, mut from) = ([self.target.0; ACROSS], [[self.target.0; ACROSS]; 2]);
        unroll!(j < ACROSS => {
            to[j] = self.target.0.wrapping_add(columns[j] * self.target.1);
            unroll!(s < 2 => {
                let (first, stride) = self.sources[s];
                from[s][j] = first.wrapping_add((self.origins[columns[j]][s] as usize).wrapping_mul(stride));
            });
        });
        for band in self.bands.iter().rev().take_while(|band| !self.lower || band.first + band.count > columns[0]) {
            unsafe {
                let mut sums = [V::splat(0.0); ACROSS];
                unroll!(s < 2 => if has[s] {
                    for run in self.runs.get_unchecked(band.runs[s] as usize..band.runs[s + 1] as usize) {
                        unroll!(j < ACROSS => sums[j] = sums[j].plus_lanes(from[s][j].wrapping_offset(run.offset as isize), run.mask));
                    }
                });
                unroll!(j < ACROSS => match band.count {
                    LANES => sums[j].store(to[j].add(band.first)),
                    count => sums[j].store_first(to[j].add(band.first), count),
                });
            }
        }
    }
}

impl Kernel for &Sum<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        for class in [[true, false], [true, true], [false, true]] {
            let has_class = |j: &usize| self.origins[*j].map(|origin| origin != ABSENT) == class;
            let mut members = (0..self.origins.len()).filter(has_class).fuse();
            while let Some(first) = members.next() {
                let mut columns = [first; ACROSS];
                unroll!(j < ACROSS => if j > 0 { columns[j] = members.next().unwrap_or(first) });
                unsafe { self.columns::<V>(columns) };
            }
        }
    }
}

/// Adds a symmetric matrix to the lower triangle of another, in which its rows are `map`. It comes as strips of columns,
/// each from its diagonal down.
pub fn add_strips<'a>(target: Edit, strips: impl Iterator<Item = View<'a>>, map: &[u32]) {
    assert!(target.rows() == target.cols() && !target.transposed && map.iter().all(|&i| (i as usize) < target.rows()));
    let (to, _, stride) = target.raw();
    for strip in strips {
        let (map, (from, down, across)) = (&map[map.len() - strip.rows()..], strip.raw());
        // Strips are sides, whose rows stay together: each later row lands wholly below them, or wholly above.
        let (own, later) = map.split_at(strip.cols());
        let first = own.first().map_or(0, |&first| first as usize);
        assert!(down == 1 && own.iter().zip(first..).all(|(&row, expected)| row as usize == expected));
        // SAFETY: the assertions keep all indices within their blocks.
        unsafe {
            for j in 0..own.len() {
                (j..own.len()).for_each(|i| *to.add(first + i + (first + j) * stride) += *from.add(i + j * across));
            }
            for start in (0..own.len()).step_by(8) {
                let (from, count) = (from.add(own.len() + start * across), own.len() - start);
                with_count!(count, add_columns<>(to, stride, first + start, from, across, later));
            }
        }
    }
}

/// Adds `COLS` columns, which become those from `first`, at the rows `map` or at their mirror images.
#[inline]
unsafe fn add_columns<const COLS: usize>(
    to: *mut f64,
    stride: usize,
    first: usize,
    from: *const f64,
    across: usize,
    map: &[u32],
) {
    for (i, row) in map.iter().map(|&row| row as usize).enumerate() {
        let (start, step) = if row > first { (row + first * stride, stride) } else { (first + row * stride, 1) };
        unroll!(j < COLS => unsafe { *to.add(start + j * step) += *from.add(i + j * across) });
    }
}

/// What a row becomes in a new basis: weights on consecutive rows.
#[derive(Clone, Copy)]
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
    unsafe fn add<V: Simd>(&self, value: f64, u: Image, v: Image) {
        unsafe {
            let corner = self.target.wrapping_add(u.first + v.first * self.stride);
            if let ([u], [v]) = (u.weights, v.weights) {
                return *corner += value * u * v;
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
        for (&image, &value) in self.images.iter().zip(self.diagonal) {
            unsafe { self.add::<V>(value, image, image) };
        }
        for (&[i, j], &value) in self.entries.iter().zip(self.values) {
            let (u, v) = (self.images[i as usize], self.images[j as usize]);
            unsafe { self.add::<V>(value, u, v) };
            if u.first == v.first {
                unsafe { self.add::<V>(value, v, u) };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::simd::on_each_isa;
    use crate::dense::{Matrix, local};
    use crate::random::uniform;

    fn symmetric(n: usize, seed: u64) -> Matrix {
        Matrix::from_fn(n, n, |i, j| uniform((1000 * i.max(j) + i.min(j)) as u64, seed))
    }

    #[test]
    fn sums_equal_their_plain_twin() {
        on_each_isa(|| {
            for (seed, n) in [1, 2, 7, 8, 9, 30, 77].into_iter().enumerate() {
                // Runs of three rows, shuffled, in the first source, the second, or both.
                let draw = |row: u32, stream: u64| uniform(u64::from(row / 3), 10 * seed as u64 + stream);
                let maps = [0.0..0.7, 0.4..1.0].map(|share| {
                    let mut map: Vec<u32> = (0..n as u32).filter(|&row| share.contains(&draw(row, 0))).collect();
                    map.sort_by(|&a, &b| draw(a, 1).total_cmp(&draw(b, 1)));
                    map
                });
                let squares = [0, 1].map(|s| symmetric(maps[s].len(), s as u64));
                let mut plain = Matrix::zeros(n, n);
                (0..2).for_each(|s| local::add_mapped(plain.edit(), squares[s].view(), &maps[s], &maps[s]));
                for lower in [false, true] {
                    let mut sum = symmetric(n, 9);
                    sum_mapped(sum.edit(), [0, 1].map(|s| (squares[s].view(), &maps[s][..])), lower, n / 3);
                    let first = |j: usize| if lower { j } else { 0 };
                    assert!((0..n).all(|j| sum.column(j)[first(j)..] == plain.column(j)[first(j)..]));
                }
            }
        });
    }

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
        let a = symmetric(n, 2);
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
