//! The contributions of eight leaves of one shape at once, one in each SIMD lane, which share all the indexing.

use super::{LEAST_PIVOT, regularized};
use crate::dense::{Matrix, count_flops};
use crate::kernels::simd::{Kernel, LANES, Simd, Value, dispatch, unroll, widened};
use crate::tree::Leaf;
use crate::tree::inversion::{Inversion, Pass, PassPanel, PassStep, SideBlock, TILE};

/// An interior pivot under this share of its diagonal entry leaves the leaf to the plain code.
const LEAST_INTERIOR_PIVOT: f64 = 1e-11;

/// One entry of all the leaves.
type Octet = [f64; LANES];

#[inline(always)]
fn zip(a: Octet, b: Octet, function: impl Fn(f64, f64) -> f64) -> Octet {
    std::array::from_fn(|lane| function(a[lane], b[lane]))
}

/// What an `Inversion` gives for eight leaves.
pub struct Inverted {
    /// The wanted entries of the Schur complements in the first column, and those of their inverses in the second.
    blocks: Matrix,
    is_sure: [bool; LANES],
}

impl Inverted {
    /// Takes leaves with their diagonals, of which the first `count` are different.
    pub fn new(program: &Inversion, lanes: [(&Leaf, &[f64]); LANES], count: usize) -> Self {
        let (shape, [schur, inverse]) = (&lanes[0].0.shape, &program.passes);
        count_flops(count as f64 * (schur.flops + inverse.flops));
        let mut inverted = Self { blocks: Matrix::unset(schur.wanted.len() * LANES, 2), is_sure: [true; LANES] };
        let mut storage =
            Matrix::unset((schur.length.max(inverse.length) + shape.entries.len() + 2 * shape.rows) * LANES, 1);
        widened(
            #[inline(always)]
            || {
                let (given, rest) = storage.column_mut(0).as_chunks_mut().0.split_at_mut(shape.entries.len());
                let (diagonal, rest) = rest.split_at_mut(shape.rows);
                let (floors, values) = rest.split_at_mut(shape.rows);
                interleave(given, lanes.map(|(leaf, _)| &leaf.values[..]));
                interleave(diagonal, lanes.map(|(_, diagonal)| diagonal));
                for (floor, &entry) in floors.iter_mut().zip(&*diagonal) {
                    *floor = entry.map(|entry| LEAST_INTERIOR_PIVOT * entry.abs());
                }
                inverted.run(0, schur, [given, diagonal, floors], values);

                // The Schur complement's diagonal decides the regularization, and so how small the last pivot may be.
                let mut greatest = [0.0; LANES];
                for row in shape.interior..shape.rows {
                    let entry = values[usize::from(schur.diagonal[row])];
                    diagonal[row] = zip(diagonal[row], entry, |given, entry| given + (regularized(entry) - entry));
                    floors[row] = entry.map(|entry| LEAST_PIVOT * regularized(entry).abs());
                    greatest = zip(greatest, floors[row], f64::max);
                }
                floors[..shape.interior].iter_mut().for_each(|floor| *floor = zip(*floor, greatest, f64::min));
                inverted.run(1, inverse, [given, diagonal, floors], values);
            },
        );
        inverted
    }

    /// Runs a pass in `values`, given the leaves' entries, their diagonals, and the least pivot for each row.
    #[inline(always)]
    fn run(&mut self, number: usize, pass: &Pass, [given, diagonal, floors]: [&[Octet]; 3], values: &mut [Octet]) {
        let values = &mut values[..pass.length];
        values[..usize::from(pass.multipliers)].fill([0.0; LANES]);
        for (&entry, &value) in pass.entries.iter().zip(given).chain(pass.diagonal.iter().zip(diagonal)) {
            values[usize::from(entry)] = zip(values[usize::from(entry)], value, |sum, value| sum + value);
        }
        // SAFETY: the pass's entries are all below its length.
        let is_sure = unsafe { dispatch(Execution { pass, floors, values: values.as_mut_ptr().cast() }) };
        self.is_sure.iter_mut().zip(is_sure).for_each(|(so_far, is_sure)| *so_far &= is_sure);
        let blocks: &mut [Octet] = self.blocks.column_mut(number).as_chunks_mut().0;
        blocks.iter_mut().zip(&pass.wanted).for_each(|(copy, &entry)| *copy = values[usize::from(entry)]);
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

#[inline(always)]
fn interleave(target: &mut [Octet], lists: [&[f64]; LANES]) {
    let lists = lists.map(|list| &list[..target.len()]);
    for (at, entry) in target.iter_mut().enumerate() {
        unroll!(lane < LANES => entry[lane] = lists[lane][at]);
    }
}

struct Execution<'a> {
    pass: &'a Pass,
    floors: &'a [Octet],
    values: *mut f64,
}

/// The functions are unsafe because `values` must have all the pass's entries. A panel is `WIDTH` wide.
impl Execution<'_> {
    /// In a block that lies row by row from the entry `first`.
    #[inline(always)]
    fn at<const WIDTH: usize>(&self, first: u16, i: usize, j: usize) -> *mut f64 {
        self.values.wrapping_add((usize::from(first) + i * WIDTH + j) * LANES)
    }

