//! The strict triangles of a thread's rows, in single precision, and the sweeps through them.
//!
//! Both triangles are kept by their later index: L by rows, and U by columns. A sweep *gathers* through one, and *scatters*
//! through the other, so it reads each once. A symmetric matrix has one for both, and Aᵀ exchanges them.

use super::super::entry::Entry;
use crate::kernels::simd::{Kernel, Simd, Value, dispatch, prefetch, widened};

/// A triangle while it is built: blocks of `size` × `size` entries, row by row, each with the earlier of its two nodes.
pub struct Blocks {
    pub size: usize,
    /// Where each node's blocks end.
    pub ends: Vec<usize>,
    pub nodes: Vec<u32>,
    pub values: Vec<f32>,
}

impl Blocks {
    pub fn with_room(size: usize, nodes: usize, blocks: usize) -> Self {
        let values = Vec::with_capacity(blocks * size * size + PADDING);
        Self { size, ends: Vec::with_capacity(nodes), nodes: Vec::with_capacity(blocks), values }
    }

    fn ranges(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        std::iter::once(&0).chain(&self.ends).zip(&self.ends).map(|(&start, &end)| start..end)
    }

    /// Takes U by rows, and gives it by columns.
    pub fn transposed(&self) -> Self {
        let (size, mut ends) = (self.size, vec![0; self.ends.len() + 1]);
        self.nodes.iter().for_each(|&node| ends[node as usize + 1] += 1);
        (1..ends.len()).for_each(|node| ends[node] += ends[node - 1]);
        let (mut nodes, mut values) = (vec![0; self.nodes.len()], vec![0.0; self.values.len()]);
        for (range, row) in self.ranges().zip(0..) {
            for from in range {
                let to = &mut ends[self.nodes[from] as usize];
                nodes[*to] = row;
                if size == 1 {
                    values[*to] = self.values[from];
                } else {
                    for (i, j) in (0..size).flat_map(|i| (0..size).map(move |j| (i, j))) {
                        values[(*to * size + j) * size + i] = self.values[(from * size + i) * size + j];
                    }
                }
                *to += 1;
            }
        }
        ends.pop();
        Self { size, ends, nodes, values }
    }

    /// Makes it ready for `BlockSweep`.
    pub fn finished(mut self) -> Self {
        assert!(self.ranges().zip(0..).all(|(range, own)| self.nodes[range].iter().all(|&node| node < own)));
        assert_eq!(self.values.len(), self.nodes.len() * self.size * self.size);
        self.values.extend([0.0; PADDING]);
        self
    }

    pub fn bytes(&self) -> usize {
        8 * self.ends.len() + 4 * (self.nodes.len() + self.values.len())
    }
}

/// The pairs by which the reading is fetched ahead.
const AHEAD: isize = 96;

/// A block's row is read as four numbers, whatever its length.
const PADDING: usize = 2;

/// Marks the last pair of a row in its first column, and the first pair in its second. A loop that ends by these has one
/// branch to mispredict, where a counted one would be unrolled into two.
const MARK: u32 = 1 << 31;

#[derive(Clone, Copy)]
struct Pair {
    columns: [u32; 2],
    values: [f32; 2],
}

impl Pair {
    #[inline(always)]
    fn column(&self, k: usize) -> usize {
        (self.columns[k] & !MARK) as usize
    }
}

/// A triangle of single entries.
pub struct Points {
    /// Each row's entry beside the diagonal. Its term waits for the row before, so it goes through a register.
    near: Vec<f32>,
    /// At least one for each row, filled up with zeros.
    pairs: Vec<Pair>,
}

impl Points {
    pub fn with_room(rows: usize, entries: usize) -> Self {
        Self { near: Vec::with_capacity(rows), pairs: Vec::with_capacity(entries / 2 + rows) }
    }

    /// Adds a row, whose columns ascend to below its own.
    #[inline(always)]
    pub fn push(&mut self, columns: &[u32], values: &[f32]) {
        let row = self.near.len() as u32;
        let has_near = columns.last().is_some_and(|&last| last + 1 == row);
        self.near.push(if has_near { values[columns.len() - 1] } else { 0.0 });
        let (count, first) = (columns.len() - usize::from(has_near), self.pairs.len());
        if count == 0 {
            self.pairs.push(Pair { columns: [row.saturating_sub(2); 2], values: [0.0; 2] });
        }
        for at in (0..count).step_by(2) {
            let next = (at + 1).min(count - 1);
            assert!(columns[at].max(columns[next]) + 1 < row);
            let second = if next > at { values[next] } else { 0.0 };
            self.pairs.push(Pair { columns: [columns[at], columns[next]], values: [values[at], second] });
        }
        self.pairs[first].columns[1] |= MARK;
        self.pairs.last_mut().expect("every row has a pair").columns[0] |= MARK;
    }

