//! The inverse on a front's rows, which grows from that on its update's as the panels are undone, the last first.
//!
//! With pivots P, later rows B, and the halves [L; E] and [U; G] of a panel, let W = E L⁻¹ and V = G U⁻¹. Then
//!
//! Z_BP = −Z_BB W,   Z_PB = −Vᵀ Z_BB,   Z_PP = U⁻ᵀ M L⁻¹ − Vᵀ Z_BP   (Erisman and Tinney, 1975).
//!
//! A row of Z is an unknown's, and a column an equation's. Half 0 is Z. With LU half 1 is Zᵀ, so that both products run
//! along the rows that a rank holds. They take twice the flops of the panel's update.

use super::fronts::{Panel, rows_of};
use crate::Result;
use crate::comm::{Comm, Reduce};
use crate::dense::Ledger;
use crate::dense::panel::Symmetry;
use crate::direct::front::{Numbers, stride_for};
use crate::kernels::number::Number;
use crate::kernels::product::Product;
use crate::kernels::simd::{dispatch, widened};
use std::sync::Arc;

/// The columns and the rows of the left factor that a product takes in one pass, so that they stay in the cache.
const DEPTH: usize = 128;
const BAND: usize = 96;

/// Rows are dealt out in turn to the first `ranks` of a group, of which this is `rank`.
#[derive(Clone, Copy)]
pub struct Deal {
    pub rank: usize,
    pub ranks: usize,
}

impl Deal {
    pub const ALONE: Self = Self { rank: 0, ranks: 1 };

    /// How many of the rows before a position this rank holds.
    fn before(self, position: usize) -> usize {
        if self.rank < self.ranks { (position + self.ranks - 1 - self.rank) / self.ranks } else { 0 }
    }

    pub fn holds(self, position: usize) -> bool {
        position % self.ranks == self.rank
    }
}

pub struct Square<T> {
    /// The row whose equation is at each position, and the one whose unknown is.
    pub rows: [Vec<u32>; 2],
    /// The positions before this one have no entries yet.
    pub first: usize,
    pub deal: Deal,
    stride: usize,
    halves: usize,
    entries: Numbers<T>,
}

/// What one thread keeps from front to front.
pub struct Workspace<T> {
    pub ledger: Arc<Ledger>,
    pub symmetry: Symmetry,
    /// `Square::rows`, inverted. Other rows keep whatever they had.
    pub positions: [Vec<u32>; 2],
    numbers: Option<Numbers<T>>,
}

impl<T: Number> Workspace<T> {
    pub fn new(ledger: Arc<Ledger>, symmetry: Symmetry, rows: usize) -> Self {
        Self { ledger, symmetry, positions: [vec![0; rows], vec![0; rows]], numbers: None }
    }

    pub fn look_at(&mut self, square: &Square<T>) {
        for (positions, rows) in self.positions.iter_mut().zip(&square.rows) {
            rows.iter().zip(0..).for_each(|(&row, position)| positions[row as usize] = position);
        }
    }
}

/// C −= A Bᵀ, by blocks of A that stay in the cache.
///
/// # Safety
/// The arguments are those of `Product::subtracting`.
unsafe fn subtract<T: Number>(c: (*mut T, usize), a: (*const T, usize), b: (*const T, usize), shape: [usize; 3]) {
    let [rows, cols, depth] = shape;
    for k in (0..depth).step_by(DEPTH) {
        for top in (0..rows).step_by(BAND) {
            let factors = [(a.0.wrapping_add(top + k * a.1), a.1), (b.0.wrapping_add(k * b.1), b.1)];
            let shape = [BAND.min(rows - top), cols, DEPTH.min(depth - k)];
            // SAFETY: the caller answers for the three blocks.
            unsafe { dispatch(&mut Product::subtracting((c.0.add(top), c.1), factors, shape)) };
        }
    }
}

