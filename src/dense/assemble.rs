//! Sums two fronts into their parent's.

use super::{Edit, View};
use crate::kernels::simd::{Kernel, LANES, Simd, dispatch, prefetch, unroll};

const ABSENT: u32 = u32::MAX;

/// The target's columns that are summed at once.
const ACROSS: usize = 4;

/// Rows of a source that go to one vector of the target's rows at one distance: lane l takes row `offset` + l, if the
/// `mask` has its bit. A vector's runs follow each other, and each stores the sum so far, so that no branch depends on them.
#[derive(Clone, Copy)]
struct LaneRun {
    offset: i32,
    /// The vector's first row in the target.
    first: u32,
    source: u8,
    mask: u8,
    /// All ones, or zero in a vector's first run.
    continues: u8,
    /// The vector's rows.
    count: u8,
}

/// Replaces a square by the sum of two others, whose rows and columns go where their maps say. Each row of the target is
/// in some map, and row `aligned` starts a cache line. With `lower`, its strict upper triangle is left unspecified, and
/// that of a source with an ascending map does not matter.
pub fn sum_mapped(target: Edit, sources: [(View, &[u32]); 2], lower: bool, aligned: usize) {
    let n = target.rows();
    assert!(target.cols() == n && aligned <= n && !target.transposed);
    let mut origins = vec![[ABSENT; 2]; n];
    for (s, (source, map)) in sources.iter().enumerate() {
        assert!(source.rows() == map.len() && source.cols() == map.len() && !source.transposed);
        map.iter().zip(0..).for_each(|(&row, origin)| origins[row as usize][s] = origin);
    }
    // For the columns that come from the first source, from the second, and from both.
    let mut runs = [(); 3].map(|()| Vec::<LaneRun>::with_capacity(n + 2));
    for part in [0..aligned, aligned..n] {
        for (rows, first) in origins[part.clone()].chunks(LANES).zip((part.start as u32..).step_by(LANES)) {
            let (empty, starts) = (
                LaneRun { offset: 0, first, source: 0, mask: 0, continues: 0, count: rows.len() as u8 },
                runs.each_ref().map(Vec::len),
            );
            for source in 0..2 {
                let mut offsets = [i32::MAX; LANES];
                for (lane, origins) in rows.iter().enumerate() {
                    offsets[lane] =
                        if origins[source] == ABSENT { i32::MAX } else { origins[source] as i32 - lane as i32 };
                }
                let lanes_at =
                    |offset: i32| (0..LANES).fold(0, |mask, lane| mask | u8::from(offsets[lane] == offset) << lane);
                let mut left = !lanes_at(i32::MAX);
                while left != 0 {
                    let offset = offsets[left.trailing_zeros() as usize];
                    let run =
                        LaneRun { offset, source: source as u8, mask: lanes_at(offset), continues: u8::MAX, ..empty };
                    left &= !run.mask;
                    runs[source].push(run);
                    runs[2].push(run);
                }
            }
            for (runs, start) in runs.iter_mut().zip(starts) {
                match runs.get_mut(start) {
                    Some(run) => run.continues = 0,
                    None => runs.push(empty),
                }
            }
        }
    }
    let mut columns = [(); 3].map(|()| Vec::with_capacity(n));
    for (j, &[a, b]) in origins.iter().enumerate() {
        columns[usize::from(b != ABSENT) + usize::from(a != ABSENT && b != ABSENT)].push(j);
    }
    let [target, a, b] = [*target, sources[0].0, sources[1].0].map(|block| (block.raw().0, block.stride));
    for (columns, runs) in columns.iter().zip(&runs) {
        // SAFETY: the runs' lanes are rows of their sources, and their vectors rows of the target.
        unsafe { dispatch(&Sum { target, sources: [a, b], origins: &origins, columns, runs, lower }) }
    }
}

/// Writes some ascending columns, which come from the same sources. Each block is its first entry and its stride.
struct Sum<'a> {
    target: (*mut f64, usize),
    sources: [(*mut f64, usize); 2],
    origins: &'a [[u32; 2]],
    columns: &'a [usize],
    runs: &'a [LaneRun],
    lower: bool,
}