    pub fn of_blocks(blocks: &Blocks) -> Self {
        let mut this = Self::with_room(blocks.ends.len(), blocks.nodes.len());
        blocks.ranges().for_each(|range| this.push(&blocks.nodes[range.clone()], &blocks.values[range]));
        this
    }

    pub fn entries(&self) -> usize {
        self.near.len() + 2 * self.pairs.len()
    }

    pub fn bytes(&self) -> usize {
        4 * self.near.len() + size_of_val(&self.pairs[..])
    }
}

/// The vectors of a sweep, on one thread's rows. With D for the inverse of the `weights`:
///
/// - Forward, `x` holds b and becomes (D + L)⁻¹ b. `sums` becomes D x, and `residual` becomes −U x.
/// - Backward, `x` holds z and becomes (D + U)⁻¹ (sums − L z), which uses `sums` up.
pub struct Vectors<'a, E> {
    pub x: &'a mut [E],
    pub sums: &'a mut [E],
    pub residual: &'a mut [E],
}

/// A sweep through single entries. Going forward, `input` gives b, and `sums` is multiplied by `scale`.
#[inline(always)]
pub fn sweep_points<E: Entry, const BACK: bool>(
    [gathered, scattered]: [&Points; 2],
    weights: &[f32],
    input: impl Fn(usize) -> E,
    scale: f64,
    Vectors { x, sums, residual }: Vectors<E>,
) {
    let rows = weights.len();
    assert!([gathered.near.len(), scattered.near.len(), x.len(), sums.len(), residual.len()] == [rows; 5]);
    if rows == 0 {
        return;
    }
    widened(
        #[inline(always)]
        || {
            let (x, sums, residual) = (x.as_mut_ptr(), sums.as_mut_ptr(), residual.as_mut_ptr());
            let start = |triangle: &Points| {
                triangle.pairs.as_ptr().wrapping_add(if BACK { triangle.pairs.len() - 1 } else { 0 })
            };
            let (mut to_gather, mut to_scatter) = (start(gathered), start(scattered));
            let (step, end) = if BACK { (-1, 1) } else { (1, 0) };
            // SAFETY: the vectors have all the rows. `push` has kept each column within them, and has marked each row's ends.
            unsafe {
                let mut gather = || {
                    prefetch(to_gather.wrapping_offset(step * AHEAD));
                    let mut terms = [E::zeroed(); 2];
                    loop {
                        let pair = &*to_gather;
                        to_gather = to_gather.wrapping_offset(step);
                        terms = [0, 1].map(|k| terms[k].plus((*x.add(pair.column(k))).times(pair.values[k].into())));
                        if pair.columns[end] & MARK != 0 {
                            return terms[0].plus(terms[1]);
                        }
                    }
                };
                let mut scatter = |value: E, into: *mut E| loop {
                    prefetch(to_scatter.wrapping_offset(step * AHEAD));
                    let pair = &*to_scatter;
                    to_scatter = to_scatter.wrapping_offset(step);
                    for k in 0..2 {
                        *into.add(pair.column(k)) =
                            (*into.add(pair.column(k))).minus(value.times(pair.values[k].into()));
                    }
                    if pair.columns[end] & MARK != 0 {
                        return;
                    }
                };
                let near = |triangle: &Points, row: usize| f64::from(*triangle.near.get_unchecked(row));
                // The last row's result, and going back its entry in this row.
                let (mut last, mut coupling) = (E::zeroed(), 0.0);
                if BACK {
                    for row in (0..rows).rev() {
                        let known = gather().plus((*x.add(row.saturating_sub(1))).times(near(gathered, row)));
                        last = (*sums.add(row)).minus(known).minus(last.times(coupling)).times(weights[row].into());
                        (*x.add(row), coupling) = (last, near(scattered, row));
                        scatter(last, sums);
                    }
                    return;
                }
                x.write(E::zeroed());
                residual.write(E::zeroed());
                for (row, &weight) in weights.iter().enumerate() {
                    let sum = input(row).minus(gather()).minus(last.times(near(gathered, row)));
                    last = sum.times(weight.into());
                    (*x.add(row), *sums.add(row)) = (last, sum.times(scale));
                    *residual.add(row.saturating_sub(1)) = last.times(-near(scattered, row));
                    scatter(last, residual);
                }
                *residual.add(rows - 1) = E::zeroed();
            }
        },
    )
}

