//! The rows that one thread sweeps, as single entries or as blocks.

use super::super::Columns;
use super::super::entry::Entry;
use super::sparse::couplings;
use super::triangle::{BlockSweep, Blocks, Points, Vectors, sweep_points};
use crate::matrix::{Distributed, Facts};
use std::ops::Range;

/// A node's own block is not inverted if a pivot falls under this share of its diagonal entry.
const LEAST_PIVOT: f64 = 1e-4;

/// L, and U unless the matrix is symmetric.
enum Triangles {
    Points(Points, Option<Points>),
    Blocks(Blocks, Option<Blocks>),
}

pub struct Part {
    pub rows: Range<usize>,
    /// D̃⁻¹: each node's block, row by row. It is 0 in the peeled rows.
    weights: Vec<f32>,
    triangles: Triangles,
}

/// The triangle to gather through, and the one to scatter through.
fn in_order<'a, T>(lower: &'a T, upper: &'a Option<T>, transposed: bool) -> [&'a T; 2] {
    let upper = upper.as_ref().unwrap_or(lower);
    if transposed { [upper, lower] } else { [lower, upper] }
}

impl Part {
    /// Takes the matrix times `scale`, in blocks of this `size`, and adds its other entries to the `rest`.
    pub fn new(
        matrix: &Distributed,
        facts: &Facts,
        rows: Range<usize>,
        size: usize,
        scale: f64,
        rest: &mut Vec<(u32, u32, f32)>,
    ) -> Self {
        let (weights, triangles) = match size {
            1 => of_points(matrix, facts, rows.clone(), scale, rest),
            2 => of_blocks::<2>(matrix, facts, rows.clone(), scale, rest),
            3 => of_blocks::<3>(matrix, facts, rows.clone(), scale, rest),
            _ => of_blocks::<4>(matrix, facts, rows.clone(), scale, rest),
        };
        Self { rows, weights, triangles }
    }

    /// `b` has all the rank's rows. See `Vectors`.
    pub fn forward<E: Entry>(&self, transposed: bool, b: Columns<&[f64]>, scale: f64, vectors: Vectors<E>) {
        let b = Columns { values: &b.values[self.rows.start..], ..b };
        self.sweep::<E, false>(transposed, b, scale, vectors);
    }

    pub fn backward<E: Entry>(&self, transposed: bool, vectors: Vectors<E>) {
        self.sweep::<E, true>(transposed, Columns { values: &[], count: 1, stride: 0 }, 1.0, vectors);
    }

    fn sweep<E: Entry, const BACK: bool>(
        &self,
        is_transposed: bool,
        b: Columns<&[f64]>,
        scale: f64,
        vectors: Vectors<E>,
    ) {
        let weights = &self.weights[..];
        match &self.triangles {
            Triangles::Points(lower, upper) => {
                let triangles = in_order(lower, upper, is_transposed);
                sweep_points::<E, BACK>(
                    triangles,
                    weights,
                    #[inline(always)]
                    |row| b.row(row),
                    scale,
                    vectors,
                )
            }
            Triangles::Blocks(lower, upper) => {
                assert_eq!(E::WIDTH, 1, "blocks are swept column by column");
                let [x, sums, residual] = [vectors.x, vectors.sums, vectors.residual].map(bytemuck::cast_slice_mut);
                let (triangles, input, vectors) =
                    (in_order(lower, upper, is_transposed), b.values, Vectors { x, sums, residual });
                match lower.size {
                    2 => BlockSweep::<2, BACK> { triangles, weights, is_transposed, input, scale, vectors }.run(),
                    3 => BlockSweep::<3, BACK> { triangles, weights, is_transposed, input, scale, vectors }.run(),
                    _ => BlockSweep::<4, BACK> { triangles, weights, is_transposed, input, scale, vectors }.run(),
                }
            }
        }
    }

    /// Those that a sweep multiplies by.
    pub fn entries(&self) -> usize {
        self.weights.len()
            + match &self.triangles {
                Triangles::Points(lower, upper) => in_order(lower, upper, false).map(Points::entries),
                Triangles::Blocks(lower, upper) => in_order(lower, upper, false).map(|blocks| blocks.values.len()),
            }
            .iter()
            .sum::<usize>()
    }

