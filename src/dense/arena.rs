//! The memory of fronts and factors.
//!
//! A page fault costs several times as much as filling the page, and a general allocator returns large blocks to the
//! system, clears them, and leaves holes that it cannot join. An arena keeps its pages for as long as a setup runs, and
//! moves those of its holes to where a large block needs them. So each page is faulted once, and few lie idle.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Memory is taken, moved and returned in these units.
const UNIT: usize = 1 << 16;

/// Moves take time, and a process may have only so many mappings. So holes stay where they are while they are under
/// the first of these shares of the arena together, or under the second each.
const LEAST_SHARES: [usize; 2] = [8, 1024];

/// Addresses are reserved this many at a time, so that blocks can span units.
const RESERVE: usize = 32 << 20;

/// Blocks start on cache lines.
const LINE: usize = 64;

/// Threads take these in turn, so that a block is mostly reused by the core that has it in its cache.
static ARENAS: [Mutex<Arena>; 16] = [const { Mutex::new(Arena([Heap::new(), Heap::new()])) }; 16];

/// The setups that are running.
static HOLDS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static OWN: usize = {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        THREADS.fetch_add(1, Relaxed) % ARENAS.len()
    };
}

fn lock(number: usize) -> MutexGuard<'static, Arena> {
    ARENAS[number].lock().unwrap_or_else(PoisonError::into_inner)
}

/// How long a block lives. The two kinds lie apart, so that brief blocks leave whole units behind.
#[derive(Clone, Copy)]
pub enum Life {
    Brief,
    Lasting,
}

/// The memory for one `Life`. All ranges are of addresses that it has mapped.
struct Heap {
    /// Ascending, and never adjacent.
    holes: Vec<Range<usize>>,
    /// Whole units that have not been touched.
    reserved: Range<usize>,
    /// The bytes in blocks and holes.
    bytes: usize,
    /// Where one of the system's mappings may end, and another start.
    seams: BTreeSet<usize>,
}

struct Arena([Heap; 2]);

fn unmap(range: Range<usize>) {
    if !range.is_empty() {
        // SAFETY: the callers give up a range that is theirs, and holds no block.
        unsafe { libc::munmap(range.start as _, range.len()) };
    }
}

/// Fresh pages: anywhere, or in place of the caller's own at `at`.
fn map(at: Option<usize>, bytes: usize) -> usize {
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | at.map_or(0, |_| libc::MAP_FIXED);
    // SAFETY: the mapping replaces no block.
    let start = unsafe { libc::mmap(at.unwrap_or(0) as _, bytes, libc::PROT_READ | libc::PROT_WRITE, kind, -1, 0) };
    assert!(start != libc::MAP_FAILED, "the system has no memory for {} MB more", bytes.div_ceil(1 << 20));
    start as usize
}

/// Fresh units.
fn reserve(bytes: usize) -> Range<usize> {
    let at = map(None, bytes + UNIT);
    let start = at.next_multiple_of(UNIT);
    unmap(at..start);
    unmap(start + bytes..at + bytes + UNIT);
    start..start + bytes
}

/// Gives up units of one mapping. Where the system can, their pages replace those of the untouched units at `to`.
fn move_pages(from: Range<usize>, to: usize) {
    let bytes = from.len();
    #[cfg(target_os = "linux")]
    // SAFETY: both ranges are the arena's, and hold no block.
    if unsafe { libc::mremap(from.start as _, bytes, bytes, libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED, to) }
        != libc::MAP_FAILED
    {
        return;
    }
    unmap(from);
    // A move that fails may have unmapped its target.
    map(Some(to), bytes);
}

impl Heap {
    const fn new() -> Self {
        Self { holes: Vec::new(), reserved: 0..0, bytes: 0, seams: BTreeSet::new() }
    }

    fn add_hole(&mut self, mut range: Range<usize>) {
        let mut place = [self.holes.partition_point(|hole| hole.start < range.start); 2];
        if let Some(before) = self.holes[..place[0]].last().filter(|hole| hole.end == range.start) {
            (range.start, place[0]) = (before.start, place[0] - 1);
        }
        if let Some(after) = self.holes.get(place[1]).filter(|hole| hole.start == range.end) {
            (range.end, place[1]) = (after.end, place[1] + 1);
        }
        self.holes.splice(place[0]..place[1], [range]);
    }

    /// Takes whole units out of the holes that have `least` bytes in them, up to `most` bytes, and returns them by mapping.
    /// It leaves a hole that ends at `spared`.
    fn take_idle(&mut self, least: usize, most: &mut usize, spared: usize) -> Vec<Range<usize>> {
        let mut idle = Vec::new();
        // The highest holes are the least in use.
        for at in (0..self.holes.len()).rev() {
            let Range { start, end } = self.holes[at];
            let last = end - end % UNIT;
            let whole = last.saturating_sub(start.next_multiple_of(UNIT));
            let mut first = last - if end == spared || whole < least { 0 } else { whole.min(*most) };
            if first == last {
                continue;
            }
            (*most, self.bytes) = (*most - (last - first), self.bytes - (last - first));
            self.holes.splice(at..=at, [start..first, last..end].into_iter().filter(|rest| !rest.is_empty()));
            while first < last {
                self.seams.remove(&first);
                let seam = self.seams.range(first..last).next().copied().unwrap_or(last);
                idle.push(std::mem::replace(&mut first, seam)..seam);
            }
        }
        idle
    }

