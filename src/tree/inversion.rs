//! The program that gives all leaves of one shape their sides' blocks of the Schur complement, and of its inverse.
//!
//! A leaf's matrix is sparse, and only blocks on the diagonal of its inverse are wanted. So the program is a sparse
//! Cholesky factorization followed by Takahashi's recurrence, which finds the inverse on the factor's pattern alone.
//! For a seven-point stencil that is half of the dense flops. The pattern is one of square tiles, each of which stays
//! in the registers while its products are summed.

use super::Shape;
use std::ops::Range;

/// The rows and columns of a tile.
pub const TILE: usize = 4;

/// Larger leaves are quicker one by one.
const MOST_ROWS: usize = 256;

/// And so are leaves whose tiles outgrow the second-level cache.
const MOST_TILES: usize = 800;

/// A step on tiles, which are named by their numbers.
#[derive(Clone)]
pub enum TileStep {
    /// target −= Σ A Bᵀ, or Σ Aᵀ Bᵀ, over some of the program's pairs. Unless it `keeps`, the target starts from zero.
    Subtract { target: u16, pairs: Range<u32>, keeps: bool, transposed: bool },
    /// With the `pivot` tile C Cᵀ, puts −C⁻¹ in tile `inverse` and C⁻ᵀ in the next.
    Root { pivot: u16, inverse: u16 },
}

/// Steps that eliminate some tile columns.
#[derive(Clone, Default)]
pub struct Pass {
    /// The tiles on the diagonal, in the order of their `TileStep::Root`s.
    pub pivots: Vec<u16>,
    pub steps: Vec<TileStep>,
    pub flops: f64,
}

/// A side that has more than one row, and so may be compressed.
#[derive(Clone)]
pub struct SideBlock {
    /// Its number, with the interior as 0.
    pub side: usize,
    pub rows: Range<usize>,
    /// Its part of `Inversion::wanted`.
    pub wanted: Range<usize>,
}

/// An *entry* is a tile's number times TILE², plus the place in the tile, row by row.
#[derive(Clone, Default)]
pub struct Inversion {
    pub tiles: usize,
    /// The tiles that start with the leaf's values, or with zeros.
    pub given: Vec<u16>,
    /// The entry for each of the shape's entries, and for each row's diagonal.
    pub entries: Vec<u16>,
    pub diagonal: Vec<u16>,
    /// The diagonal of the rows that fill up tiles.
    pub padding: Vec<u16>,
    pub blocks: Vec<SideBlock>,
    /// For each block in turn, the entries of its lower triangle, column by column.
    pub wanted: Vec<u16>,
    /// The interior's elimination, and the inversion of what that leaves.
    pub passes: [Pass; 2],
    pub pairs: Vec<[u16; 2]>,
}

/// Each row's place in the order of elimination. The interior goes first, in whole tiles. A tile takes, one by one, the
/// row that leaves it the fewest neighbours.
fn positions(shape: &Shape, links: impl Iterator<Item = [usize; 2]>) -> Vec<usize> {
    let bit = |row: usize| 1u64 << (row % 64);
    let mut neighbours = vec![[0u64; MOST_ROWS / 64]; shape.rows];
    for [i, j] in links {
        neighbours[i][j / 64] |= bit(j);
        neighbours[j][i / 64] |= bit(i);
    }
    let (mut left, mut position) = ((0..shape.rows).collect::<Vec<_>>(), vec![0; shape.rows]);
    let inner = (0..shape.interior).map(|place| (place, shape.interior - place));
    let outer = (shape.interior.next_multiple_of(TILE)..).zip((1..=shape.rows - shape.interior).rev());
    let mut around_tile = [0; MOST_ROWS / 64];
    for (place, candidates) in inner.chain(outer) {
        let joined = |row: usize| {
            let mut set = neighbours[row];
            set.iter_mut().zip(around_tile).filter(|_| place % TILE > 0).for_each(|(word, more)| *word |= more);
            set[row / 64] &= !bit(row);
            set
        };
        let best = (0..candidates).min_by_key(|&at| joined(left[at]).map(u64::count_ones).iter().sum::<u32>());
        let pivot = left.remove(best.expect("a row is left"));
        (around_tile, position[pivot]) = (joined(pivot), place);
        let later = neighbours[pivot];
        for &row in left.iter().filter(|&&row| later[row / 64] & bit(row) != 0) {
            neighbours[row].iter_mut().zip(later).for_each(|(word, more)| *word |= more);
            neighbours[row][pivot / 64] &= !bit(pivot);
        }
    }
    position
}

