//! Runs a chunk's steps: each gathers its rows, calls its kernel, and scatters the result.

use super::batches::Lanes;
use super::blocks::StoredBlock;
use super::complex::ComplexBlock;
use super::entry::Entry;
use crate::kernels::simd::{Kernel, LANES, Simd, Word, dispatch, prefetch, unroll};
use crate::record::{Chunk, Program, Step, Words};
use std::marker::PhantomData;

/// The slots that are fetched ahead.
const AHEAD: usize = 48;

/// How far ahead the list of slots is fetched, in bytes.
const STREAM: usize = 3072;

/// A list in the order in which a sweep takes it.
#[inline(always)]
pub fn in_order<T, const BACK: bool>(list: &[T]) -> impl Iterator<Item = &T> {
    (0..list.len()).map(move |count| &list[if BACK { list.len() - 1 - count } else { count }])
}

/// The work rows that a step needs.
pub fn scratch_rows(step: &Step) -> usize {
    2 * step.size().0
}

/// Runs a chunk on the vector x, with this half of its words. `BACK` runs the transposed steps.
///
/// # Safety
/// All the chunk's slots are within x, and no other thread uses those. `scratch` has `scratch_rows` for each step.
pub unsafe fn run<E: Entry, const BACK: bool>(chunk: &Chunk, half: usize, x: *mut E, scratch: *mut E) {
    let last = chunk.words.len() - 1;
    let (half, other) = (half.min(last), last - half.min(last));
    // SAFETY: a chunk's slots and words are those that its steps' sizes add up to.
    unsafe {
        match (&chunk.words[half], &chunk.words[other]) {
            (Words::Single(a), Words::Single(b)) => {
                dispatch(Steps::<_, E, BACK> { chunk, half, words: [a, b], x, scratch })
            }
            (Words::Double(a), Words::Double(b)) => {
                dispatch(Steps::<_, E, BACK> { chunk, half, words: [a, b], x, scratch })
            }
            _ => unreachable!("both halves have one precision"),
        }
    }
}

/// The block kernels are large, so all their callers share one copy. The shape counts slots.
#[inline(never)]
unsafe fn block<W: Word, E: Entry, const BACK: bool>(
    words: *const W,
    is_complex: bool,
    shape: [usize; 2],
    rows: *mut E,
    cols: Option<*mut E>,
) {
    let (rows, cols) = (rows.cast(), cols.map(<*mut E>::cast));
    // SAFETY: the caller answers for the words and the vectors of this shape.
    unsafe {
        // A real build is spared the compiling of the complex kernel.
        if cfg!(any(complex, test)) && is_complex {
            let shape = shape.map(|slots| slots / 2);
            return match E::WIDTH {
                1 => dispatch(ComplexBlock::<W, 1, BACK> { words, shape, rows, cols }),
                _ => dispatch(ComplexBlock::<W, LANES, BACK> { words, shape, rows, cols }),
            };
        }
        match E::WIDTH {
            1 => dispatch(StoredBlock::<W, 1, BACK> { words, shape, rows, cols }),
            _ => dispatch(StoredBlock::<W, LANES, BACK> { words, shape, rows, cols }),
        }
    }
}

struct Steps<'a, W, E, const BACK: bool> {
    chunk: &'a Chunk,
    half: usize,
    words: [&'a [W]; 2],
    x: *mut E,
    scratch: *mut E,
}

