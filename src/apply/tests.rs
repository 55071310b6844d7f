//! The sweeps' kernels against plain dense algebra, on each instruction set, precision, width and half.

use super::entry::{Eight, Entry};
use super::steps;
use crate::dense::{Ledger, Matrix, local};
use crate::kernels::number::c64;
use crate::kernels::simd::on_each_isa;
use crate::random::uniform;
use crate::record::{PanelColumns, SparseLeaf, Storage, Tape};
use crate::tree::{Leaf, Shape};

fn noise(rows: usize, cols: usize, seed: u64) -> Matrix {
    Matrix::from_fn(rows, cols, |i, j| uniform((1000 * i + j) as u64, seed) - 0.5)
}

/// The forward map of a trapezoid [L; E], where E has the rows `below`.
fn elimination(l: &Matrix, below: &Matrix) -> Matrix {
    let (i, inverse) = (l.cols(), local::inverse_transpose(l.view().square(0..l.cols())));
    let multipliers = local::product(below.view(), inverse.t());
    Matrix::from_fn(i + below.rows(), i + below.rows(), |r, c| match (r < i, c < i) {
        (true, true) => inverse.column(r)[c],
        (false, true) => -multipliers.column(c)[r - i],
        _ => f64::from(r == c),
    })
}

/// Checks that the steps which `record` writes on consecutive slots are the maps that it returns, forward and back.
/// There is a map for each half: Cholesky has one, and LU two.
fn check(record: impl Fn(&mut Tape, &Storage, u32, u64) -> Vec<Matrix>) {
    fn run<E: Entry, const BACK: bool>(chunks: &[crate::record::Chunk], half: usize, maps: &[Vec<Matrix>], bound: f64) {
        let rows = maps.iter().map(|halves| halves[half].rows()).sum();
        let start = noise(rows, E::WIDTH, 99);
        let mut x: Vec<E> = (0..rows).map(|row| E::from_fn(|column| start.column(column)[row])).collect();
        for chunk in steps::in_order::<_, BACK>(chunks) {
            let mut scratch = vec![E::zeroed(); chunk.steps.iter().map(steps::scratch_rows).max().unwrap()];
            // SAFETY: the slots are the maps' rows, and the scratch is sized above.
            unsafe { steps::run::<E, BACK>(chunk, half, x.as_mut_ptr(), scratch.as_mut_ptr()) };
        }
        let mut first = 0;
        for map in maps.iter().map(|halves| &halves[half]) {
            let expected = local::product(
                if BACK { map.t() } else { map.view() },
                start.view().with_rows(first..first + map.rows()),
            );
            for (row, column) in (0..map.rows()).flat_map(|row| (0..E::WIDTH).map(move |column| (row, column))) {
                assert!(
                    (x[first + row].at(column) - expected.column(column)[row]).abs() < bound,
                    "{} rows",
                    map.rows()
                );
            }
            first += map.rows();
        }
    }
    for (single, bound, halves) in [(true, 1e-5, 1), (false, 1e-12, 1), (true, 1e-5, 2), (false, 1e-12, 2)] {
        let storage = Storage { single, halves, ledger: Ledger::new(usize::MAX) };
        let (mut tape, mut maps) = (Tape::default(), Vec::<Vec<Matrix>>::new());
        // A full batch, and three lanes over.
        for seed in 0..11 {
            maps.push(record(&mut tape, &storage, maps.iter().map(|map| map[0].rows() as u32).sum(), seed));
        }
        let chunks = tape.finish(&storage).unwrap();
        on_each_isa(|| {
            for half in 0..halves {
                run::<f64, false>(&chunks, half, &maps, bound);
                run::<f64, true>(&chunks, half, &maps, bound);
                run::<Eight, false>(&chunks, half, &maps, bound);
                run::<Eight, true>(&chunks, half, &maps, bound);
            }
        });
    }
}

#[test]
fn complex_panels_eliminate_as_their_real_forms_do() {
    for (pivots, boundary) in [(1, 0), (1, 4), (4, 3), (7, 10)] {
        check(|tape, storage, first, seed| {
            let rows = pivots + boundary;
            // With a real diagonal, the real form is a trapezoid too.
            let entry = |half: usize, i: usize, j: usize| {
                let [re, im] =
                    [0, 1].map(|part| uniform((1000 * i + 2 * j + part) as u64, seed + 100 * half as u64) - 0.5);
                if i == j { c64::new(re + 3.0, 0.0) } else { c64::new(re, im) }
            };
            let panel = |half| (0..rows * pivots).map(|at| entry(half, at % rows, at / rows)).collect();
            let panels: Vec<Vec<c64>> = (0..storage.halves).map(panel).collect();
            let halves: Vec<&[c64]> = panels.iter().map(Vec::as_slice).collect();
            let slots: Vec<u32> = (first / 2..).take(rows).collect();
            let columns = PanelColumns {
                pivots,
                halves: &halves,
                stride: rows,
                slots: &slots,
                sources: &[],
                conjugates_last: true,
                tiles: &[],
            };
            tape.push_columns(storage, columns).unwrap();
            let map = |half: usize| {
                let real_form = Matrix::from_fn(2 * rows, 2 * pivots, |i, j| {
                    let z = entry(half, i / 2, j / 2);
                    let z = if half + 1 == storage.halves { z.conj() } else { z };
                    [[z.re, -z.im], [z.im, z.re]][i % 2][j % 2]
                });
                elimination(&real_form, &real_form.view().with_rows(2 * pivots..2 * rows).to_matrix())
            };
            (0..storage.halves).map(map).collect()
        });
    }
}

