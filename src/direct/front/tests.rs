//! Fronts against plain dense algebra, on each instruction set and for every kind of number.

use super::*;
use crate::dense::Ledger;
use crate::dense::panel::{PivotRules, Symmetry};
use crate::kernels::number::{c32, c64};
use crate::kernels::registers::Real;
use crate::kernels::simd::on_each_isa;
use crate::random::uniform;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Diagonal {
    /// A Hermitian matrix is then definite.
    Large,
    Zero,
    Random,
}

type Case = (Symmetry, Diagonal);

const REAL_CASES: [Case; 3] = [
    (Symmetry::Hermitian, Diagonal::Large),
    (Symmetry::Hermitian, Diagonal::Zero),
    (Symmetry::General, Diagonal::Random),
];

const COMPLEX_CASES: [Case; 4] = [
    (Symmetry::Hermitian, Diagonal::Zero),
    (Symmetry::ComplexSymmetric, Diagonal::Large),
    (Symmetry::ComplexSymmetric, Diagonal::Zero),
    (Symmetry::General, Diagonal::Random),
];

/// A matrix of rank `rank`, row by row.
fn matrix<W: Number>((symmetry, diagonal): Case, n: usize, rank: usize) -> Vec<Vec<W>> {
    let seed = 1 + diagonal as u64;
    let noise =
        |i: usize, j: usize| W::from_parts([seed, seed + 10].map(|seed| uniform((1000 * i + j) as u64, seed) - 0.5));
    let whole = |i: usize, j: usize| {
        let entry = if i >= j || symmetry == Symmetry::General { noise(i, j) } else { symmetry.mirror(noise(j, i)) };
        match diagonal {
            Diagonal::Large => entry / W::from_real((n as f64).sqrt()) + W::from_real(f64::from(i == j)),
            Diagonal::Zero if i == j => W::ZERO,
            _ => entry,
        }
    };
    // The further rows and columns repeat the first.
    (0..n).map(|i| (0..n).map(|j| whole(i % rank, j % rank)).collect()).collect()
}

/// Eliminates, and checks that L M Uᵀ and the update add up to the matrix. Returns the pivots and the null ones.
fn factor<T: Number>(case: Case, n: usize, rank: usize, candidates: usize) -> (usize, usize) {
    let (a, ledger) = (matrix::<T::Wide>(case, n, rank), Ledger::new(usize::MAX));
    let (symmetry, halves) = (case.0, case.0.halves());
    let mut front = FrontalMatrix::<T>::new((0..n as u32).collect(), candidates, halves, 1);
    for strip in &mut front.strips {
        strip.allocate(&ledger, halves).unwrap();
        for (half, j) in (0..halves).flat_map(|half| strip.columns.clone().map(move |j| (half, j))).collect::<Vec<_>>()
        {
            for (entry, i) in strip.column_mut(half, j).iter_mut().zip(j..) {
                let term = 3.4 * (uniform((1000 * i + j) as u64, 9) - 0.5);
                *entry = if i >= n { T::from_real(term) } else { T::narrow([a[i][j], a[j][i]][half]) };
            }
        }
    }
    // What is not yet accounted for, and the equation that each label stands for.
    let (mut rest, mut equations, mut nulls) = (a, (0..n).collect::<Vec<_>>(), 0);
    let record = |FactoredPanel { pivots, columns, .. }: FactoredPanel<T>| {
        let moved: Vec<usize> = columns.sources.iter().map(|&source| equations[source as usize]).collect();
        columns.slots.iter().zip(moved).for_each(|(&slot, equation)| equations[slot as usize] = equation);
        let entry = |half: usize, i: usize, k: usize| {
            if i < k { T::Wide::ZERO } else { columns.halves[half.min(halves - 1)][i + k * columns.stride].widen() }
        };
        let mut middle: Vec<_> = (0..pivots.count).map(|k| (k, k, T::Wide::from_real(1.0))).collect();
        pivots.negatives.iter().for_each(|&k| middle[k as usize].2 = T::Wide::from_real(-1.0));
        pivots.nulls.iter().for_each(|&(k, _)| middle[k as usize].2 = T::Wide::ZERO);
        for &(k, inverse) in &pivots.pairs {
            let [p, q, r, s] = inverse.map(T::Wide::from_parts);
            let (k, determinant) = (k as usize, p * s - q * r);
            (middle[k].2, middle[k + 1].2) = (s / determinant, p / determinant);
            middle.extend([(k, k + 1, -q / determinant), (k + 1, k, -r / determinant)]);
        }
        for &(k, l, weight) in &middle {
            let upper: Vec<_> = (0..columns.slots.len()).map(|j| weight * symmetry.mirror(entry(1, j, l))).collect();
            for (i, &row) in columns.slots.iter().enumerate() {
                let (lower, row) = (-entry(0, i, k), &mut rest[equations[row as usize]]);
                columns.slots.iter().zip(&upper).for_each(|(&column, &upper)| row[column as usize] += lower * upper);
            }
        }
        nulls += pivots.nulls.len();
        Ok(())
    };
    let rules = PivotRules { longest: f64::INFINITY, is_strict: n.is_multiple_of(2) && candidates == n };
    front.eliminate(&mut FrontSpace::new(ledger.clone(), symmetry, rules, 0.0), Helpers::default(), record).unwrap();
    for strip in &front.strips {
        for (j, i) in strip.columns.clone().flat_map(|j| (j..n).map(move |i| (j, i))) {
            let [row, column] = [i, j].map(|at| front.labels[at] as usize);
            rest[equations[row]][column] += -strip.column(0, j)[i - j].widen();
            if i != j {
                rest[equations[column]][row] += -symmetry.mirror(strip.column(halves - 1, j)[i - j].widen());
            }
        }
    }
    let error = T::Wide::largest_part(&rest.concat());
    assert!(error < 3e3 * T::Part::EPSILON, "{case:?}, {n} rows, {candidates} candidates: off by {error:e}");
    (front.eliminated, nulls)
}

fn add_up<T: Number>(cases: &[Case], sizes: &[(usize, usize)]) {
    on_each_isa(|| {
        for (&case, &(n, candidates)) in cases.iter().flat_map(|case| sizes.iter().map(move |size| (case, size))) {
            let (pivots, _) = factor::<T>(case, n, n, candidates);
            let is_sure = case.1 == Diagonal::Large || candidates == n;
            assert!(pivots == candidates || !is_sure && pivots + 5 >= candidates, "{case:?}: {pivots} of {candidates}");
        }
    });
}

#[test]
fn factors_and_update_add_up_to_the_front() {
    let sizes = [(1, 1), (2, 2), (7, 1), (12, 5), (17, 17), (50, 33), (130, 20), (113, 113), (215, 110)];
    add_up::<f32>(&REAL_CASES, &sizes);
    add_up::<f64>(&REAL_CASES, &sizes);
    add_up::<c32>(&COMPLEX_CASES, &sizes[..6]);
    add_up::<c64>(&COMPLEX_CASES, &sizes[..6]);
}

#[test]
fn the_null_pivots_make_up_the_rank() {
    let sizes = [(3, 2), (20, 19), (40, 6), (130, 100), (200, 30)];
    for (n, rank) in sizes {
        for case in REAL_CASES {
            assert_eq!(factor::<f64>(case, n, rank, n), (n, n - rank), "{case:?}");
        }
    }
    for &(n, rank) in &sizes[..3] {
        for case in COMPLEX_CASES {
            assert_eq!(factor::<c64>(case, n, rank, n), (n, n - rank), "{case:?}");
        }
    }
}
