//! The sweeps' kernels against plain dense algebra, on each instruction set, precision and width.

use super::entry::{Eight, Entry};
use super::steps;
use crate::dense::simd::on_each_isa;
use crate::dense::{Ledger, Matrix, local};
use crate::factor::record::{SparseLeaf, Storage, Tape};
use crate::random::uniform;
use crate::tree::{Leaf, Shape};

fn noise(rows: usize, cols: usize, seed: u64) -> Matrix {
    Matrix::from_fn(rows, cols, |i, j| uniform((1000 * i + j) as u64, seed) - 0.5)
}

/// The forward map of a trapezoid [L; E], where E has the rows `below`.
fn elimination(l: &Matrix, below: &Matrix) -> Matrix {
    let (i, inverse) = (l.cols(), local::inverse_transposed(l.view().square(0..l.cols())));
    let multipliers = local::product(below.view(), inverse.t());
    Matrix::from_fn(i + below.rows(), i + below.rows(), |r, c| match (r < i, c < i) {
        (true, true) => inverse.column(r)[c],
        (false, true) => -multipliers.column(c)[r - i],
        _ => f64::from(r == c),
    })
}

/// Checks that the steps which `record` writes on consecutive slots are the maps that it returns, forward and back.
fn check(record: impl Fn(&mut Tape, &Storage, u32, u64) -> Matrix) {
    fn run<E: Entry, const BACK: bool>(chunks: &[crate::factor::record::Chunk], maps: &[Matrix], bound: f64) {
        let rows = maps.iter().map(Matrix::rows).sum();
        let start = noise(rows, E::WIDTH, 99);
        let mut x: Vec<E> = (0..rows).map(|row| E::from_fn(|column| start.column(column)[row])).collect();
        for chunk in chunks {
            let mut scratch = vec![E::zeroed(); chunk.steps.iter().map(steps::scratch_rows).max().unwrap()];
            // SAFETY: the slots are the maps' rows, and the scratch is sized above.
            unsafe { steps::run::<E, BACK>(chunk, 0, x.as_mut_ptr(), scratch.as_mut_ptr()) };
        }
        let mut first = 0;
        for map in maps {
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
    for (single, bound) in [(true, 1e-5), (false, 1e-12)] {
        let storage = Storage { single, halves: 1, ledger: Ledger::new(usize::MAX) };
        let (mut tape, mut maps) = (Tape::default(), Vec::<Matrix>::new());
        // A full batch, and three lanes over.
        for seed in 0..11 {
            maps.push(record(&mut tape, &storage, maps.iter().map(|map| map.rows() as u32).sum(), seed));
        }
        let chunks = tape.finish(&storage).unwrap();
        on_each_isa(|| {
            run::<f64, false>(&chunks, &maps, bound);
            run::<f64, true>(&chunks, &maps, bound);
            run::<Eight, false>(&chunks, &maps, bound);
            run::<Eight, true>(&chunks, &maps, bound);
        });
    }
}

#[test]
fn panels_eliminate() {
    for (pivots, boundary) in [(1, 0), (1, 9), (3, 13), (8, 8), (9, 1), (14, 40), (23, 0), (29, 51)] {
        check(|tape, storage, first, seed| {
            let mut panel = noise(pivots + boundary, pivots, seed);
            (0..pivots).for_each(|j| panel.column_mut(j)[j] += 3.0);
            let slots: Vec<u32> = (first..).take(pivots + boundary).collect();
            tape.push_panel(storage, &slots, 0..pivots, None, &[&panel]).unwrap();
            elimination(&panel, &panel.view().with_rows(pivots..pivots + boundary).to_matrix())
        });
    }
}

#[test]
fn changes_of_basis_multiply() {
    for n in [1, 2, 3, 9, 12, 16, 17, 24, 43] {
        check(|tape, storage, first, seed| {
            tape.push_change(storage, &(first..).take(n).collect::<Vec<_>>(), &[noise(n, n, seed)]).unwrap();
            noise(n, n, seed)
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
        let entries =
            inner.chain((0..interior).map(|p| [interior + p, p])).map(|entry| entry.map(|row| row as u32)).collect();
        let (shape, _) = Shape::new(interior, vec![interior], entries, true);
        let shape = std::sync::Arc::new(shape);
        check(|tape, storage, first, seed| {
            let mut a = Matrix::from_fn(shape.rows, interior, |i, j| 7.0 * f64::from(i == j));
            let values: Vec<f64> = (0..shape.entries.len() as u64).map(|entry| -uniform(entry, seed)).collect();
            shape
                .entries
                .iter()
                .zip(&values)
                .for_each(|(&[i, j], &value)| a.column_mut(j as usize)[i as usize] = value);
            let whole = a.edit();
            local::cholesky(whole.square(0..interior), 0.0);
            local::solve(whole.with_rows(interior..shape.rows), *whole.square(0..interior), false);
            let slots = (first..).take(shape.rows).collect();
            let leaf = &Leaf { shape: shape.clone(), keys: Vec::new(), slots, values };
            let pattern = shape.pattern.as_ref().unwrap();
            SparseLeaf { pattern, leaf, slots: &leaf.slots }.record(tape, storage, &[&a]).unwrap();
            elimination(&a, &a.view().with_rows(interior..shape.rows).to_matrix())
        });
    }
}
