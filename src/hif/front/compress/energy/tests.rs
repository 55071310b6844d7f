//! The batched kernels and the sparse inversion against their plain twins.

use super::*;
use crate::dense::{Ledger, View, mapped};
use crate::hif::front::{Outline, RowData};
use crate::hif::front::{bundle, eliminate};
use crate::hif::method::Scheme;
use crate::hif::plan::{Cell, Role, Route};
use crate::kernels::simd::on_each_isa;
use crate::random::uniform;
use crate::tree::{Leaf, Shape};
use std::sync::Arc;

const METHOD: Method = Method {
    symmetric: true,
    definite: true,
    scheme: Scheme::Energy,
    tol: 0.5,
    upper_tol: 0.5,
    keeps_near_null: false,
    group_rows: None,
};

/// Points along each axis: cubes, the odd leaves of a 60×220×35 grid, and a square.
const BOXES: [[usize; 3]; 6] = [[5, 5, 5], [4, 5, 6], [5, 4, 5], [4, 4, 6], [3, 3, 3], [9, 9, 1]];

/// A box of a seven-point stencil, whose outer planes are shared.
fn shape(size: [usize; 3]) -> Arc<Shape> {
    let part = |point: &[usize; 3]| {
        [0, 1, 2].map(|d| {
            if size[d] == 1 { 0 } else { usize::from(point[d] == 0) + 2 * usize::from(point[d] + 1 == size[d]) }
        })
    };
    let mut points: Vec<_> = (0..size.iter().product())
        .map(|p: usize| [p % size[0], p / size[0] % size[1], p / size[0] / size[1]])
        .collect();
    points.sort_by_key(part);
    let are_neighbours =
        |&[i, j]: &[u32; 2]| (0..3).map(|d| points[i as usize][d].abs_diff(points[j as usize][d])).sum::<usize>() == 1;
    let entries = (0..points.len() as u32).flat_map(|i| (0..i).map(move |j| [i, j])).filter(are_neighbours).collect();
    let runs: Vec<usize> = points.chunk_by(|a, b| part(a) == part(b)).map(<[_]>::len).collect();
    Arc::new(Shape::new(runs[0], runs[1..].to_vec(), entries, true).0)
}

/// A leaf with coefficients over four decades, its outline, and its diagonal.
fn leaf(shape: &Arc<Shape>, seed: u64) -> (Leaf, Outline, Vec<f64>) {
    let values = (0..shape.entries.len() as u64).map(|entry| -(1e4f64.powf(uniform(entry, seed)))).collect();
    let route =
        |side: usize| Route { role: Role { sharers: if side == 0 { 1 } else { 2 }, position: 0 }, host: 0, cluster: 0 };
    let cell = Cell { sides: (0..=shape.sides.len()).map(route).collect(), ..Cell::default() };
    let leaf = Leaf { shape: shape.clone(), slots: (0..shape.rows as u32).collect(), values };
    let data = RowData { excess: vec![1.0; shape.rows], balanced: true, keep: Vec::new(), vectors: 0 };
    let (outline, diagonal) = (data.outline(&leaf, &cell), data.diagonal(&leaf, &cell, true));
    (leaf, outline, diagonal)
}

fn plain_contributions(site: Site, shape: &Arc<Shape>, seed: u64) -> Vec<Contribution> {
    let (leaf, outline, diagonal) = leaf(shape, seed);
    let mut front = Front::of_leaf(site, &leaf, outline, &diagonal, true).unwrap();
    eliminate::cholesky(site, &mut front, shape.coupled_end, METHOD.tol).unwrap();
    front.outline.drop_first(shape.interior);
    contributions(site, &METHOD, &mut front, false).unwrap().into_iter().map(|(_, contribution)| contribution).collect()
}

#[track_caller]
fn assert_same_triangle(a: View, b: View, bound: f64) {
    let size = a.diagonal().fold(0.0, f64::max);
    assert_eq!(a.rows(), b.rows());
    assert!((0..a.rows()).all(|i| (0..=i).all(|j| (a.get(i, j) - b.get(i, j)).abs() <= bound * size)));
}

#[test]
fn batched_leaves_contribute_as_single_ones_do() {
    let ledger = Ledger::new(usize::MAX);
    let site = Site::new(None, &ledger);
    on_each_isa(|| {
        for (shape, count) in BOXES.map(shape).iter().zip([8, 8, 3, 8, 1, 5]) {
            let leaves: Vec<_> = (0..count).map(|seed| leaf(shape, seed)).collect();
            let sides: Vec<_> = involved(site, &METHOD, &leaves[0].1).map(|side| (side.side, side.rows)).collect();
            let Some(program) = shape.inversion() else {
                assert!(sides.is_empty(), "a seven-point leaf has a program");
                continue;
            };
            assert!(program.blocks.iter().map(|block| (block.side, block.rows.clone())).eq(sides));
            let lanes = std::array::from_fn(|lane| &leaves[lane % leaves.len()])
                .map(|(leaf, _, diagonal)| (leaf, &diagonal[..]));
            let inverted = Inverted::new(program, lanes, leaves.len());
            for lane in 0..leaves.len() {
                assert!(inverted.is_sure(lane));
                for (block, plain) in program.blocks.iter().zip(plain_contributions(site, shape, lane as u64)) {
                    let mut numbers = vec![0.0; packed::length(block.rows.len())];
                    inverted.write(lane, block, &mut numbers);
                    let batched = packed::unpack(block.rows.len(), &numbers);
                    assert_same_triangle(batched.diagonal.view(), plain.diagonal.view(), 1e-12);
                    assert_same_triangle(batched.outward.view(), plain.outward.view(), 1e-7);
                }
            }
        }
    });
}

