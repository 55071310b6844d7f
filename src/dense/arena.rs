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

/// Moves take time, so this share of an arena may lie idle. The brief blocks' pages are soon wanted again, so they leave
/// their heap only from a hole of that size.
const IDLE_SHARE: usize = 8;

/// A process may have only so many mappings, so a hole under this share of the arena stays where it is.
const LEAST_SHARE: usize = 4096;

/// Addresses are reserved this many at a time, so that blocks can span units.
const RESERVE: usize = 32 << 20;

/// Blocks start on cache lines.
const LINE: usize = 64;

/// Threads take these in turn, so that a block is mostly reused by the core that has it in its cache.
static ARENAS: [Mutex<Arena>; 16] = [const { Mutex::new(Arena::new()) }; 16];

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

/// How long a block lives. The kinds lie apart, so that none cuts up the holes that another needs.
#[derive(Clone, Copy)]
pub enum Life {
    /// A front that is being worked on, or a copy of its size.
    Brief,
    /// Until a cluster has answered.
    Waiting,
    /// Factors.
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

/// A heap for each `Life`.
struct Arena([Heap; 3]);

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

    /// Untouched units that make a hole of `bytes`, which none is yet.
    fn extension(&mut self, bytes: usize) -> Range<usize> {
        let last = self.holes.iter().find(|hole| hole.end == self.reserved.start);
        let mut more = (bytes - last.map_or(0, Range::len)).next_multiple_of(UNIT);
        if more > self.reserved.len() {
            unmap(std::mem::take(&mut self.reserved));
            more = bytes.next_multiple_of(UNIT);
            self.reserved = reserve(more.max(RESERVE));
            self.seams.extend([self.reserved.start, self.reserved.end]);
        }
        self.reserved.start..self.reserved.start + more
    }

    /// The lowest place that fits, which keeps the blocks together.
    fn take(&mut self, bytes: usize) -> Option<usize> {
        let at = self.holes.iter().position(|hole| hole.end - hole.start >= bytes)?;
        let start = self.holes[at].start;
        self.holes[at].start += bytes;
        if self.holes[at].is_empty() {
            self.holes.remove(at);
        }
        Some(start)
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

impl Arena {
    const fn new() -> Self {
        Self([const { Heap::new() }; 3])
    }

    /// Where no hole fits, the heap grows, with idle pages if there are many.
    fn take(&mut self, bytes: usize, life: Life) -> usize {
        let own = life as usize;
        if let Some(start) = self.0[own].take(bytes) {
            return start;
        }
        let (extension, held) = (self.0[own].extension(bytes), self.0.iter().map(|heap| heap.bytes).sum::<usize>());
        let idle = extension.len() + self.0.iter().flat_map(|heap| &heap.holes).map(Range::len).sum::<usize>();
        let surplus = idle.saturating_sub(held / IDLE_SHARE).next_multiple_of(UNIT);
        let (mut wanted, mut to) = (surplus.min(extension.len()), extension.start);
        for from in [Life::Waiting as usize, Life::Brief as usize] {
            let least = held / if from == Life::Brief as usize && from != own { IDLE_SHARE } else { LEAST_SHARE };
            for pages in self.0[from].take_idle(least, &mut wanted, extension.start) {
                self.0[own].seams.extend([to, to + pages.len()]);
                move_pages(pages.clone(), to);
                to += pages.len();
            }
        }
        let heap = &mut self.0[own];
        (heap.reserved.start, heap.bytes) = (extension.end, heap.bytes + extension.len());
        heap.add_hole(extension);
        heap.take(bytes).expect("the hole is large enough now")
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
        let start = lock(arena).take(bytes, life);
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
        let (mut arena, mut blocks) = (Arena::new(), Vec::<(Range<usize>, u8)>::new());
        // SAFETY: the range is a live block's.
        let bytes =
            |range: &Range<usize>| unsafe { std::slice::from_raw_parts_mut(range.start as *mut u8, range.len()) };
        for step in 0..330 {
            if step < 300 {
                let size = (2f64.powf(24.0 * uniform(step, 0)) as usize).next_multiple_of(LINE);
                let start = arena.take(size, [Life::Brief, Life::Waiting, Life::Lasting][usize::from(step as u8 % 3)]);
                blocks.push((start..start + size, step as u8));
                bytes(&(start..start + size)).fill(step as u8);
            }
            if step >= 30 {
                let (range, mark) = blocks.swap_remove((uniform(step, 1) * blocks.len() as f64) as usize);
                assert!(bytes(&range).iter().step_by(LINE).all(|&byte| byte == mark));
                arena.0[usize::from(mark % 3)].add_hole(range);
            }
        }
        arena.0.iter_mut().for_each(Heap::release);
        assert!(arena.0.iter().all(|heap| heap.holes.is_empty() && heap.reserved.is_empty() && heap.bytes == 0));
    }
}
