//! The contributions of eight leaves of one shape at once, one in each SIMD lane, which share all the indexing.

use super::{LEAST_PIVOT, regularized};
use crate::dense::{Matrix, count_flops};
use crate::kernels::simd::{Kernel, LANES, Simd, Value, dispatch, unroll};
use crate::tree::Leaf;
use crate::tree::inversion::{Inversion, Pass, SideBlock, TILE, TileStep};

/// An interior pivot under this share of its diagonal entry leaves the leaf to the plain code.
const LEAST_INTERIOR_PIVOT: f64 = 1e-11;

/// One entry of all the leaves.
type Lanes = [f64; LANES];

/// What an `Inversion` gives for eight leaves.
pub struct Inverted {
    /// The wanted entries of the Schur complements in the first column, and those of their inverses in the second.
    blocks: Matrix,
    is_sure: [bool; LANES],
}

impl Inverted {
    /// Takes leaves with their diagonals, of which the first `count` are different.
    pub fn new(program: &Inversion, lanes: [(&Leaf, &[f64]); LANES], count: usize) -> Self {
        let mut storage = Matrix::unset(program.tiles * TILE * TILE * LANES, 1);
        let (values, _) = storage.column_mut(0).as_chunks_mut::<LANES>();
        for &tile in &program.given {
            values[usize::from(tile) * TILE * TILE..][..TILE * TILE].fill([0.0; LANES]);
        }
        let entries = lanes.map(|(leaf, _)| &leaf.values[..program.entries.len()]);
        for (at, &entry) in program.entries.iter().enumerate() {
            values[usize::from(entry)].iter_mut().zip(entries).for_each(|(sum, entries)| *sum += entries[at]);
        }
        for (row, &entry) in program.diagonal.iter().enumerate() {
            values[usize::from(entry)].iter_mut().zip(&lanes).for_each(|(entry, (_, diagonal))| *entry = diagonal[row]);
        }
        program.padding.iter().for_each(|&entry| values[usize::from(entry)] = [1.0; LANES]);

        let mut inverted = Self { blocks: Matrix::unset(program.wanted.len() * LANES, 2), is_sure: [true; LANES] };
        for (at, pass) in program.passes.iter().enumerate() {
            count_flops(count as f64 * pass.flops);
            let execution =
                Execution { pass, pairs: &program.pairs, values: values.as_mut_ptr().cast(), inverts: at == 1 };
            // SAFETY: the program's tiles are all below its count of them.
            let is_sure = unsafe { dispatch(execution) };
            inverted.is_sure.iter_mut().zip(is_sure).for_each(|(so_far, is_sure)| *so_far &= is_sure);
            let blocks: &mut [Lanes] = inverted.blocks.column_mut(at).as_chunks_mut().0;
            blocks.iter_mut().zip(&program.wanted).for_each(|(copy, &entry)| *copy = values[usize::from(entry)]);
        }
        inverted
    }

    /// Whether a leaf had no doubtful pivot.
    pub fn is_sure(&self, lane: usize) -> bool {
        self.is_sure[lane]
    }

    /// Writes a leaf's contribution for one side, `packed`.
    #[inline]
    pub fn write(&self, lane: usize, block: &SideBlock, target: &mut [f64]) {
        for (at, triangle) in target.chunks_exact_mut(block.wanted.len()).enumerate() {
            let entries = &self.blocks.column(at).as_chunks::<LANES>().0[block.wanted.clone()];
            triangle.iter_mut().zip(entries).for_each(|(copy, entry)| *copy = entry[lane % LANES]);
        }
    }
}

struct Execution<'a> {
    pass: &'a Pass,
    pairs: &'a [[u16; 2]],
    values: *mut f64,
    inverts: bool,
}