/// X = −L⁻ᵀ, where the triangle L has its diagonal inverted. X starts as zeros.
fn invert_triangle<T: Number>(x: &mut [T], triangle: &[T], stride: usize, size: usize) {
    widened(
        #[inline(always)]
        || {
            for j in 0..size {
                let (earlier, rest) = x.split_at_mut(j * stride);
                let factor = -triangle[j + j * stride];
                for (k, source) in earlier.chunks_exact(stride).enumerate() {
                    let weight = factor * triangle[j + k * stride];
                    let length = (k + 1).next_multiple_of(T::LINE);
                    rest[..length].iter_mut().zip(&source[..length]).for_each(|(entry, &term)| *entry += weight * term);
                }
                rest[j] = factor;
            }
        },
    );
}

/// The work space of one half of a panel. Each block has a row for each pivot.
struct HalfSpace<'a, T> {
    /// −L⁻ᵀ
    inverse: &'a mut [T],
    /// Wᵀ
    weights: &'a mut [T],
    /// Z_BPᵀ
    transposed: &'a mut [T],
}

impl<T: Number> Square<T> {
    /// For a front's rows in the order of their elimination, of which `first` are pivots. It starts as zeros.
    pub fn new(order: Vec<u32>, first: usize, deal: Deal, space: &Workspace<T>) -> Result<Self> {
        let stride = stride_for::<T>(deal.before(order.len()));
        let halves = space.symmetry.halves();
        let length = if deal.rank < deal.ranks { halves * stride * order.len() } else { 0 };
        let entries = Numbers::zeros(&space.ledger, length)?;
        Ok(Self { rows: [order.clone(), order], first, deal, stride, halves, entries })
    }

    pub fn size(&self) -> usize {
        self.rows[0].len()
    }

    #[inline(always)]
    fn start(&self, half: usize, column: usize) -> usize {
        (half * self.size() + column) * self.stride
    }

    /// An entry in a row that this rank holds.
    #[inline]
    pub fn at(&self, half: usize, row: usize, column: usize) -> T {
        self.entries[self.start(half, column) + row / self.deal.ranks]
    }

    /// Sets a row that this rank holds, in the columns from `first` on.
    pub fn set_row(&mut self, half: usize, row: usize, values: &[T]) {
        let start = self.start(half, self.first) + row / self.deal.ranks;
        self.entries[start..].iter_mut().step_by(self.stride).zip(values).for_each(|(entry, &value)| *entry = value);
    }

    /// Z's entry for two rows, if the front has them and this rank holds it. The workspace must have looked at the square.
    #[inline]
    pub fn find(&self, unknown: u32, equation: u32, space: &Workspace<T>) -> Option<T> {
        let row = space.positions[1][unknown as usize] as usize;
        let column = space.positions[0][equation as usize] as usize;
        let is_here = self.rows[1].get(row) == Some(&unknown) && self.rows[0].get(column) == Some(&equation);
        (is_here && self.deal.holds(row)).then(|| self.at(0, row, column))
    }

    /// Copies the update's entries from the parent, where one rank holds both.
    pub fn inherit(&mut self, parent: &Self, space: &mut Workspace<T>) {
        space.look_at(parent);
        let [equations, unknowns] = space.positions.each_ref().map(|positions| {
            self.rows[0][self.first..].iter().map(|&row| positions[row as usize]).collect::<Vec<u32>>()
        });
        for (half, [rows, columns]) in
            [[&unknowns, &equations], [&equations, &unknowns]][..self.halves].iter().enumerate()
        {
            assert!(rows.iter().all(|&row| (row as usize) < parent.size()));
            for (j, &column) in columns.iter().enumerate() {
                let source = &parent.entries[parent.start(half, column as usize)..][..parent.size()];
                let start = self.start(half, self.first + j) + self.first;
                for (entry, &row) in self.entries[start..].iter_mut().zip(*rows) {
                    // SAFETY: the rows were checked above.
                    *entry = unsafe { *source.get_unchecked(row as usize) };
                }
            }
        }
    }

