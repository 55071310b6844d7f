//! Block low-rank panels. Under a large front's panel, the rows of each later strip make a *tile*, which is cut to the
//! directions above a tolerance. The front is then updated with the cut tiles, and those are what the record keeps.
//!
//! The product of two tiles has the lesser of their ranks, and less where both are small. So that a pass over the front
//! has enough to do, several panels' products are laid side by side and subtracted as one.

use super::strip::Numbers;
use crate::Result;
use crate::dense::panel::{Pivots, Symmetry};
use crate::dense::{Ledger, count_flops};
use crate::kernels::low_rank::Truncation;
use crate::kernels::number::Number;
use crate::kernels::product::{Finish, Product};
use crate::kernels::simd::dispatch;
use crate::record::TileEntries;
use std::ops::Range;
use std::sync::Arc;

/// The highest rank that is kept.
const MOST_RANK: usize = 80;

/// A tile stays dense unless its two factors have under this share of its entries.
const WORTH_KEEPING: f64 = 0.9;

/// One half of a tile: dense, or −left · right. Both are column-major.
pub struct Factors<T> {
    /// Its rows are filled up with zeros to whole cache lines.
    left: Numbers<T>,
    right: Option<Numbers<T>>,
    stride: usize,
    /// The columns of `left`.
    rank: usize,
    /// Entry k is about the length of the longest row of the terms from k on. A dense tile's are infinite.
    lengths: [f32; MOST_RANK],
}

pub struct Tile<T> {
    /// Of the front.
    pub rows: Range<usize>,
    /// As `Panel::halves`.
    pub halves: [Arc<Factors<T>>; 2],
}

/// A panel that has yet to update some strips.
pub struct TiledPanel<T> {
    pub pivots: usize,
    /// An update leaves out the terms whose entries are all under this.
    pub negligible: f32,
    /// From the last, which has the sketch, to the first. A strip's place thus stays as earlier ones leave.
    pub tiles: Vec<Tile<T>>,
}

/// What one thread cuts and multiplies in.
pub struct TileSpace<T> {
    buffers: [Option<Numbers<T>>; 3],
    lengths: Vec<f32>,
}

impl<T> Default for TileSpace<T> {
    fn default() -> Self {
        Self { buffers: [None, None, None], lengths: Vec::new() }
    }
}

/// Some rows of one half of a panel.
#[derive(Clone, Copy)]
pub struct Source<'a, T> {
    pub entries: &'a [T],
    pub stride: usize,
    pub rows: usize,
    pub cols: usize,
}

impl<T: Number> Source<'_, T> {
    /// Fills each column up with zeros.
    fn copy_to(self, target: &mut [T]) {
        let stride = self.rows.next_multiple_of(T::LINE);
        for (column, source) in target.chunks_exact_mut(stride).zip(self.entries.chunks(self.stride)).take(self.cols) {
            column[stride - T::LINE..].fill(T::ZERO);
            column[..self.rows].copy_from_slice(&source[..self.rows]);
        }
    }
}

impl<T: Number> Factors<T> {
    pub fn dense(source: Source<T>, ledger: &Arc<Ledger>) -> Result<Self> {
        let stride = source.rows.next_multiple_of(T::LINE);
        let mut left = Numbers::zeros(ledger, stride * source.cols)?;
        source.copy_to(&mut left);
        Ok(Self { left, right: None, stride, rank: source.cols, lengths: [f32::INFINITY; MOST_RANK] })
    }

    /// Drops what is left once no row of that is longer than the tolerance.
    pub fn cut(source: Source<T>, tolerance: f64, ledger: &Arc<Ledger>, space: &mut TileSpace<T>) -> Result<Self> {
        let (Source { rows, cols, .. }, TileSpace { buffers: [tile, left, right], lengths }) = (source, space);
        let stride = rows.next_multiple_of(T::LINE);
        let most_rank = MOST_RANK.min((WORTH_KEEPING * (rows * cols) as f64 / (rows + cols) as f64) as usize);
        let (tile, squares) = Numbers::reserve(tile, ledger, stride * (cols + 1))?.split_at_mut(stride * cols);
        let left = Numbers::reserve(left, ledger, stride * MOST_RANK)?;
        let right = Numbers::reserve(right, ledger, cols * MOST_RANK)?;
        source.copy_to(tile);
        let rank = Truncation { tile, stride, tolerance, most_rank, left, right, lengths, squares }.run();
        count_flops((6 * T::PARTS.pow(2) * rows * cols * lengths.len()) as f64);
        let Some(rank) = rank else { return Self::dense(source, ledger) };
        let lengths = std::array::from_fn(|k| if k < rank { lengths[k] } else { 0.0 });

        let right_stride = rank.next_multiple_of(T::LINE);
        let mut kept_left = Numbers::zeros(ledger, stride * rank)?;
        let mut kept_right = Numbers::zeros(ledger, right_stride * cols)?;
        kept_left[..stride * rank].copy_from_slice(&left[..stride * rank]);
        for (k, row) in right.chunks_exact(cols).take(rank).enumerate() {
            kept_right[k..].iter_mut().step_by(right_stride).zip(row).for_each(|(kept, &entry)| *kept = entry);
        }
        Ok(Self { left: kept_left, right: Some(kept_right), stride, rank, lengths })
    }