impl Kernel for &Sum<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let mut runs = self.runs;
        for columns in self.columns.chunks(ACROSS) {
            while self.lower && runs[0].first as usize + usize::from(runs[0].count) <= columns[0] {
                runs = &runs[1..];
            }
            let (mut to, mut from) = ([self.target.0; ACROSS], [[self.target.0; ACROSS]; 2]);
            unroll!(j < ACROSS => {
                let column = *columns.get(j).unwrap_or(&columns[0]);
                to[j] = self.target.0.wrapping_add(column * self.target.1);
                unroll!(s < 2 => {
                    let ((first, stride), origin) = (self.sources[s], self.origins[column][s]);
                    from[s][j] = first.wrapping_add(if origin == ABSENT { 0 } else { origin as usize * stride });
                });
            });
            // SAFETY: the kernel's maker has checked the rows and the columns against both matrices.
            unsafe {
                let mut sums = [V::splat(0.0); ACROSS];
                for run in runs {
                    let source = usize::from(run.source % 2);
                    let (from, ahead) = (&from[source], (ACROSS * self.sources[source].1) as isize);
                    unroll!(j < ACROSS => {
                        sums[j] = sums[j].only(run.continues).plus_lanes(from[j].wrapping_offset(run.offset as isize), run.mask);
                        sums[j].store_first(to[j].add(run.first as usize), run.count.into());
                        prefetch(from[j].wrapping_offset(run.offset as isize + ahead));
                    });
                }
            }
        }
    }
}

/// Adds a symmetric matrix to the lower triangle of another, in which its rows are `map`. It comes as block columns,
/// each from its diagonal down.
pub fn add_block_columns<'a>(target: Edit, block_columns: impl Iterator<Item = View<'a>>, map: &[u32]) {
    for block_column in block_columns.filter(|block_column| block_column.cols() > 0) {
        // Those are sides, whose rows stay together: each later run of rows lands wholly below them, or wholly above.
        let (own, later) = map[map.len() - block_column.rows()..].split_at(block_column.cols());
        let (place, mut first) = (own[0] as usize..own[0] as usize + own.len(), own.len());
        for j in (0..own.len()).step_by(LANES).map(|j| j..own.len().min(j + LANES)) {
            add(
                target.square(place.clone()).sub(j.start..own.len(), j.clone()),
                block_column.sub(j.start..own.len(), j),
            );
        }
        for run in later.chunk_by(|row, next| row + 1 == *next) {
            let (rows, block) =
                (run[0] as usize..run[0] as usize + run.len(), block_column.with_rows(first..first + run.len()));
            first += run.len();
            if rows.start > place.start {
                add(target.sub(rows, place.clone()), block);
                continue;
            }
            for part in (0..run.len()).step_by(64).map(|i| i..run.len().min(i + 64)) {
                let transpose = block.with_rows(part.clone()).t().to_matrix();
                add(target.sub(place.clone(), rows.clone()).with_cols(part), transpose.view());
            }
        }
    }
}

/// target += source
fn add(target: Edit, source: View) {
    assert!(target.shape == source.shape && !target.transposed && !source.transposed);
    let [to, from] = [*target, source].map(|block| (block.raw().0, block.stride));
    // SAFETY: both blocks are column-major, with this shape.
    unsafe { dispatch(Add { to, from, shape: source.shape }) }
}

struct Add {
    to: (*mut f64, usize),
    from: (*mut f64, usize),
    shape: [usize; 2],
}

impl Kernel for Add {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let [rows, cols] = self.shape;
        for j in 0..cols {
            let [to, from] = [self.to, self.from].map(|(first, stride)| first.wrapping_add(j * stride));
            for i in (0..rows).step_by(LANES) {
                prefetch(to.wrapping_add(i + 2 * self.to.1));
                prefetch(from.wrapping_add(i + 2 * self.from.1));
                // SAFETY: each vector starts within its column, and a matrix is padded to whole vectors.
                unsafe {
                    let sum = V::load(to.add(i)).plus(V::load(from.add(i)), V::splat(1.0));
                    if i + LANES <= rows { sum.store(to.add(i)) } else { sum.store_first(to.add(i), rows - i) }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::Matrix;
    use crate::dense::mapped;
    use crate::kernels::simd::on_each_isa;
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
                (0..2).for_each(|s| mapped::add(plain.edit(), squares[s].view(), &maps[s], &maps[s]));
                let mut block_columns = Matrix::zeros(n, n);
                for (square, map) in squares.iter().zip(&maps) {
                    let sides = (0..map.len()).collect::<Vec<_>>();
                    let sides = sides.chunk_by(|&a, &b| map[a] / 3 == map[b] / 3);
                    add_block_columns(
                        block_columns.edit(),
                        sides.map(|side| square.view().sub(side[0]..map.len(), side[0]..side[0] + side.len())),
                        map,
                    );
                }
                assert!((0..n).all(|j| block_columns.column(j)[j..] == plain.column(j)[j..]));
                for lower in [false, true] {
                    let mut sum = symmetric(n, 9);
                    sum_mapped(sum.edit(), [0, 1].map(|s| (squares[s].view(), &maps[s][..])), lower, n / 3);
                    let first = |j: usize| if lower { j } else { 0 };
                    assert!((0..n).all(|j| sum.column(j)[first(j)..] == plain.column(j)[first(j)..]));
                }
            }
        });
    }
}