    /// Undoes the front's panels, given the row in each of their slots, and leaves the workspace looking at the square.
    /// Collective over the group that shares the front.
    pub fn undo(
        &mut self,
        panels: &[Panel<T>],
        rows: &[u32],
        group: Option<&Comm>,
        space: &mut Workspace<T>,
    ) -> Result<()> {
        space.look_at(self);
        for panel in panels.iter().rev() {
            self.undo_panel(panel, rows, group, space)?;
            // An equation keeps its position, and goes back to the row that it came from.
            let positions = &mut space.positions[0];
            let moved: Vec<u32> = rows_of::<T>(panel.targets, rows).map(|target| positions[target as usize]).collect();
            for (source, position) in rows_of::<T>(panel.sources, rows).zip(moved) {
                positions[source as usize] = position;
                self.rows[0][position as usize] = source;
            }
        }
        Ok(())
    }

    fn undo_panel(
        &mut self,
        panel: &Panel<T>,
        rows: &[u32],
        group: Option<&Comm>,
        space: &mut Workspace<T>,
    ) -> Result<()> {
        let Workspace { ledger, symmetry, positions, numbers } = space;
        let width = panel.width();
        let later = self.size() - self.first;
        let stride = stride_for::<T>(width);
        let square = stride * width;
        let block = stride * later;
        let tall = stride_for::<T>(later);
        let length = 2 * (square + 2 * block) + 2 * square + tall * width;
        let mut rest = Numbers::reserve(numbers, ledger, length)?;
        let mut take = |length: usize| rest.split_off_mut(..length).expect("reserved above");
        let mut halves =
            [(); 2].map(|()| HalfSpace { inverse: take(square), weights: take(block), transposed: take(block) });
        let [triangle, corner, under] = [square, square, tall * width].map(take);
        group.map_or(Ok(()), Comm::check)?;
        let sum = |values: &mut [T]| {
            group.inspect(|group| group.reduce_now(Reduce::Sum, bytemuck::cast_slice_mut(values)));
        };
        // The rows that every rank has enter the sum on the first alone.
        let copies = if group.is_some_and(|group| group.rank() > 0) { panel.rows.len() / T::PARTS } else { 0 };

        for (half, HalfSpace { inverse, weights, transposed }) in halves[..self.halves].iter_mut().enumerate() {
            let listed = rows_of::<T>(panel.rows, rows).chain(rows_of::<T>(panel.share, rows));
            let places: Vec<usize> = listed.map(|row| positions[half][row as usize] as usize - self.first).collect();
            // The last half is stored as its conjugate, unless the matrix is Hermitian.
            let conjugates = *symmetry != Symmetry::Hermitian && half + 1 == self.halves;
            if group.is_some() {
                under.fill(T::ZERO);
                transposed.fill(T::ZERO);
            }
            panel.read(half, |row, pivot, entry: T| {
                let entry = if conjugates { entry.conjugate() } else { entry };
                match row.checked_sub(width) {
                    None => triangle[row + pivot * stride] = entry,
                    Some(row) if row < copies => {}
                    Some(row) => under[places[row] + pivot * tall] = entry,
                }
            });
            sum(under);
            inverse.fill(T::ZERO);
            weights.fill(T::ZERO);
            invert_triangle(inverse, triangle, stride, width);
            for top in (0..width).step_by(3 * T::LINE).take_while(|_| later > 0) {
                let a = (inverse[top + top * stride..].as_ptr(), stride);
                let shape = [(3 * T::LINE).min(width - top), later, width - top];
                // SAFETY: the strides are whole cache lines.
                unsafe {
                    subtract((weights[top..].as_mut_ptr(), stride), a, (under[top * tall..].as_ptr(), tall), shape)
                };
            }
            self.find_columns(half, width, (weights, stride), transposed);
            sum(transposed);
        }

        let [lower, upper] = &mut halves;
        let is_mirrored = symmetry.conjugates::<T>();
        if is_mirrored {
            let copy = |target: &mut [T], source: &[T]| {
                target.iter_mut().zip(source).for_each(|(entry, value)| *entry = value.conjugate());
            };
            copy(upper.inverse, lower.inverse);
            copy(upper.weights, lower.weights);
            copy(upper.transposed, lower.transposed);
        }
        let lower = &*lower;
        let upper = if self.halves == 2 || is_mirrored { &*upper } else { lower };
        times_middle(triangle, upper.inverse, stride, &panel.middle);
        corner.fill(T::ZERO);
        let c = (corner.as_mut_ptr(), stride);
        // SAFETY: as above.
        unsafe {
            subtract(c, (triangle.as_ptr(), stride), (lower.inverse.as_ptr(), stride), [width; 3]);
            subtract(c, (upper.weights.as_ptr(), stride), (lower.transposed.as_ptr(), stride), [width, width, later]);
        }
        group.inspect(|group| group.broadcast_now(0, corner));

        self.first -= width;
        // Rounding errors that break the symmetry would grow from front to front.
        let entry = |half: usize, i: usize, j: usize| match *symmetry {
            Symmetry::General if half == 1 => corner[j + i * stride],
            Symmetry::Hermitian if i == j => T::from_real(corner[i + i * stride].real_part()),
            Symmetry::Hermitian | Symmetry::ComplexSymmetric if i < j => symmetry.mirror(corner[j + i * stride]),
            _ => corner[i + j * stride],
        };
        for (half, other) in [upper, lower][..self.halves].iter().enumerate() {
            self.set_pivot_rows(half, width, width, |i, j| entry(half, i, j), 0);
            self.set_pivot_rows(half, width, later, |i, j| other.transposed[i + j * stride], width);
        }
        Ok(())
    }