impl<W: Word, E: Entry, const BACK: bool> Kernel for Steps<'_, W, E, BACK> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Simd>(self) {
        let Chunk { steps, slots, .. } = self.chunk;
        let (mut slot, mut word) = if BACK { (slots.len(), self.words[0].len()) } else { (0, 0) };
        for step in in_order::<_, BACK>(steps) {
            let size = step.size();
            if BACK {
                (slot, word) = (slot - size.0, word - size.1);
            }
            // The processor's own prefetching loses track of these short streams beside the words'.
            let ahead = if BACK { -(STREAM as isize) } else { STREAM as isize };
            prefetch(std::ptr::from_ref(step).wrapping_byte_offset(ahead / 4));
            for first in (slot..slot + size.0).step_by(16) {
                prefetch(slots.as_ptr().wrapping_add(first).wrapping_byte_offset(ahead));
            }
            // With a cache line in each slot the vector outgrows the cache, so the next step's first slots are fetched.
            if E::WIDTH > 1 {
                let next = if BACK { &slots[slot.saturating_sub(AHEAD)..slot] } else { &slots[slot + size.0..] };
                next.iter().take(AHEAD).for_each(|&slot| prefetch(self.x.wrapping_add(slot as usize)));
            }
            let (slots, words) = (&slots[slot..][..size.0], self.words.map(|words| words[word..][..size.1].as_ptr()));
            // SAFETY: `run`'s caller answers for the slots and the scratch, and the slices above are the step's own.
            unsafe {
                match *step {
                    Step::Panel { pivots, boundary, is_complex } => {
                        self.panel(slots, words[0], is_complex, pivots as usize, boundary as usize)
                    }
                    Step::Interchange { rows } if self.half == 0 => {
                        let (targets, sources) = slots.split_at(rows as usize);
                        self.gather(if BACK { targets } else { sources }, 0);
                        self.scatter(if BACK { sources } else { targets }, 0);
                    }
                    Step::Interchange { .. } => {}
                    Step::Tile { pivots, ranks, is_complex, .. } => self.tile(
                        slots.split_at(pivots as usize),
                        words[0],
                        is_complex,
                        ranks[self.half].map(usize::from),
                    ),
                    Step::Change { .. } => self.change(slots, words[0]),
                    Step::Batch { ref program, lanes } => self.batch::<V>(slots, words, program, lanes.into()),
                }
            }
            if !BACK {
                (slot, word) = (slot + size.0, word + size.1);
            }
        }
    }
}

/// Visits each slot with its place, four to a turn of the loop.
#[inline(always)]
fn each(slots: &[u32], visit: impl Fn(usize, usize) + Copy) {
    let (fours, rest) = slots.as_chunks::<4>();
    for (turn, &four) in fours.iter().enumerate() {
        unroll!(k < 4 => visit(4 * turn + k, four[k] as usize));
    }
    unroll!(k < 3 => if let Some(&slot) = rest.get(k) { visit(4 * fours.len() + k, slot as usize) });
}