    /// Makes a hole of `bytes`, which none is yet, with the idle pages of this heap and the `other`.
    fn grow(&mut self, bytes: usize, other: &mut Self) {
        let last = self.holes.iter().find(|hole| hole.end == self.reserved.start);
        let mut more = (bytes - last.map_or(0, Range::len)).next_multiple_of(UNIT);
        if more > self.reserved.len() {
            unmap(std::mem::take(&mut self.reserved));
            more = bytes.next_multiple_of(UNIT);
            self.reserved = reserve(more.max(RESERVE));
            self.seams.extend([self.reserved.start, self.reserved.end]);
        }
        let (first, [together, each]) =
            (self.reserved.start, LEAST_SHARES.map(|share| (self.bytes + other.bytes) / share));
        if self.holes.iter().chain(&other.holes).map(Range::len).sum::<usize>() + more > together {
            let (mut wanted, mut to) = (more, first);
            // Large holes first, since each takes a call of the system.
            for least in [more / 4, 0].map(|least| least.max(each).max(4 * UNIT)) {
                for from in [self.take_idle(least, &mut wanted, first), other.take_idle(least, &mut wanted, 0)].concat()
                {
                    self.seams.extend([to, to + from.len()]);
                    move_pages(from.clone(), to);
                    to += from.len();
                }
            }
        }
        (self.reserved.start, self.bytes) = (first + more, self.bytes + more);
        self.add_hole(first..first + more);
    }

    /// The lowest place that fits, which keeps the blocks together.
    fn take(&mut self, bytes: usize, other: &mut Self) -> usize {
        let Some(at) = self.holes.iter().position(|hole| hole.end - hole.start >= bytes) else {
            self.grow(bytes, other);
            return self.take(bytes, other);
        };
        let start = self.holes[at].start;
        self.holes[at].start += bytes;
        if self.holes[at].is_empty() {
            self.holes.remove(at);
        }
        start
    }

    /// Returns to the system what holds no block.
    fn release(&mut self) {
        unmap(std::mem::take(&mut self.reserved));
        self.take_idle(0, &mut self.bytes.clone(), 0).into_iter().for_each(unmap);
        if self.bytes == 0 {
            self.seams.clear();
        }
    }
}

/// Keeps freed pages at hand until it is dropped.
pub struct Hold(());

impl Hold {
    pub fn start() -> Self {
        HOLDS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        HOLDS.fetch_sub(1, Relaxed);
        (0..ARENAS.len()).for_each(|number| lock(number).0.iter_mut().for_each(Heap::release));
    }
}

/// Numbers in an arena. At first they are zeros, or what earlier blocks held.
pub struct Block {
    start: usize,
    bytes: usize,
    arena: u8,
    life: Life,
}

impl Block {
    pub fn new(bytes: usize, life: Life) -> Self {
        let (arena, bytes) = (OWN.with(|own| *own), bytes.max(1).next_multiple_of(LINE));
        let start = match (&mut lock(arena).0, life) {
            ([own, other], Life::Brief) | ([other, own], Life::Lasting) => own.take(bytes, other),
        };
        Self { start, bytes, arena: arena as u8, life }
    }

    /// Gives back all but the first `bytes`.
    pub fn truncate(&mut self, bytes: usize) {
        let bytes = bytes.next_multiple_of(LINE);
        if bytes < self.bytes {
            let heap = &mut lock(self.arena.into()).0[self.life as usize];
            heap.add_hole(self.start + bytes..self.start + std::mem::replace(&mut self.bytes, bytes));
            if HOLDS.load(Relaxed) == 0 {
                heap.release();
            }
        }
    }

    /// Valid for the block's bytes, while it lives.
    #[inline]
    pub fn start<T>(&self) -> *mut T {
        self.start as _
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.truncate(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::uniform;

    #[test]
    fn blocks_keep_their_contents_while_pages_move_and_all_pages_return() {
        let (mut heaps, mut blocks) = ([Heap::new(), Heap::new()], Vec::<(Range<usize>, u8)>::new());
        // SAFETY: the range is a live block's.
        let bytes =
            |range: &Range<usize>| unsafe { std::slice::from_raw_parts_mut(range.start as *mut u8, range.len()) };
        for step in 0..330 {
            if step < 300 {
                let size = (2f64.powf(24.0 * uniform(step, 0)) as usize).next_multiple_of(LINE);
                let [own, other] = heaps.get_disjoint_mut([step as usize % 2, 1 - step as usize % 2]).unwrap();
                let start = own.take(size, other);
                blocks.push((start..start + size, step as u8));
                bytes(&(start..start + size)).fill(step as u8);
            }
            if step >= 30 {
                let (range, mark) = blocks.swap_remove((uniform(step, 1) * blocks.len() as f64) as usize);
                assert!(bytes(&range).iter().step_by(LINE).all(|&byte| byte == mark));
                heaps[usize::from(mark % 2)].add_hole(range);
            }
        }
        heaps.iter_mut().for_each(Heap::release);
        assert!(heaps.iter().all(|heap| heap.holes.is_empty() && heap.reserved.is_empty() && heap.bytes == 0));
    }
}