/// A sweep through blocks of B × B entries, for B from 2 to 4. Its fields are as in `sweep_points`.
pub struct BlockSweep<'a, const B: usize, const BACK: bool> {
    pub triangles: [&'a Blocks; 2],
    /// Each node's inverse block, row by row.
    pub weights: &'a [f32],
    pub is_transposed: bool,
    pub input: &'a [f64],
    pub scale: f64,
    pub vectors: Vectors<'a, f64>,
}

impl<const B: usize, const BACK: bool> BlockSweep<'_, B, BACK> {
    pub fn run(self) {
        let (nodes, Vectors { x, sums, residual }) = (self.weights.len() / (B * B), &self.vectors);
        assert!(self.triangles.iter().all(|triangle| triangle.size == B && triangle.ends.len() == nodes));
        assert!([x.len(), sums.len(), residual.len()] == [B * nodes; 3] && (BACK || self.input.len() >= B * nodes));
        // SAFETY: the lengths were checked above, and the triangles by `finished`.
        unsafe { dispatch(self) }
    }
}

impl<const B: usize, const BACK: bool> Kernel for BlockSweep<'_, B, BACK> {
    type Output = ();

    /// A row of a block times a node's unknowns takes one register. Its last lanes belong to the next node, and are never used.
    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Self { triangles: [gathered, scattered], weights, is_transposed, input, scale, vectors } = self;
        let (x, sums, residual) = (vectors.x.as_mut_ptr(), vectors.sums.as_mut_ptr(), vectors.residual.as_mut_ptr());
        let nodes = gathered.ends.len();
        let blocks = |triangle: &Blocks, node: usize| {
            node.checked_sub(1).map_or(0, |last| triangle.ends[last])..triangle.ends[node]
        };
        for turn in 0..nodes {
            let node = if BACK { nodes - 1 - turn } else { turn };
            // SAFETY: a block's node is an earlier one, so four numbers from its first are within the vectors.
            unsafe {
                let mut terms = [V::Quad::splat(0.0); B];
                for block in blocks(gathered, node) {
                    let known = V::Quad::load(x.add(B * *gathered.nodes.get_unchecked(block) as usize));
                    let values = gathered.values.as_ptr().add(B * B * block);
                    prefetch(values.wrapping_offset(if BACK { -4 * AHEAD } else { 4 * AHEAD }));
                    for (i, term) in terms.iter_mut().enumerate() {
                        *term = term.plus(V::Quad::load(values.add(B * i)), known);
                    }
                }
                let (mut lanes, mut sum) = ([0.0; 4], [0.0; B]);
                for i in 0..B {
                    terms[i].store(lanes.as_mut_ptr());
                    let given = if BACK { *sums.add(B * node + i) } else { *input.get_unchecked(B * node + i) };
                    sum[i] = lanes[..B].iter().fold(given, |rest, lane| rest - lane);
                }
                let (inverse, mut own) = (weights.as_ptr().add(B * B * node), [V::Quad::splat(0.0); B]);
                let [down, across] = if is_transposed { [1, B] } else { [B, 1] };
                for i in 0..B {
                    let term = |j: usize| f64::from(*inverse.add(i * down + j * across)) * sum[j];
                    let value = (1..B).fold(term(0), |value, j| value + term(j));
                    (*x.add(B * node + i), own[i]) = (value, V::Quad::splat(value));
                    if !BACK {
                        (*sums.add(B * node + i), *residual.add(B * node + i)) = (scale * sum[i], 0.0);
                    }
                }
                for block in blocks(scattered, node) {
                    let values = scattered.values.as_ptr().add(B * B * block);
                    let mut term = V::Quad::load(values).mul(own[0]);
                    for (i, &own) in own.iter().enumerate().skip(1) {
                        term = term.plus(V::Quad::load(values.add(B * i)), own);
                    }
                    term.store(lanes.as_mut_ptr());
                    let into =
                        (if BACK { sums } else { residual }).add(B * *scattered.nodes.get_unchecked(block) as usize);
                    for (j, lane) in lanes.iter().enumerate().take(B) {
                        *into.add(j) -= lane;
                    }
                }
            }
        }
    }
}