/// Positions count rows of `scratch`. The loops go entry by entry: on many processors that beats the gather instruction.
impl<W: Word, E: Entry, const BACK: bool> Steps<'_, W, E, BACK> {
    #[inline(always)]
    unsafe fn gather(&self, slots: &[u32], position: usize) {
        let (x, rows) = (self.x, self.scratch.wrapping_add(position));
        each(
            slots,
            // SAFETY: the slot is within x, and the scratch has a row for it.
            #[inline(always)]
            |k, slot| unsafe { *rows.add(k) = E::read(x.add(slot)) },
        );
    }

    #[inline(always)]
    unsafe fn scatter(&self, slots: &[u32], position: usize) {
        let (x, rows) = (self.x, self.scratch.wrapping_add(position));
        each(
            slots,
            // SAFETY: as in `gather`.
            #[inline(always)]
            |k, slot| unsafe { *x.add(slot) = E::read(rows.add(k)) },
        );
    }

    #[inline(always)]
    unsafe fn scatter_add(&self, slots: &[u32], position: usize) {
        let (x, rows) = (self.x, self.scratch.wrapping_add(position));
        each(
            slots,
            // SAFETY: as in `gather`.
            #[inline(always)]
            |k, slot| unsafe { *x.add(slot) = E::read(x.add(slot)).plus(*rows.add(k)) },
        );
    }

    /// Whether the first rows of the scratch are zero. A forward sweep skips the steps that its entries do not reach.
    #[inline(always)]
    unsafe fn is_zero(&self, rows: usize) -> bool {
        // SAFETY: the caller has gathered that many.
        unsafe { std::slice::from_raw_parts(self.scratch.cast::<f64>(), rows * E::WIDTH) }.iter().all(|&x| x == 0.0)
    }

    #[inline(always)]
    unsafe fn panel(&self, slots: &[u32], words: *const W, is_complex: bool, pivots: usize, boundary: usize) {
        let (own, others) = slots.split_at(pivots);
        // SAFETY: the scratch has the slots, and the words are a trapezoid of this shape.
        unsafe {
            self.gather(own, 0);
            if BACK {
                self.gather(others, pivots)
            } else if self.is_zero(pivots) {
                return;
            } else {
                self.scratch.add(pivots).write_bytes(0, boundary)
            }
            block::<W, E, BACK>(words, is_complex, [pivots + boundary, pivots], self.scratch, None);
            self.scatter(own, 0);
            if !BACK {
                self.scatter_add(others, pivots);
            }
        }
    }

    #[inline(always)]
    unsafe fn tile(&self, (pivots, rows): (&[u32], &[u32]), words: *const W, is_complex: bool, rank: Option<usize>) {
        let (width, height) = (pivots.len(), rows.len());
        // SAFETY: the scratch has twice the slots, a rank is under both sizes, and the step has these words.
        unsafe {
            let [head, tail, terms] = [0, width, width + height].map(|position| self.scratch.add(position));
            head.write_bytes(0, width + height + rank.unwrap_or(0));
            if BACK {
                self.gather(rows, width)
            } else {
                self.gather(pivots, 0);
                if self.is_zero(width) {
                    return;
                }
            }
            match rank {
                None => block::<W, E, BACK>(words, is_complex, [height, width], tail, Some(head)),
                Some(0) => {}
                Some(rank) => {
                    let mut blocks = [
                        (words, [rank, width], terms, head),
                        (words.add(Words::in_rectangle(rank, width, is_complex)), [height, rank], tail, terms),
                    ];
                    if BACK {
                        blocks.reverse();
                    }
                    for (words, shape, rows, cols) in blocks {
                        block::<W, E, BACK>(words, is_complex, shape, rows, Some(cols));
                    }
                }
            }
            if BACK { self.scatter_add(pivots, 0) } else { self.scatter_add(rows, width) }
        }
    }

    #[inline(always)]
    unsafe fn change(&self, slots: &[u32], words: *const W) {
        let n = slots.len();
        // SAFETY: the scratch has twice the slots, and the words are a square of their size.
        unsafe {
            let (input, output) = (self.scratch, self.scratch.add(n));
            self.gather(slots, 0);
            output.write_bytes(0, n);
            block::<W, E, BACK>(
                words,
                false,
                [n, n],
                if BACK { input } else { output },
                Some(if BACK { output } else { input }),
            );
            self.scatter(slots, n);
        }
    }

    #[inline(always)]
    unsafe fn batch<V: Simd>(&self, slots: &[u32], words: [*const W; 2], program: &Program, lanes: usize) {
        let (own, others) = slots.split_at(match program {
            Program::Leaf(pattern) => pattern.interior * lanes,
            Program::Change(_) => slots.len(),
        });
        let (rows, value) = (self.scratch.cast::<f64>(), PhantomData);
        // SAFETY: the slots are within x, the scratch has twice as many rows, and the words are the program's.
        unsafe {
            if E::WIDTH > 1 {
                // The lanes are the right-hand sides, so the batch's steps go in turn.
                let (count, read) = (slots.len() / lanes, if BACK { slots.len() } else { own.len() } / lanes);
                for lane in 0..lanes {
                    let at = |row: usize| self.x.add(*slots.get_unchecked(row * lanes + lane) as usize);
                    (0..read).for_each(|row| *self.scratch.add(row) = *at(row));
                    if lane + 1 < lanes {
                        (0..count).for_each(|row| prefetch(self.x.add(slots[row * lanes + lane + 1] as usize)));
                    }
                    Lanes::<V, W, true> { words: words.map(|words| words.add(lane)), lanes, rows, value }
                        .run::<BACK>(program);
                    (0..own.len() / lanes).for_each(|row| *at(row) = *self.scratch.add(count + row));
                    for row in own.len() / lanes..if BACK { 0 } else { count } {
                        *at(row) = (*at(row)).plus(*self.scratch.add(count + row));
                    }
                }
                return;
            }
            self.gather(if BACK { slots } else { own }, 0);
            if lanes == 1 {
                Lanes::<f64, W, false> { words, lanes: 1, rows, value: PhantomData }.run::<BACK>(program);
            } else {
                Lanes::<V, W, false> { words, lanes: LANES, rows, value }.run::<BACK>(program);
            }
            self.scatter(own, slots.len());
            if !BACK {
                self.scatter_add(others, slots.len() + own.len());
            }
        }
    }
}
