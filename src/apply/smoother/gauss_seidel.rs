//! One sweep of Gauss and Seidel's before the correction, and one in reverse after it.
//!
//! Each thread sweeps its own *part* of the rows. With A = D + L + U + E, where E has the entries between parts and ranks,
//! the sweeps invert D̃ + L and D̃ + U. D̃ is D, raised in the rows where E is so large that a sweep might diverge. With
//! E′ = E + D − D̃, and a correction z for the residual r:
//!
//! x = (D̃ + L)⁻¹ b,   r = −(U + E′) x,   y = (D̃ + U)⁻¹ (D̃ x − E′ x − (L + E′) z).

use super::super::Columns;
use super::super::entry::{Eight, Entry};
use super::part::Part;
use super::triangle::Vectors;
use super::{Around, Correct};
use crate::aggregate::Nodes;
use crate::comm::Direction;
use crate::matrix::{Distributed, Facts};
use bytemuck::Zeroable;

pub struct GaussSeidel {
    parts: Vec<Part>,
    /// E′, as (row, column, value).
    rest: Vec<(u32, u32, f32)>,
    /// Whether a sweep can carry several columns. All ranks agree.
    takes_blocks: bool,
}

/// The vectors of an apply, with an entry for each row.
pub struct Space<E> {
    /// Only a block needs this one, since a vector is swept in its result.
    x: Vec<E>,
    sums: Vec<E>,
    residual: Vec<E>,
    /// For each ghost.
    ghosts: Vec<E>,
    messages: Vec<E>,
}

impl<E> Default for Space<E> {
    fn default() -> Self {
        Self { x: Vec::new(), sums: Vec::new(), residual: Vec::new(), ghosts: Vec::new(), messages: Vec::new() }
    }
}

#[derive(Default)]
pub struct Spaces {
    single: Space<f64>,
    block: Space<Eight>,
    /// A block's residuals, column by column.
    residuals: Vec<f64>,
}

impl GaussSeidel {
    pub fn new(matrix: &Distributed, facts: &Facts, nodes: Nodes, scale: f64, threads: usize) -> Self {
        let count = matrix.count();
        let size = [4, 3, 2].into_iter().find(|size| nodes.components.is_multiple_of(*size)).unwrap_or(1);
        // The rows of a node that two ranks share are swept one by one.
        let first = ((size - nodes.skipped % size) % size).min(count);
        let end = first + (count - first) / size * size;
        let share = super::share(count, threads).next_multiple_of(size);
        let whole = (first..end).step_by(share).map(|start| (start..end.min(start + share), size));
        let ranges = whole.chain([(0..first, 1), (end..count, 1)]).filter(|(rows, _)| !rows.is_empty());
        let mut rest = Vec::new();
        let mut parts: Vec<Part> =
            ranges.map(|(rows, size)| Part::new(matrix, facts, rows, size, scale, &mut rest)).collect();
        parts.sort_unstable_by_key(|part| part.rows.start);
        Self { parts, rest, takes_blocks: size == 1 }
    }

    /// Writes y, given what `corrects` a residual; or with `transposed` the same for Aᵀ. Collective.
    pub fn around(
        &self,
        around: Around,
        transposed: bool,
        b: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        Spaces { single, block, residuals }: &mut Spaces,
        correct: Correct,
    ) {
        let (rows, count) = (around.smoother.rows, b.count);
        if count == 1 || !self.takes_blocks {
            for column in 0..count {
                let y = &mut y.values[column * y.stride..][..rows];
                self.before(around, transposed, Columns::one(&b.values[column * b.stride..][..rows]), y, single);
                correct(Columns::one(&single.residual), Columns::one(y));
                self.after(around, transposed, y, single);
            }
            return;
        }
        let mut x = std::mem::take(&mut block.x);
        x.resize(rows, Eight::zeroed());
        self.before(around, transposed, b, &mut x, block);
        residuals.resize(count * rows, 0.0);
        spread(&block.residual, Columns { values: residuals, count, stride: rows });
        correct(
            Columns { values: residuals, count, stride: rows },
            Columns { values: y.values, count, stride: y.stride },
        );
        let corrections = Columns { values: &*y.values, count, stride: y.stride };
        x.iter_mut().enumerate().for_each(|(row, x)| *x = corrections.row(row));
        self.after(around, transposed, &mut x, block);
        spread(&x, y);
        block.x = x;
    }

