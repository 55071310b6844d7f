//! The reports of eight leaves of one shape at once, one in each SIMD lane, which share all the indexing.

use super::leaf_plan::{Phase, Plan, Step, TILE};
use super::{LEAST_PIVOT, Report, regularized};
use crate::dense::{Matrix, count_flops};
use crate::kernels::simd::{Kernel, LANES, Simd, Value, dispatch, unroll};
use crate::tree::Leaf;

/// An interior pivot under this share of its diagonal entry leaves the leaf to the plain code.
const LEAST_INTERIOR_PIVOT: f64 = 1e-11;

/// One entry of all the leaves.
type Entry = [f64; LANES];

/// One lane's square block.
fn block(values: &[Entry], lane: usize, n: usize, entries: &[u16]) -> Matrix {
    let mut block = Matrix::unset(n, n);
    for (j, entries) in entries.chunks_exact(n).enumerate() {
        let column = block.column_mut(j).iter_mut().zip(entries);
        column.for_each(|(value, &entry)| *value = values[usize::from(entry)][lane % LANES]);
    }
    block
}

impl Plan {
    /// The reports of up to eight leaves with their diagonals, by side; `None` for a leaf with a doubtful pivot.
    pub fn reports(&self, leaves: &[(&Leaf, &[f64])]) -> Vec<Option<Vec<(usize, Report)>>> {
        let mut storage = Matrix::unset(self.tiles * TILE * TILE * LANES, 1);
        let (values, _) = storage.column_mut(0).as_chunks_mut::<LANES>();
        for &tile in &self.given {
            values[usize::from(tile) * TILE * TILE..][..TILE * TILE].fill([0.0; LANES]);
        }
        let lanes: [_; LANES] = std::array::from_fn(|lane| leaves[lane % leaves.len()]);
        for (at, &entry) in self.entries.iter().enumerate() {
            let sums = values[usize::from(entry)].iter_mut().zip(lanes);
            sums.for_each(|(sum, (leaf, _))| *sum += leaf.values[at]);
        }
        for (row, &entry) in self.diagonal.iter().enumerate() {
            values[usize::from(entry)] = lanes.map(|(_, diagonal)| diagonal[row]);
        }
        self.padding.iter().for_each(|&entry| values[usize::from(entry)] = [1.0; LANES]);

        let mut reports: Vec<Vec<_>> = leaves.iter().map(|_| Vec::with_capacity(self.sides.len())).collect();
        let is_sure = self.run(values, leaves.len(), false);
        for (side, n, entries) in &self.sides {
            for (lane, reports) in reports.iter_mut().enumerate() {
                reports.push((*side, Report { diagonal: block(values, lane, *n, entries), ..Report::default() }));
            }
        }
        let is_still_sure = self.run(values, leaves.len(), true);
        for (at, (_, n, entries)) in self.sides.iter().enumerate() {
            for (lane, reports) in reports.iter_mut().enumerate() {
                reports[at].1.outward = block(values, lane, *n, entries);
            }
        }
        let reports = reports.into_iter().enumerate();
        reports.map(|(lane, reports)| (is_sure[lane] && is_still_sure[lane]).then_some(reports)).collect()
    }

    /// Eliminates the interior, or inverts what that leaves. Says for each lane whether all pivots were sure.
    fn run(&self, values: &mut [Entry], leaves: usize, inverts: bool) -> [bool; LANES] {
        assert_eq!(values.len(), self.tiles * TILE * TILE);
        let phase = &self.phases[usize::from(inverts)];
        count_flops(leaves as f64 * phase.flops);
        // SAFETY: the plan's tiles are all below its count of them.
        unsafe { dispatch(Pass { phase, pairs: &self.pairs, values: values.as_mut_ptr().cast(), inverts }) }
    }
}

struct Pass<'a> {
    phase: &'a Phase,
    pairs: &'a [[u16; 2]],
    values: *mut f64,
    inverts: bool,
}

/// The functions are unsafe because `values` must have all the plan's tiles.
impl Pass<'_> {
    #[inline(always)]
    fn at(&self, tile: u16, i: usize, j: usize) -> *mut f64 {
        self.values.wrapping_add(((usize::from(tile) * TILE + i) * TILE + j) * LANES)
    }

    /// `Step::Subtract`, on as many of the target's rows and lanes at a time as the registers hold.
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

    /// `Step::Root`. Returns 1 in the lanes whose pivots are all above the `least`, and 0 in the others.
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

impl Kernel for Pass<'_> {
    type Output = [bool; LANES];

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> [bool; LANES] {
        let mut floors = Vec::<V>::with_capacity(self.phase.pivots.len() * TILE);
        let least = if self.inverts { LEAST_PIVOT } else { LEAST_INTERIOR_PIVOT };
        unsafe {
            for &pivot in &self.phase.pivots {
                for i in 0..TILE {
                    let at = self.at(pivot, i, i);
                    if self.inverts {
                        V::load(at).map(regularized).store(at);
                    }
                    floors.push(V::load(at).map(|entry| least * entry.abs()));
                }
            }
            let (mut floors, mut is_sure) = (&floors[..], V::splat(1.0));
            for step in &self.phase.steps {
                match *step {
                    Step::Subtract { target, ref pairs, keeps, transposed } => {
                        let pairs = &self.pairs[pairs.start as usize..pairs.end as usize];
                        match transposed {
                            true => self.subtract::<V, true>(target, pairs, keeps),
                            false => self.subtract::<V, false>(target, pairs, keeps),
                        }
                    }
                    Step::Root { pivot, inverse } => {
                        is_sure = is_sure.mul(self.root(pivot, inverse, &floors[..TILE]));
                        floors = &floors[TILE..];
                    }
                }
            }
            is_sure.lanes().map(|is_sure| is_sure > 0.0)
        }
    }
}