    pub fn bytes(&self) -> usize {
        4 * self.weights.len()
            + match &self.triangles {
                Triangles::Points(lower, upper) => lower.bytes() + upper.as_ref().map_or(0, Points::bytes),
                Triangles::Blocks(lower, upper) => lower.bytes() + upper.as_ref().map_or(0, Blocks::bytes),
            }
    }
}

/// Moves a row's entries outside the part to the `rest`, and returns the sum of their magnitudes.
#[inline(always)]
fn move_outside(
    matrix: &Distributed,
    facts: &Facts,
    rows: &Range<usize>,
    scale: f64,
    row: usize,
    rest: &mut Vec<(u32, u32, f32)>,
) -> f32 {
    let mut outside = 0.0;
    let columns = &matrix.rows.own.columns[matrix.places(row)[0].clone()];
    let is_inside =
        |column: Option<&crate::matrix::Index>| column.is_none_or(|&column| rows.contains(&(column as usize)));
    if matrix.has_ghosts(row) || !is_inside(columns.first()) || !is_inside(columns.last()) {
        couplings(matrix, facts, scale, row, |column, value| {
            if !rows.contains(&column) {
                rest.push((row as u32, column as u32, value));
                outside += value.abs();
            }
        });
    }
    outside
}

fn of_points(
    matrix: &Distributed,
    facts: &Facts,
    rows: Range<usize>,
    scale: f64,
    rest: &mut Vec<(u32, u32, f32)>,
) -> (Vec<f32>, Triangles) {
    let (own, first) = (matrix.rows.own, rows.start);
    let room = (own.starts[rows.end] - own.starts[first]) as usize / 2;
    let mut lower = Points::with_room(rows.len(), room);
    let mut upper = (!facts.symmetric).then(|| Blocks::with_room(1, rows.len(), room));
    let (mut weights, mut columns, mut values) = (Vec::with_capacity(rows.len()), Vec::new(), Vec::new());
    for row in rows.clone() {
        let places = if facts.peeled[row] == 0 { matrix.places(row)[0].clone() } else { 0..0 };
        if columns.len() < places.len() {
            (columns, values) = (vec![0; places.len()], vec![0.0; places.len()]);
        }
        // Whether an entry is kept is too random to predict, so no branch depends on it.
        let (mut count, mut below) = (0, 0);
        for (&column, &value) in own.columns[places.clone()].iter().zip(&own.values[places]) {
            let column = column as usize;
            if upper.is_none() && column >= row {
                break;
            }
            (columns[count], values[count]) = (column.wrapping_sub(first) as u32, (scale * value) as f32);
            let is_kept = (column.wrapping_sub(first) < rows.len())
                & (column != row)
                & (value != 0.0)
                & (facts.peeled[column] == 0);
            count += usize::from(is_kept);
            below += usize::from(is_kept & (column < row));
        }
        lower.push(&columns[..below], &values[..below]);
        if let Some(upper) = &mut upper {
            upper.nodes.extend_from_slice(&columns[below..count]);
            upper.values.extend_from_slice(&values[below..count]);
            upper.ends.push(upper.nodes.len());
        }
        let diagonal = scale * facts.diagonal[row];
        let raise = (0.75 * move_outside(matrix, facts, &rows, scale, row, rest) - 0.5 * diagonal as f32).max(0.0);
        if facts.peeled[row] == 0 && raise > 0.0 {
            rest.push((row as u32, row as u32, -raise));
        }
        weights.push(if facts.peeled[row] == 0 { (diagonal + f64::from(raise)).recip() as f32 } else { 0.0 });
    }
    (weights, Triangles::Points(lower, upper.map(|upper| Points::of_blocks(&upper.transposed()))))
}