    /// The numbers that stand for a tile of this shape.
    pub fn kept(&self, rows: usize, cols: usize) -> usize {
        self.rank * if self.right.is_some() { rows + cols } else { rows }
    }

    /// The leading columns of `left` that a product with another tile needs.
    fn rank_beside(&self, other: &Self, negligible: f32) -> usize {
        match self.right {
            Some(_) => self.lengths[..self.rank].partition_point(|length| length * other.lengths[0] > negligible),
            None => self.rank,
        }
    }

    fn right_stride(&self) -> usize {
        self.rank.next_multiple_of(T::LINE)
    }

    /// A symmetric panel's upper half, which is the lower one times the pivots' signs and 2×2 blocks.
    pub fn upper(self: &Arc<Self>, pivots: &Pivots, symmetry: Symmetry, ledger: &Arc<Ledger>) -> Result<Arc<Self>> {
        if pivots.negatives.is_empty() && pivots.pairs.is_empty() && !symmetry.conjugates::<T>() {
            return Ok(self.clone());
        }
        let copy = |numbers: &Numbers<T>| -> Result<Numbers<T>> {
            let mut copy = Numbers::zeros(ledger, numbers.len())?;
            copy.copy_from_slice(numbers);
            Ok(copy)
        };
        let (left, right) = (copy(&self.left)?, self.right.as_ref().map(copy).transpose()?);
        let mut upper = Self { left, right, ..**self };
        match &mut upper.right {
            Some(right) => {
                pivots.to_upper(symmetry, right, self.right_stride());
                symmetry.mirror_all(&mut upper.left);
            }
            None => pivots.to_upper(symmetry, &mut upper.left, self.stride),
        }
        if !pivots.pairs.is_empty() {
            upper.follow_right();
        }
        Ok(Arc::new(upper))
    }

    /// Mends `lengths` once the rows of `right` are no longer of length 1.
    fn follow_right(&mut self) {
        let Some(right) = self.right.as_ref().filter(|_| self.rank > 0) else { return };
        let mut squares = [0.0; MOST_RANK];
        for column in right.chunks(self.right_stride()) {
            squares
                .iter_mut()
                .zip(column)
                .for_each(|(sum, entry)| *sum += (*entry * entry.conjugate()).real_part() as f32);
        }
        let mut longest = 0f32;
        for k in (0..self.rank).rev() {
            longest = longest.max(self.lengths[k] * squares[k].sqrt());
            self.lengths[k] = longest;
        }
    }

    pub fn entries(&self) -> TileEntries<'_, T> {
        let right = self.right.as_ref().map(|right| (&right[..], self.right_stride()));
        TileEntries { left: (&self.left, self.stride), right, rank: self.rank }
    }
}

/// target = −A Bᵀ, where A has this many rows, a whole number of cache lines.
///
/// # Safety
/// A and B have these shapes.
unsafe fn negated_product<T: Number>(target: &mut [T], [a, b]: [(&[T], usize); 2], [rows, cols, depth]: [usize; 3]) {
    let factors = [a, b].map(|(entries, stride)| (entries.as_ptr(), stride));
    let product = Product::subtracting((target[..rows * cols].as_mut_ptr(), rows), factors, [rows, cols, depth]);
    count_flops((2 * T::PARTS.pow(2) * rows * cols * depth) as f64);
    // SAFETY: the caller answers for A and B, and the target's length was checked above.
    unsafe { dispatch(&mut Product { finish: Finish::Replace(-1.0), ..product }) };
}