#[test]
fn batched_clusters_decide_as_single_ones_do() {
    let ledger = Ledger::new(usize::MAX);
    let site = Site::new(None, &ledger);
    let mut compressed = 0;
    on_each_isa(|| {
        for shape in BOXES.map(shape) {
            // Each side of a leaf meets the same side of another.
            let clusters = |seed: u64| {
                let cells = plain_contributions(site, &shape, seed).into_iter().zip(plain_contributions(
                    site,
                    &shape,
                    seed + 100,
                ));
                cells.map(|(first, second)| vec![first, second])
            };
            let mut lanes: Vec<_> = (0..7).map(|seed| clusters(seed).zip(clusters(seed))).collect();
            while let Some((batch, twins)) = lanes.iter_mut().map(Iterator::next).collect::<Option<(Vec<_>, Vec<_>)>>()
            {
                let (rows, numbers) =
                    (batch[0][0].diagonal.rows(), batch.iter().map(|own| packed::all(own)).collect::<Vec<_>>());
                assert!(class(rows, 2).is_some());
                let batch: Vec<_> = numbers.iter().map(Vec::as_slice).collect();
                for (batched, mut twin) in decide_together(METHOD.tol, rows, &batch).into_iter().zip(twins) {
                    let (basis, change, plain_basis, plain_change) =
                        match (batched, decide(site, &METHOD, &mut twin).unwrap()) {
                            (Verdict::Whole, Verdict::Whole) => continue,
                            (Verdict::Compressed(a, b), Verdict::Compressed(c, d)) => (a, b, c, d),
                            _ => panic!("only one of the two is compressed"),
                        };
                    // The bases may differ by a rotation, which these do not see. The squarings magnify rounding by 4e9.
                    for (a, b) in
                        [(&basis.halves[0], &plain_basis.halves[0]), (&change.halves[0], &plain_change.halves[0])]
                    {
                        assert_eq!(a.rows(), b.rows());
                        assert_same_triangle(
                            local::product(a.t(), a.view()).view(),
                            local::product(b.t(), b.view()).view(),
                            1e-5,
                        );
                    }
                    assert!((change.determinant.logarithm - plain_change.determinant.logarithm).abs() < 1e-9);
                    compressed += 1;
                }
            }
        }
    });
    assert!(compressed > 100);
}

#[test]
fn sums_of_pieces_are_inverted_as_dense_ones_are() {
    let ledger = Ledger::new(usize::MAX);
    let site = Site::new(None, &ledger);
    for (seed, (pieces, rows)) in (0..).zip([(4, 9), (4, 40), (8, 9), (8, 70), (8, 150)]) {
        // Each row is in one to three pieces, in no order. A small case leaves some pieces empty.
        let holds = |row: u32, piece: usize| {
            (0..=row % 3).any(|draw| (uniform((3 * row + draw).into(), seed) * pieces as f64) as usize == piece)
        };
        let maps: Vec<Vec<u32>> =
            (0..pieces).map(|piece| (0..rows).rev().filter(|&row| holds(row, piece)).collect()).collect();
        let square = |(map, piece): (&Vec<u32>, u64)| {
            let root = Matrix::from_fn(map.len(), 2 * map.len(), |i, j| uniform((i + 1000 * j) as u64, piece) - 0.5);
            local::product(root.view(), root.t())
        };
        let (squares, rows) = (maps.iter().zip(0..).map(square).collect::<Vec<_>>(), rows as usize);
        let mut sum = Matrix::zeros(rows, rows);
        squares.iter().zip(&maps).for_each(|(square, map)| mapped::add(sum.edit(), square.view(), map, map));
        local::cholesky(sum.edit(), 0.0);
        let root = local::inverse_transpose(sum.view());
        let plain = local::product(root.view(), root.t());

        let sides = [2..4, 4..rows / 2 + 2, rows / 2 + 3..rows].map(|rows| Involved { side: 0, rows, owner: 0 });
        let (views, holders) = (squares.iter().map(Matrix::view).collect::<Vec<_>>(), bundle::holders(rows, &maps));
        let blocks = inverse_blocks(site, &views, &maps, &holders, 2, &sides).unwrap();
        assert_eq!(blocks.len(), sides.len());
        for (block, side) in blocks.iter().zip(sides) {
            assert_same_triangle(block.view(), plain.view().square(side.rows), 1e-8);
        }
    }
}