fn of_blocks<const B: usize>(
    matrix: &Distributed,
    facts: &Facts,
    rows: Range<usize>,
    scale: f64,
    rest: &mut Vec<(u32, u32, f32)>,
) -> (Vec<f32>, Triangles) {
    let (own, first, nodes) = (matrix.rows.own, rows.start, rows.len() / B);
    let room = (own.starts[rows.end] - own.starts[first]) as usize / (2 * B * B);
    let mut triangles = [room, if facts.symmetric { 0 } else { room }].map(|room| Blocks::with_room(B, nodes, room));
    // Where each node's block lies in the row at hand, in each triangle. It counts from 1, so that 0 is before every row.
    let mut places = [vec![0; nodes], vec![0; if facts.symmetric { 0 } else { nodes }]];
    let mut weights = Vec::with_capacity(nodes * B * B);
    for node in 0..nodes {
        let (top, starts) = (first + B * node, triangles.each_ref().map(|blocks| blocks.nodes.len()));
        let mut block = [[0.0; B]; B];
        for (i, row) in (top..top + B).enumerate().filter(|&(_, row)| facts.peeled[row] == 0) {
            let range = matrix.places(row)[0].clone();
            for (&column, &value) in own.columns[range.clone()].iter().zip(&own.values[range]) {
                let (column, place) = (column as usize, (column as usize).wrapping_sub(first));
                if column >= if facts.symmetric { top + B } else { rows.end } {
                    break;
                }
                if column < first || facts.peeled[column] != 0 {
                    continue;
                }
                let (other, j) = (place / B, place % B);
                if other == node {
                    block[i][j] = scale * value;
                    continue;
                }
                let half = usize::from(other > node);
                let (blocks, place) = (&mut triangles[half], &mut places[half][other]);
                if *place <= starts[half] {
                    blocks.nodes.push(other as u32);
                    blocks.values.extend([[0.0; B]; B].as_flattened());
                    *place = blocks.nodes.len();
                }
                blocks.values[((*place - 1) * B + i) * B + j] = (scale * value) as f32;
            }
        }
        triangles.iter_mut().for_each(|blocks| blocks.ends.push(blocks.nodes.len()));

        let is_kept = |i: usize| facts.peeled[top + i] == 0;
        (0..B).filter(|&i| !is_kept(i)).for_each(|i| block[i][i] = 1.0);
        let mut raises: [f32; B] =
            std::array::from_fn(|i| 0.5 * move_outside(matrix, facts, &rows, scale, top + i, rest));
        let inverse = raised_inverse(block, raises).unwrap_or_else(|| {
            // The block's other entries then count as outside.
            for (i, j) in (0..B).flat_map(|i| (0..B).map(move |j| (i, j))).filter(|&(i, j)| i != j) {
                let value = std::mem::take(&mut block[i][j]) as f32;
                rest.push(((top + i) as u32, (top + j) as u32, value));
                raises[i] += 0.5 * value.abs();
            }
            raised_inverse(block, raises).expect("the diagonal is positive")
        });
        for i in 0..B {
            rest.extend((raises[i] > 0.0).then_some(((top + i) as u32, (top + i) as u32, -raises[i])));
            let entry = |j: usize| if facts.symmetric { inverse[i.max(j)][i.min(j)] } else { inverse[i][j] };
            weights.extend((0..B).map(|j| if is_kept(i) { entry(j) as f32 } else { 0.0 }));
        }
    }
    let [lower, upper] = triangles;
    (weights, Triangles::Blocks(lower.finished(), (!facts.symmetric).then(|| upper.transposed().finished())))
}

/// The inverse of a block once its diagonal is raised, by Gauss and Jordan's elimination, if every pivot is safe.
fn raised_inverse<const B: usize>(mut block: [[f64; B]; B], raises: [f32; B]) -> Option<[[f64; B]; B]> {
    (0..B).for_each(|i| block[i][i] += f64::from(raises[i]));
    let diagonal: [f64; B] = std::array::from_fn(|i| block[i][i]);
    for k in 0..B {
        let pivot = std::mem::replace(&mut block[k][k], 1.0);
        if pivot <= LEAST_PIVOT * diagonal[k] {
            return None;
        }
        let row = block[k].map(|entry| entry / pivot);
        for other in &mut block {
            let multiplier = std::mem::take(&mut other[k]);
            *other = std::array::from_fn(|j| other[j] - multiplier * row[j]);
        }
        block[k] = row;
    }
    Some(block)
}