#[test]
fn panels_eliminate() {
    for (pivots, boundary) in [(1, 0), (1, 9), (3, 13), (8, 8), (9, 1), (14, 40), (23, 0), (29, 51), (110, 7)] {
        check(|tape, storage, first, seed| {
            let rows = pivots + boundary;
            let panel = |half: usize| {
                let mut panel = noise(rows, pivots, seed + 100 * half as u64);
                (0..pivots).for_each(|j| panel.column_mut(j)[j] += 3.0 + 0.1 * pivots as f64);
                panel
            };
            let panels: Vec<Matrix> = (0..storage.halves).map(panel).collect();
            // With LU, row k of the lower triangle stands for a pivot that is `shift` further on.
            let shift = (storage.halves - 1) * seed as usize % pivots;
            let order: Vec<usize> = (0..pivots).map(|k| (k + shift) % pivots).collect();
            let slots: Vec<u32> = (first..).take(rows).collect();
            let order = if shift > 0 { &order[..] } else { &[] };
            tape.push_panel(storage, &slots, 0..pivots, order, &panels.iter().collect::<Vec<_>>()).unwrap();
            let mut maps: Vec<Matrix> = panels
                .iter()
                .map(|panel| elimination(panel, &panel.view().with_rows(pivots..rows).to_matrix()))
                .collect();
            let column = |j: usize| if j < pivots { (j + pivots - shift) % pivots } else { j };
            maps[0] = Matrix::from_fn(rows, rows, |i, j| maps[0].column(column(j))[i]);
            maps
        });
    }
}

#[test]
fn changes_of_basis_multiply() {
    for n in [1, 2, 3, 9, 12, 16, 17, 24, 43] {
        check(|tape, storage, first, seed| {
            let changes: Vec<Matrix> = (0..storage.halves as u64).map(|half| noise(n, n, seed + 100 * half)).collect();
            tape.push_change(storage, &(first..).take(n).collect::<Vec<_>>(), &changes).unwrap();
            changes
        });
    }
}

#[test]
fn sparse_leaves_eliminate() {
    for [nx, ny, nz] in [[3, 3, 3], [2, 3, 4], [3, 2, 3], [7, 7, 1]] {
        // A box's interior, with a boundary row beside each of its points.
        let interior = nx * ny * nz;
        let below =
            |p: usize| [(1, p % nx), (nx, p / nx % ny), (nx * ny, p / nx / ny)].into_iter().filter(|step| step.1 > 0);
        let inner = (0..interior).flat_map(|p| below(p).map(move |step| [p, p - step.0]));
        let lower: Vec<[u32; 2]> =
            inner.chain((0..interior).map(|p| [interior + p, p])).map(|entry| entry.map(|row| row as u32)).collect();
        let both = lower.iter().flat_map(|&[i, j]| [[i, j], [j, i]]).collect();
        let shapes = [(lower, true), (both, false)]
            .map(|(entries, symmetric)| Shape::new(interior, vec![interior], entries, symmetric).0.numbered(0, 11));
        check(|tape, storage, first, seed| {
            let shape = &shapes[storage.halves - 1];
            let mut a = Matrix::from_fn(shape.rows, shape.rows, |i, j| 7.0 * f64::from(i == j));
            let values: Vec<f64> = (0..shape.entries.len() as u64).map(|entry| -uniform(entry, seed)).collect();
            for (&entry, &value) in shape.entries.iter().zip(&values) {
                let [i, j] = entry.map(|row| row as usize);
                a.column_mut(j)[i] = value;
                if storage.halves == 1 {
                    a.column_mut(i)[j] = value;
                }
            }
            let panels = &plain_panels(a, interior)[..storage.halves];
            let slots = (first..).take(shape.rows).collect();
            let leaf = &Leaf { shape: shape.clone(), slots, values };
            let pattern = shape.pattern.as_ref().unwrap();
            let halves: Vec<&Matrix> = panels.iter().collect();
            SparseLeaf { pattern, leaf }.record(tape, storage, &halves).unwrap();
            let map = |panel: &Matrix| elimination(panel, &panel.view().with_rows(interior..shape.rows).to_matrix());
            panels.iter().map(map).collect()
        });
    }
}

/// The first columns of L and U in A = L Uᵀ, which share each pivot's square root. For a symmetric A they are equal.
fn plain_panels(mut a: Matrix, pivots: usize) -> [Matrix; 2] {
    let n = a.rows();
    for k in 0..pivots {
        for (i, j) in (k + 1..n).flat_map(|i| (k + 1..n).map(move |j| (i, j))) {
            a.column_mut(j)[i] -= a.column(k)[i] * a.column(j)[k] / a.column(k)[k];
        }
    }
    [a.view(), a.t()].map(|a| Matrix::from_fn(n, pivots, |i, k| f64::from(i >= k) * a.get(i, k) / a.get(k, k).sqrt()))
}