/// The factor's pattern in tiles, and the program so far.
struct Writer {
    /// Each tile column's rows under the diagonal, ascending.
    below: Vec<Vec<usize>>,
    /// By column and row.
    numbers: Vec<Vec<Option<u16>>>,
    /// Whether each tile holds a value yet.
    is_set: Vec<bool>,
    program: Inversion,
}

impl Writer {
    /// `links` are pairs of tile rows.
    fn new(count: usize, links: impl Iterator<Item = [usize; 2]>) -> Self {
        let mut linked: Vec<Vec<bool>> = (0..count).map(|j| (0..count).map(|i| i == j).collect()).collect();
        links.for_each(|[i, j]| linked[i.min(j)][i.max(j)] = true);
        let (given, mut below) = (linked.clone(), Vec::<Vec<usize>>::new());
        let (mut numbers, mut is_set) = (vec![vec![None; count]; count], Vec::new());
        for j in 0..count {
            let rows: Vec<usize> = (j + 1..count).filter(|&i| linked[j][i]).collect();
            rows.iter().for_each(|&i| linked[rows[0]][i] = true);
            for &i in [j].iter().chain(&rows) {
                numbers[j][i] = Some(is_set.len() as u16);
                is_set.push(given[j][i]);
            }
            below.push(rows);
        }
        let given = (0..is_set.len() as u16).filter(|&tile| is_set[usize::from(tile)]).collect();
        Self { below, numbers, is_set, program: Inversion { given, ..Inversion::default() } }
    }

    fn tile(&self, i: usize, j: usize) -> u16 {
        self.numbers[i.min(j)][i.max(j)].expect("within the pattern")
    }

    /// The first of some tiles outside the pattern.
    fn spare(&mut self, count: usize) -> u16 {
        self.is_set.extend(std::iter::repeat_n(false, count));
        (self.is_set.len() - count) as u16
    }

    fn subtract(&mut self, pass: usize, target: u16, pairs: &[[u16; 2]], transposed: bool) {
        if pairs.is_empty() {
            return;
        }
        let (first, keeps) = (self.program.pairs.len() as u32, self.is_set[usize::from(target)]);
        self.is_set[usize::from(target)] = true;
        self.program.pairs.extend_from_slice(pairs);
        let pass = &mut self.program.passes[pass];
        pass.flops += (2 * TILE.pow(3) * pairs.len()) as f64;
        pass.steps.push(TileStep::Subtract { target, pairs: first..first + pairs.len() as u32, keeps, transposed });
    }

    /// The same from zero.
    fn replace(&mut self, pass: usize, target: u16, pair: [u16; 2], transposed: bool) {
        self.is_set[usize::from(target)] = false;
        self.subtract(pass, target, &[pair], transposed);
    }

    /// Factors some columns, from the left, and updates those after them. Returns their `TileStep::Root`s' inverses.
    fn eliminate(&mut self, pass: usize, columns: Range<usize>) -> Vec<u16> {
        let (mut inverses, mut pairs) = (Vec::new(), Vec::new());
        for j in columns.start..self.below.len() {
            let (pivot, inverse) = (self.tile(j, j), columns.contains(&j).then(|| self.spare(2)));
            for i in [j].into_iter().chain(self.below[j].clone()) {
                let earlier = &self.numbers[columns.start..columns.end.min(j)];
                pairs.clear();
                pairs.extend(earlier.iter().filter_map(|column| Some([column[i]?, column[j]?])));
                let target = self.tile(i, j);
                self.subtract(pass, target, &pairs, false);
                match inverse {
                    Some(inverse) if i == j => {
                        self.program.passes[pass].pivots.push(pivot);
                        self.program.passes[pass].steps.push(TileStep::Root { pivot, inverse });
                    }
                    Some(inverse) => self.replace(pass, target, [target, inverse], false),
                    None => {}
                }
            }
            inverses.extend(inverse);
        }
        inverses
    }