    /// Sweeps with the scaled matrix, which leaves the residual in the user's units, and x too small by the scale.
    fn before<E: Entry>(
        &self,
        around: Around,
        transposed: bool,
        b: Columns<&[f64]>,
        x: &mut [E],
        space: &mut Space<E>,
    ) {
        let scale = around.smoother.scale;
        space.sums.resize(x.len(), E::zeroed());
        space.residual.resize(x.len(), E::zeroed());
        self.each_part(around, x, space, |part, vectors| part.forward(transposed, b, scale, vectors));
        let Space { sums, residual, ghosts, messages, .. } = space;
        self.multiply_rest(around, transposed, x, [ghosts, messages], |row, term| {
            residual[row] = residual[row].minus(term);
            sums[row] = sums[row].minus(term.times(scale));
        });
    }

    /// Takes the correction in x.
    fn after<E: Entry>(&self, around: Around, transposed: bool, x: &mut [E], space: &mut Space<E>) {
        let Space { sums, ghosts, messages, .. } = space;
        self.multiply_rest(around, transposed, x, [ghosts, messages], |row, term| sums[row] = sums[row].minus(term));
        self.each_part(around, x, space, |part, vectors| part.backward(transposed, vectors));
    }

    fn each_part<E: Entry>(
        &self,
        around: Around,
        x: &mut [E],
        space: &mut Space<E>,
        work: impl Fn(&Part, Vectors<E>) + Sync,
    ) {
        let mut left = [x, &mut space.sums[..], &mut space.residual[..]];
        let parts = self.parts.iter().map(|part| {
            let [x, sums, residual] =
                left.each_mut().map(|left| left.split_off_mut(..part.rows.len()).expect("parts fill the rows"));
            (part, Vectors { x, sums, residual })
        });
        let crew = around.crew;
        around.comm.locally(|| crew.each(parts, |(part, vectors)| work(part, vectors)));
    }

    /// Gives `take` the terms of E′ x or of its transpose, each with its row.
    fn multiply_rest<E: Entry>(
        &self,
        around: Around,
        transposed: bool,
        x: &[E],
        [ghosts, messages]: [&mut Vec<E>; 2],
        mut take: impl FnMut(usize, E),
    ) {
        let (halo, rows) = (&around.smoother.halo, x.len());
        let entries = self.rest.iter().map(|&(row, column, value)| (row as usize, column as usize, f64::from(value)));
        ghosts.clear();
        ghosts.resize(around.smoother.columns - rows, E::zeroed());
        if transposed {
            for (row, column, value) in entries {
                match column.checked_sub(rows) {
                    None => take(column, x[row].times(value)),
                    Some(ghost) => ghosts[ghost] = ghosts[ghost].plus(x[row].times(value)),
                }
            }
            return halo.run(around.comm, Direction::ToSources, messages, |ghost| ghosts[ghost], take);
        }
        halo.run(around.comm, Direction::ToTargets, messages, |row| x[row], |ghost, value| ghosts[ghost] = value);
        for (row, column, value) in entries {
            take(row, column.checked_sub(rows).map_or_else(|| x[column], |ghost| ghosts[ghost]).times(value));
        }
    }

    /// The exchanges in one apply, and the entries that are read for each.
    pub fn work(&self) -> (usize, usize) {
        (2, self.parts.iter().map(Part::entries).sum::<usize>() + self.rest.len())
    }

    pub fn bytes(&self) -> usize {
        self.parts.iter().map(Part::bytes).sum::<usize>() + size_of_val(&self.rest[..])
    }
}

/// Writes each lane to its column.
fn spread(entries: &[Eight], columns: Columns<&mut [f64]>) {
    // The entries of a piece stay in the cache while each column takes its turn.
    const PIECE: usize = 128;
    for (piece, first) in entries.chunks(PIECE).zip((0..).step_by(PIECE)) {
        for column in 0..columns.count {
            let values = columns.values[column * columns.stride + first..].iter_mut();
            values.zip(piece).for_each(|(value, entry)| *value = entry.at(column));
        }
    }
}
