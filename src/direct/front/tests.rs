//! Fronts against plain dense algebra, on each instruction set and in both precisions.

use super::*;
use crate::dense::Ledger;
use crate::kernels::simd::on_each_isa;
use crate::random::uniform;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Definite,
    /// Symmetric, with a zero diagonal.
    Hollow,
    General,
}

/// A matrix of rank `rank`, row by row.
fn matrix(kind: Kind, n: usize, rank: usize) -> Vec<Vec<f64>> {
    let noise = |i: usize, j: usize, seed: u64| uniform((1000 * i + j) as u64, seed) - 0.5;
    let whole = |i: usize, j: usize| match kind {
        Kind::Definite => noise(i.max(j), i.min(j), 1) / (n as f64).sqrt() + f64::from(i == j),
        Kind::Hollow => noise(i.max(j), i.min(j), 2) * f64::from(i != j),
        Kind::General => noise(i, j, 3),
    };
    // The further rows and columns repeat the first.
    (0..n).map(|i| (0..n).map(|j| whole(i % rank, j % rank)).collect()).collect()
}

/// Eliminates, and checks that L M Uᵀ and the update add up to the matrix. Returns the pivots and the null ones.
fn factor<T: Real>(a: &[Vec<f64>], candidates: usize, halves: usize) -> (usize, usize) {
    let (n, ledger) = (a.len(), Ledger::new(usize::MAX));
    let mut front = FrontalMatrix::<T>::new((0..n as u32).collect(), candidates, halves, 1);
    for strip in &mut front.strips {
        strip.allocate(&ledger, halves).unwrap();
        for (half, j) in (0..halves).flat_map(|half| strip.columns.clone().map(move |j| (half, j))).collect::<Vec<_>>()
        {
            for (entry, i) in strip.column_mut(half, j).iter_mut().zip(j..) {
                let probe = 3.4 * (uniform((1000 * i + j) as u64, 9) - 0.5);
                *entry = T::round(if i >= n { probe } else { [a[i][j], a[j][i]][half] });
            }
        }
    }
    // What is not yet accounted for, and the equation that each label stands for.
    let (mut rest, mut equations, mut nulls) = (a.to_vec(), (0..n).collect::<Vec<_>>(), 0);
    let record = |FactoredPanel { pivots, columns }: FactoredPanel<T>| {
        let moved: Vec<usize> = columns.sources.iter().map(|&source| equations[source as usize]).collect();
        columns.slots.iter().zip(moved).for_each(|(&slot, equation)| equations[slot as usize] = equation);
        let entry = |half: usize, i: usize, k: usize| {
            if i < k { 0.0 } else { columns.halves[half.min(halves - 1)][i + k * columns.stride].into() }
        };
        let mut middle: Vec<(usize, usize, f64)> = (0..pivots.count).map(|k| (k, k, 1.0)).collect();
        pivots.negatives.iter().for_each(|&k| middle[k as usize].2 = -1.0);
        pivots.nulls.iter().for_each(|&(k, _)| middle[k as usize].2 = 0.0);
        for &(k, [p, q, r]) in &pivots.pairs {
            let (k, determinant) = (k as usize, p * r - q * q);
            (middle[k].2, middle[k + 1].2) = (r / determinant, p / determinant);
            middle.extend([(k, k + 1, -q / determinant), (k + 1, k, -q / determinant)]);
        }
        for (i, &row) in columns.slots.iter().enumerate() {
            for (j, &column) in columns.slots.iter().enumerate() {
                let product: f64 = middle.iter().map(|&(k, l, weight)| entry(0, i, k) * weight * entry(1, j, l)).sum();
                rest[equations[row as usize]][column as usize] -= product;
            }
        }
        nulls += pivots.nulls.len();
        Ok(())
    };
    front.eliminate(&mut Workspace::new(ledger.clone(), f64::INFINITY), Helpers::default(), record).unwrap();
    for strip in &front.strips {
        for (j, i) in strip.columns.clone().flat_map(|j| (j..n).map(move |i| (j, i))) {
            let [row, column] = [i, j].map(|at| front.labels[at] as usize);
            rest[equations[row]][column] -= strip.column(0, j)[i - j].into();
            rest[equations[column]][row] -= if i == j { 0.0 } else { strip.column(halves - 1, j)[i - j].into() };
        }
    }
    let error = rest.iter().flatten().fold(0.0, |most, entry| entry.abs().max(most));
    assert!(error < 3e3 * T::EPSILON, "{n} rows, {candidates} candidates, {halves} halves: off by {error:e}");
    (front.eliminated, nulls)
}

#[test]
fn factors_and_update_add_up_to_the_front() {
    on_each_isa(|| {
        for (n, candidates) in [(1, 1), (2, 2), (7, 1), (12, 5), (17, 17), (50, 33), (130, 20), (113, 113), (215, 110)]
        {
            for kind in [Kind::Definite, Kind::Hollow, Kind::General] {
                let (a, halves) = (matrix(kind, n, n), 1 + usize::from(kind == Kind::General));
                for (pivots, _) in [factor::<f32>(&a, candidates, halves), factor::<f64>(&a, candidates, halves)] {
                    let is_sure = kind == Kind::Definite || candidates == n;
                    assert!(
                        pivots == candidates || !is_sure && pivots + 5 >= candidates,
                        "{kind:?}: {pivots} of {candidates}"
                    );
                }
            }
        }
    });
}

#[test]
fn the_null_pivots_make_up_the_rank() {
    for (n, rank) in [(3, 2), (20, 19), (40, 6), (130, 100), (200, 30)] {
        for kind in [Kind::Definite, Kind::Hollow, Kind::General] {
            let halves = 1 + usize::from(kind == Kind::General);
            assert_eq!(factor::<f64>(&matrix(kind, n, rank), n, halves), (n, n - rank), "{kind:?}");
        }
    }
}