/// The functions are unsafe because `values` must have all the program's tiles.
impl Execution<'_> {
    #[inline(always)]
    fn at(&self, tile: u16, i: usize, j: usize) -> *mut f64 {
        self.values.wrapping_add(((usize::from(tile) * TILE + i) * TILE + j) * LANES)
    }

    /// `TileStep::Subtract`, on as many of the target's rows and lanes at a time as the registers hold.
    #[inline(always)]
    unsafe fn subtract<V: Simd, const TRANSPOSED: bool>(&self, target: u16, pairs: &[[u16; 2]], keeps: bool) {
        let width = V::Short::WIDTH;
        let height = if V::TILE.0 > 1 { TILE } else { LANES / width };
        for part in 0..if V::TILE.0 > 1 { 1 } else { TILE } {
            let (first, lane) = (part * width / LANES * height, part * width % LANES);
            let at = |tile: u16, i: usize, j: usize| self.at(tile, i, j).wrapping_add(lane);
            unsafe {
                let zero = V::Short::splat(0.0);
                let (mut sums, mut row) = ([[zero; TILE]; TILE], [zero; TILE]);
                unroll!(i < TILE => if keeps && i < height {
                    unroll!(j < TILE => sums[i][j] = V::Short::load(at(target, first + i, j)));
                });
                for &[a, b] in pairs {
                    unroll!(k < TILE => {
                        unroll!(j < TILE => row[j] = V::Short::load(at(b, j, k)));
                        unroll!(i < TILE => if i < height {
                            let weight = V::Short::load(if TRANSPOSED { at(a, k, first + i) } else { at(a, first + i, k) });
                            unroll!(j < TILE => sums[i][j] = sums[i][j].minus(weight, row[j]));
                        });
                    });
                }
                unroll!(i < TILE => if i < height {
                    unroll!(j < TILE => sums[i][j].store(at(target, first + i, j)));
                });
            }
        }
    }

    /// `TileStep::Root`. Returns 1 in the lanes whose pivots are all above the `least`, and 0 in the others.
    #[inline(always)]
    unsafe fn root<V: Simd>(&self, pivot: u16, inverse: u16, least: &[V]) -> V {
        unsafe {
            let (zero, mut is_sure) = (V::splat(0.0), V::splat(1.0));
            let (mut c, mut w) = ([[zero; TILE]; TILE], [[zero; TILE]; TILE]);
            for i in 0..TILE {
                for j in 0..=i {
                    let mut entry = V::load(self.at(pivot, i, j));
                    for (&own, &other) in c[i][..j].iter().zip(&c[j]) {
                        entry = entry.minus(own, other);
                    }
                    if j == i {
                        is_sure = is_sure.mul(entry.zip(least[i], |pivot, least| f64::from(pivot > least)));
                        w[i][i] = entry.map(|pivot| 1.0 / pivot.sqrt());
                    }
                    c[i][j] = entry.mul(w[j][j]);
                }
                for j in 0..i {
                    let mut entry = zero;
                    for k in j..i {
                        entry = entry.minus(c[i][k], w[k][j]);
                    }
                    w[i][j] = entry.mul(w[i][i]);
                }
                for (j, entry) in w[i].iter().enumerate() {
                    entry.mul(V::splat(-1.0)).store(self.at(inverse, i, j));
                    entry.store(self.at(inverse + 1, j, i));
                }
            }
            is_sure
        }
    }
}

impl Kernel for Execution<'_> {
    type Output = [bool; LANES];

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> [bool; LANES] {
        let mut floors = smallvec::SmallVec::<[V; 128]>::new();
        let least = if self.inverts { LEAST_PIVOT } else { LEAST_INTERIOR_PIVOT };
        unsafe {
            for &pivot in &self.pass.pivots {
                for i in 0..TILE {
                    let at = self.at(pivot, i, i);
                    if self.inverts {
                        V::load(at).map(regularized).store(at);
                    }
                    floors.push(V::load(at).map(|entry| least * entry.abs()));
                }
            }
            let (mut floors, mut is_sure) = (&floors[..], V::splat(1.0));
            for step in &self.pass.steps {
                match *step {
                    TileStep::Subtract { target, ref pairs, keeps, transposed } => {
                        let pairs = &self.pairs[pairs.start as usize..pairs.end as usize];
                        match transposed {
                            true => self.subtract::<V, true>(target, pairs, keeps),
                            false => self.subtract::<V, false>(target, pairs, keeps),
                        }
                    }
                    TileStep::Root { pivot, inverse } => {
                        is_sure = is_sure.mul(self.root(pivot, inverse, &floors[..TILE]));
                        floors = &floors[TILE..];
                    }
                }
            }
            is_sure.lanes().map(|is_sure| is_sure > 0.0)
        }
    }
}