    /// `PassStep::Subtract`, on as many of the target's rows and lanes at a time as the registers hold.
    #[inline(always)]
    unsafe fn subtract<V: Simd, const WIDTH: usize>(&self, target: u16, rows: usize, operands: &[u16], keeps: bool) {
        let width = V::Short::WIDTH;
        let height = if V::HELD >= 32 { TILE } else { LANES / width };
        for part in 0..if V::HELD >= 32 { 1 } else { TILE } {
            let (first, lane) = (part * width / LANES * height, part * width % LANES);
            let operand = |entry: u16| self.at::<1>(entry, 0, 0).wrapping_add(lane);
            let at = |i: usize, j: usize| self.at::<WIDTH>(target, first + i, j).wrapping_add(lane);
            // SAFETY: the program's places lie within the lanes' storage, and `V`'s instructions exist.
            unsafe {
                let zero = V::Short::splat(0.0);
                let (mut sums, mut row) = ([[zero; WIDTH]; TILE], [zero; WIDTH]);
                unroll!(i < TILE => if keeps && i < height && first + i < rows {
                    unroll!(j < WIDTH => sums[i][j] = V::Short::load(at(i, j)));
                });
                for term in operands.chunks_exact(TILE + WIDTH) {
                    unroll!(j < WIDTH => row[j] = V::Short::load(operand(term[TILE + j])));
                    unroll!(i < TILE => if i < height {
                        let weight = V::Short::load(operand(term[first + i]));
                        unroll!(j < WIDTH => sums[i][j] = sums[i][j].minus(weight, row[j]));
                    });
                }
                unroll!(i < TILE => if i < height && first + i < rows {
                    unroll!(j < WIDTH => sums[i][j].store(at(i, j)));
                });
            }
        }
    }

    /// `PassStep::Factor`. Returns 1 in the lanes whose pivots are all above their floors, and 0 in the others.
    #[inline(always)]
    unsafe fn factor<V: Simd, const WIDTH: usize>(&self, panel: PassPanel, pivots: &[u8]) -> V {
        let at = |i: usize, j: usize| self.at::<WIDTH>(panel.first, i, j);
        // SAFETY: the program's places lie within the lanes' storage, and `V`'s instructions exist.
        unsafe {
            let (zero, mut is_sure) = (V::splat(0.0), V::splat(1.0));
            let (mut c, mut w) = ([[zero; WIDTH]; WIDTH], [[zero; WIDTH]; WIDTH]);
            for i in 0..WIDTH {
                for j in 0..=i {
                    let mut entry = V::load(at(i, j));
                    for (&own, &other) in c[i][..j].iter().zip(&c[j]) {
                        entry = entry.minus(own, other);
                    }
                    if j == i {
                        let floor = V::load(self.floors[usize::from(pivots[i])].as_ptr());
                        is_sure = is_sure.mul(entry.zip(floor, |pivot, floor| f64::from(pivot > floor)));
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
                    entry.store(at(i, j));
                }
            }

            for i in WIDTH..WIDTH + usize::from(panel.below) {
                let mut row = [zero; WIDTH];
                unroll!(j < WIDTH => {
                    row[j] = V::load(at(i, j));
                    unroll!(k < WIDTH => if k < j { row[j] = row[j].minus(row[k], c[j][k]) });
                    row[j] = row[j].mul(w[j][j]);
                    row[j].store(at(i, j));
                });
            }
            is_sure
        }
    }

    /// `PassStep::Invert`
    #[inline(always)]
    unsafe fn invert<V: Simd, const WIDTH: usize>(&self, panel: PassPanel) {
        let at = |i: usize, j: usize| self.at::<WIDTH>(panel.first, i, j);
        // SAFETY: the program's places lie within the lanes' storage, and `V`'s instructions exist.
        unsafe {
            let zero = V::splat(0.0);
            let mut w = [[zero; WIDTH]; WIDTH];
            unroll!(i < WIDTH => unroll!(j < WIDTH => if j <= i { w[i][j] = V::load(at(i, j)) }));
            for i in 0..WIDTH + usize::from(panel.below) {
                // The square's rows are W's columns.
                let (mut row, mut product) = ([zero; WIDTH], [zero; WIDTH]);
                unroll!(k < WIDTH => row[k] = if i < WIDTH { w[k][i] } else { V::load(at(i, k)) });
                unroll!(j < WIDTH => {
                    unroll!(k < WIDTH => if k >= j { product[j] = product[j].plus(row[k], w[k][j]) });
                    product[j].store(if i < WIDTH { at(i, j) } else { self.at::<WIDTH>(self.pass.multipliers, i - WIDTH, j) });
                });
            }
        }
    }
}

/// Calls a method of `Execution` with the constant that equals a panel's width.
macro_rules! with_width {
    ($width:expr, $execution:ident.$method:ident $arguments:tt) => {
        match $width {
            1 => $execution.$method::<V, 1> $arguments,
            2 => $execution.$method::<V, 2> $arguments,
            3 => $execution.$method::<V, 3> $arguments,
            _ => $execution.$method::<V, TILE> $arguments,
        }
    };
}

impl Kernel for Execution<'_> {
    type Output = [bool; LANES];

    #[inline(always)]
    unsafe fn run<V: Simd>(self) -> [bool; LANES] {
        let (mut operands, mut pivots) = (&self.pass.operands[..], &self.pass.pivots[..]);
        // SAFETY: the program's places lie within the lanes' storage, and `V`'s instructions exist.
        unsafe {
            let mut is_sure = V::splat(1.0);
            for &step in &self.pass.steps {
                match step {
                    PassStep::Subtract { target, rows, width, terms, keeps } => {
                        let own;
                        (own, operands) = operands.split_at(usize::from(terms) * (TILE + usize::from(width)));
                        with_width!(width, self.subtract(target, rows.into(), own, keeps));
                    }
                    PassStep::Factor(panel) => {
                        is_sure = is_sure.mul(with_width!(panel.width, self.factor(panel, pivots)));
                        pivots = &pivots[panel.width.into()..];
                    }
                    PassStep::Invert(panel) => with_width!(panel.width, self.invert(panel)),
                }
            }
            is_sure.lanes().map(|is_sure| is_sure > 0.0)
        }
    }
}