    /// Z_ij = −Σ_k Z_ik M_kj and Z_jj = C⁻ᵀ C⁻¹ − Σ_k Z_kjᵀ M_kj, with the multipliers M = L C⁻¹, in place of L.
    fn invert(&mut self, pass: usize, columns: Range<usize>, inverses: &[u16]) {
        let multipliers = self.spare(self.below.len());
        for (j, &inverse) in columns.zip(inverses).rev() {
            let rows: Vec<(usize, u16)> = self.below[j].iter().copied().zip(multipliers..).collect();
            rows.iter().for_each(|&(k, multiplier)| self.replace(pass, multiplier, [inverse, self.tile(k, j)], true));
            for (at, &(i, _)) in rows.iter().enumerate() {
                let (target, pairs) = (self.tile(i, j), self.row(i, &rows));
                self.is_set[usize::from(target)] = false;
                self.subtract(pass, target, &pairs[..=at], false);
                self.subtract(pass, target, &pairs[at + 1..], true);
            }
            let (target, mut pairs) = (self.tile(j, j), self.row(j, &rows));
            pairs.push([inverse, inverse + 1]);
            self.is_set[usize::from(target)] = false;
            self.subtract(pass, target, &pairs, true);
        }
    }

    /// Row i's tiles in some columns, each with that column's partner.
    fn row(&self, i: usize, columns: &[(usize, u16)]) -> Vec<[u16; 2]> {
        columns.iter().map(|&(k, partner)| [self.tile(i, k), partner]).collect()
    }
}

impl Inversion {
    pub(super) fn new(shape: &Shape) -> Option<Self> {
        let (mut blocks, mut first, mut count) = (Vec::new(), shape.interior, 0);
        for (&rows, side) in shape.sides.iter().zip(1..).take(shape.sides.len() - usize::from(shape.has_dense_side)) {
            if rows > 1 {
                blocks.push(SideBlock {
                    side,
                    rows: first..first + rows,
                    wanted: count..count + rows * (rows + 1) / 2,
                });
                count += rows * (rows + 1) / 2;
            }
            first += rows;
        }
        if shape.rows > MOST_ROWS || blocks.is_empty() {
            return None;
        }
        let triangle = |rows: Range<usize>| rows.clone().flat_map(move |j| (j..rows.end).map(move |i| [i, j]));
        let wanted = || blocks.iter().flat_map(|block| triangle(block.rows.clone()));
        let entries = || shape.entries.iter().map(|entry| entry.map(|row| row as usize));
        let links = || entries().chain(wanted().filter(|[i, j]| i != j));
        let position = positions(shape, links());
        let (inner, count) = (shape.interior.div_ceil(TILE), position.iter().max()? / TILE + 1);
        let mut writer = Writer::new(count, links().map(|link| link.map(|row| position[row] / TILE)));
        if writer.is_set.len() > MOST_TILES {
            return None;
        }
        writer.eliminate(0, 0..inner);
        let inverses = writer.eliminate(1, inner..count);
        writer.invert(1, inner..count, &inverses);

        let at = |i: usize, j: usize| {
            (usize::from(writer.tile(i / TILE, j / TILE)) * TILE * TILE + i.max(j) % TILE * TILE + i.min(j) % TILE)
                as u16
        };
        let entry = |[i, j]: [usize; 2]| at(position[i], position[j]);
        Some(Self {
            tiles: writer.is_set.len(),
            entries: entries().map(entry).collect(),
            diagonal: (0..shape.rows).map(|row| entry([row; 2])).collect(),
            padding: (0..count * TILE)
                .filter(|place| !position.contains(place))
                .map(|place| at(place, place))
                .collect(),
            wanted: wanted().map(entry).collect(),
            blocks,
            ..writer.program
        })
    }
}