    /// Z_BP = −Z_BB W in this rank's rows, for the pivots before `first`. Its transpose is written too.
    fn find_columns(&mut self, half: usize, width: usize, (weights, stride): (&[T], usize), transposed: &mut [T]) {
        let own = self.deal.before(self.first)..self.deal.before(self.size());
        // The pivots' rows are still zero, so the product may start at a cache line.
        let top = own.start - own.start % T::LINE;
        let [pivots, later] = [self.first - width, self.first].map(|column| self.start(half, column) + top);
        let entries = self.entries.as_mut_ptr();
        let c = (entries.wrapping_add(pivots), self.stride);
        let a = (entries.wrapping_add(later).cast_const(), self.stride);
        // SAFETY: the columns are padded with zeros to whole cache lines.
        unsafe { subtract(c, a, (weights.as_ptr(), stride), [own.end - top, width, self.size() - self.first]) };
        for row in own {
            let target = &mut transposed[(row * self.deal.ranks + self.deal.rank - self.first) * stride..][..width];
            let source = self.entries[pivots + row - top..].iter().step_by(self.stride);
            target.iter_mut().zip(source).for_each(|(entry, &value)| *entry = value);
        }
    }

    /// Sets this rank's share of the `width` rows from `first` on, in `count` columns that start `skipped` after that.
    #[inline(always)]
    fn set_pivot_rows(
        &mut self,
        half: usize,
        width: usize,
        count: usize,
        entry: impl Fn(usize, usize) -> T,
        skipped: usize,
    ) {
        let Deal { rank, ranks } = self.deal;
        let own = self.deal.before(self.first)..self.deal.before(self.first + width);
        let first_pivot = own.start * ranks + rank - self.first;
        for j in 0..count {
            let start = self.start(half, self.first + skipped + j);
            for (k, target) in self.entries[start..][own.clone()].iter_mut().enumerate() {
                *target = entry(first_pivot + k * ranks, j);
            }
        }
    }
}

/// target = −X M, where M differs from the identity in these entries.
fn times_middle<T: Number>(target: &mut [T], x: &[T], stride: usize, middle: &[(usize, usize, T)]) {
    target.iter_mut().zip(x).for_each(|(entry, &value)| *entry = -value);
    middle.iter().for_each(|&(_, j, _)| target[j * stride..][..stride].fill(T::ZERO));
    for &(i, j, weight) in middle {
        let pairs = target[j * stride..][..stride].iter_mut().zip(&x[i * stride..]);
        pairs.for_each(|(entry, &value)| *entry += -weight * value);
    }
}