/// Subtracts the panels' products from one half of a strip, whose tile has this `place` in each. `target` starts at the
/// strip's diagonal, and has a cache line after its last column.
pub fn update_strip<T: Number>(
    panels: &[TiledPanel<T>],
    place: usize,
    half: usize,
    (target, target_stride): (&mut [T], usize),
    ledger: &Arc<Ledger>,
    TileSpace { buffers: [lefts, rights, middle], .. }: &mut TileSpace<T>,
) -> Result<()> {
    let Some(first) = panels.first() else { return Ok(()) };
    let columns = first.tiles[place].rows.clone();
    let longest = first.tiles[..=place].iter().map(|tile| tile.halves[0].stride).max().unwrap_or(0);
    let room = longest * MOST_RANK * panels.len();
    let (lefts, rights) = (Numbers::reserve(lefts, ledger, room)?, Numbers::reserve(rights, ledger, room)?);
    let middle = Numbers::reserve(middle, ledger, MOST_RANK * MOST_RANK)?;
    for row_place in (0..=place).rev() {
        let rows = first.tiles[row_place].rows.clone();
        let strides = [row_place, place].map(|place| first.tiles[place].halves[0].stride);
        let corner = &mut target[rows.start - columns.start..];
        assert!(corner.len() >= (columns.len() - 1) * target_stride + strides[0]);
        let mut subtract = |a: &[T], b: &[T], depth: usize| {
            assert!(a.len() >= strides[0] * depth && b.len() >= strides[1] * depth);
            let lower = row_place == place;
            let factors = [(a.as_ptr(), strides[0]), (b.as_ptr(), strides[1])];
            let shape = [rows.len(), columns.len(), depth];
            let product = Product::subtracting((corner.as_mut_ptr(), target_stride), factors, shape);
            count_flops((if lower { 1 } else { 2 } * T::PARTS.pow(2) * shape.iter().product::<usize>()) as f64);
            // SAFETY: the lengths were checked above, and A is zero beyond its rows.
            unsafe { dispatch(&mut Product { lower, ..product }) };
        };
        let mut depth = 0;
        for panel in panels {
            let pair = [&*panel.tiles[row_place].halves[half], &*panel.tiles[place].halves[1 - half]];
            let ranks = [0, 1].map(|side| pair[side].rank_beside(pair[1 - side], panel.negligible));
            if ranks.contains(&0) {
                continue;
            }
            // The side with the lesser rank lends its left factor as it is, and the other takes the rest of the product.
            let low = usize::from(pair[0].right.is_none() || pair[1].right.is_some() && ranks[1] < ranks[0]);
            let (lender, taker, rank) = (pair[low], pair[1 - low], ranks[low]);
            let Some(lender_right) = &lender.right else {
                subtract(&pair[0].left, &pair[1].left, panel.pivots);
                continue;
            };
            let sides = [&mut lefts[strides[0] * depth..], &mut rights[strides[1] * depth..]];
            sides[low][..lender.stride * rank].copy_from_slice(&lender.left[..lender.stride * rank]);
            let mut weights = (&lender_right[..], lender.right_stride());
            // SAFETY: each factor has its stride's rows, and no rank is above the most.
            unsafe {
                let mut inner = panel.pivots;
                if let Some(right) = &taker.right {
                    let (height, right) = (rank.next_multiple_of(T::LINE), (&right[..], taker.right_stride()));
                    negated_product(middle, [weights, right], [height, ranks[1 - low], panel.pivots]);
                    (weights, inner) = ((&*middle, height), ranks[1 - low]);
                }
                negated_product(sides[1 - low], [(&taker.left, taker.stride), weights], [taker.stride, rank, inner]);
            }
            depth += rank;
        }
        if depth > 0 {
            subtract(lefts, rights, depth);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::simd::on_each_isa;
    use crate::random::uniform;

    /// Column-major. A smooth kernel between two runs of points that lie this far apart, or noise if there is no gap.
    fn entries<T: Number>(rows: usize, cols: usize, gap: Option<f64>) -> Vec<T> {
        let entry = |at: usize| match gap {
            Some(gap) => (gap + (at % rows) as f64 / rows as f64 + (at / rows) as f64 / cols as f64).recip(),
            None => uniform(at as u64, 3) - 0.5,
        };
        // A complex entry gets a phase that changes smoothly too.
        let turn = |at: usize| if T::COMPLEX { 0.01 * (at % rows + 2 * (at / rows)) as f64 } else { 0.0 }.sin_cos();
        (0..rows * cols).map(|at| T::from_parts([turn(at).1, turn(at).0].map(|part| part * entry(at)))).collect()
    }

    /// Tiles of every kind update a strip as their own entries would, to the tolerance.
    fn products_match<T: Number>(tolerance: f64) {
        let (ledger, space) = (&Ledger::new(usize::MAX), &mut TileSpace::default());
        let blocks =
            [(250..254, None), (167..250, Some(3.0)), (137..167, None), (41..137, Some(0.05)), (0..41, Some(0.5))];
        for cols in [1, 33, 96, 110] {
            let sources = blocks.each_ref().map(|(rows, gap)| entries::<T>(rows.len(), cols, *gap));
            let mut panel = || {
                let tile = |((rows, _), entries): (&(Range<usize>, Option<f64>), &Vec<T>)| {
                    let source = Source { entries, stride: rows.len(), rows: rows.len(), cols };
                    let factors = Arc::new(Factors::cut(source, tolerance, ledger, space).unwrap());
                    Tile { rows: rows.clone(), halves: [factors.clone(), factors] }
                };
                TiledPanel {
                    pivots: cols,
                    negligible: tolerance as f32,
                    tiles: blocks.iter().zip(&sources).map(tile).collect(),
                }
            };
            let panels = [panel(), panel()];
            let ranks: Vec<_> = panels[0].tiles.iter().map(|tile| tile.halves[0].rank).collect();
            assert!(cols == 1 || ranks[1] < ranks[3] && ranks[3] < 16 && ranks[2] == cols, "{ranks:?}");
            for (place, (columns, _)) in blocks.iter().enumerate().skip(1) {
                let (stride, mut strip) = (272, vec![T::ZERO; 272 * columns.len() + T::LINE]);
                update_strip(&panels, place, 0, (&mut strip, stride), ledger, space).unwrap();
                for ((rows, _), source) in blocks.iter().zip(&sources).take(place + 1) {
                    for (i, j) in
                        rows.clone().flat_map(|i| (columns.start..columns.end.min(i + 1)).map(move |j| (i, j)))
                    {
                        let left = source[i - rows.start..].iter().step_by(rows.len());
                        let right = sources[place][j - columns.start..].iter().step_by(columns.len());
                        let product = left.zip(right).fold(T::Wide::ZERO, |sum, (a, b)| sum + a.widen() * b.widen());
                        let found = strip[i - columns.start + (j - columns.start) * stride].widen();
                        let error = (found + product + product).modulus();
                        assert!(error < 300.0 * tolerance, "({i}, {j}) is off by {error}");
                    }
                }
            }
        }
    }

    #[test]
    fn an_update_leaves_out_negligible_terms_alone() {
        const NEGLIGIBLE: f64 = 1e-8;
        let (ledger, space) = (&Ledger::new(usize::MAX), &mut TileSpace::default());
        let [whole, shortened] = [0.0, NEGLIGIBLE as f32].map(|negligible| {
            let tiles = [(96..192, 0.1), (0..96, 0.3)].map(|(rows, gap)| {
                let entries: Vec<f64> = entries::<f64>(96, 96, Some(gap)).iter().map(|entry| 1e-3 * entry).collect();
                let source = Source { entries: &entries, stride: 96, rows: 96, cols: 96 };
                let factors = Arc::new(Factors::cut(source, 1e-11, ledger, space).unwrap());
                Tile { rows, halves: [factors.clone(), factors] }
            });
            let panel = TiledPanel { pivots: 96, negligible, tiles: tiles.into() };
            let mut strip = vec![0.0; 192 * 96 + f64::LINE];
            update_strip(&[panel], 1, 0, (&mut strip, 192), ledger, space).unwrap();
            strip
        });
        let error = whole.iter().zip(shortened).fold(0.0, |most, (a, b)| (a - b).abs().max(most));
        assert!((1e-6 * NEGLIGIBLE..2.0 * NEGLIGIBLE).contains(&error), "{error:e}");
    }

    #[test]
    fn cut_tiles_update_a_strip() {
        on_each_isa(|| {
            products_match::<f32>(1e-4);
            products_match::<f64>(1e-7);
            products_match::<crate::kernels::number::c64>(1e-7);
        });
    }
}
