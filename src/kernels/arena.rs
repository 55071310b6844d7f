//! The memory of fronts and factors.
//!
//! A page fault costs several times as much as filling the page, and a general allocator returns large blocks to the
//! system, clears them, and leaves holes that it cannot join. An arena keeps its pages for as long as a setup runs, and
//! moves those of its holes to where a large block needs them. So each page is faulted once, and few lie idle.

use crate::error::throw;
use crate::{Error, ErrorKind, hooks};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Memory is taken, moved and returned in these units.
const UNIT: usize = 1 << 16;

/// Moves take time, so this share of an arena may lie idle. The brief blocks' pages are soon wanted again, so they leave
/// their heap only from a hole of that size.
const IDLE_SHARE: usize = 8;

/// A process may have only so many mappings, so a hole under this share of the arena stays where it is.
const LEAST_SHARE: usize = 4096;

/// Addresses are reserved this many at a time, so that blocks can span units.
const RESERVE: usize = 32 << 20;

/// Up to this size a heap takes small pages, since the end of a huge one would add much to it.
const SMALL_HEAP: usize = 6 << 20;

const HUGE_PAGE: usize = 2 << 20;

/// Clearing a huge page takes a tenth of this, and faulting its small ones about half. A virtual machine may have handed its
/// free huge pages back to the host, and then takes several times this to get one again.
const SLOW_FAULT: Duration = Duration::from_millis(2);

/// After this many such faults in a row, an arena takes small pages for the rest of the setup.
const MOST_SLOW_FAULTS: usize = 2;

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

/// `move_pages`, or a test's stand-in.
type Mover = fn(Range<usize>, usize) -> bool;

struct Arena {
    /// One for each `Life`.
    heaps: [Heap; 3],
    /// `None` once a move has failed.
    mover: Option<Mover>,
    /// Among the latest faults of huge pages.
    slow_faults: usize,
}

fn unmap(range: Range<usize>) {
    if !range.is_empty() {
        // SAFETY: the callers give up a range that is theirs, and holds no block.
        unsafe { libc::munmap(range.start as _, range.len()) };
    }
}

fn refused(bytes: usize) -> ! {
    let message = format!(
        "the system has no memory for {} MB more on one rank ({}); use more ranks, or loosen -pc_dhif_tol",
        bytes.div_ceil(1 << 20),
        std::io::Error::last_os_error()
    );
    throw(Error::new(ErrorKind::Memory, message))
}

/// Fresh units.
fn reserve(bytes: usize) -> Range<usize> {
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the mapping replaces no other.
    let at = match unsafe { libc::mmap(std::ptr::null_mut(), bytes + UNIT, access, kind, -1, 0) } {
        libc::MAP_FAILED => refused(bytes),
        at => at as usize,
    };
    let start = at.next_multiple_of(UNIT);
    unmap(at..start);
    unmap(start + bytes..at + bytes + UNIT);
    start..start + bytes
}

/// Moves the pages of units in one mapping to the untouched units at `to`. After a failure the source is as it was, but
/// the system may have unmapped the target, and given it to another thread.
#[cfg(target_os = "linux")]
fn move_pages(from: Range<usize>, to: usize) -> bool {
    let (bytes, kind) = (from.len(), (libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED) as usize);
    // SAFETY: both ranges are the arena's, and hold no block.
    unsafe {
        // MPI libraries hook libc's function to learn which pages leave their addresses. The hook of UCX before 1.15
        // loses the target, so it hears of a call that changes nothing, and the move goes straight to the kernel.
        libc::mremap(from.start as _, bytes, bytes, 0);
        libc::syscall(libc::SYS_mremap, from.start, bytes, bytes, kind, to) as usize == to
    }
}

#[cfg(target_os = "linux")]
const MOVER: Option<Mover> = Some(move_pages);
#[cfg(not(target_os = "linux"))]
const MOVER: Option<Mover> = None;

/// A huge page is faulted once in place of 512 times. The system may refuse.
fn prefer_huge_pages(range: Range<usize>, prefers: bool) {
    #[cfg(target_os = "linux")]
    // SAFETY: the advice changes no contents.
    unsafe {
        libc::madvise(range.start as _, range.len(), if prefers { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE });
    }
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
    fn extension(&mut self, bytes: usize, prefers_huge: bool) -> Range<usize> {
        let last = self.holes.iter().find(|hole| hole.end == self.reserved.start);
        let mut more = (bytes - last.map_or(0, Range::len)).next_multiple_of(UNIT);
        if more > self.reserved.len() {
            unmap(std::mem::take(&mut self.reserved));
            more = bytes.next_multiple_of(UNIT);
            self.reserved = reserve(more.max(RESERVE));
            let huge = self.reserved.start + SMALL_HEAP.saturating_sub(self.bytes).next_multiple_of(UNIT);
            prefer_huge_pages(huge..self.reserved.end, prefers_huge);
            self.seams.extend([self.reserved.start, huge, self.reserved.end]);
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
        Self { heaps: [const { Heap::new() }; 3], mover: MOVER, slow_faults: 0 }
    }

    fn take(&mut self, bytes: usize, life: Life) -> usize {
        loop {
            match self.heaps[life as usize].take(bytes) {
                Some(start) => return start,
                None => self.grow(bytes, life as usize),
            }
        }
    }

    /// Gives a heap a hole of `bytes`, with idle pages if there are many. If a move fails, the hole is smaller.
    fn grow(&mut self, bytes: usize, own: usize) {
        let mut extension = self.heaps[own].extension(bytes, self.slow_faults < MOST_SLOW_FAULTS);
        let held = self.heaps.iter().map(|heap| heap.bytes).sum::<usize>();
        let idle = extension.len() + self.heaps.iter().flat_map(|heap| &heap.holes).map(Range::len).sum::<usize>();
        let surplus = idle.saturating_sub(held / IDLE_SHARE).next_multiple_of(UNIT);
        let (mut wanted, mut to) = (surplus.min(extension.len()), extension.start);
        self.heaps[own].reserved.start = extension.end;
        for from in [Life::Waiting as usize, Life::Brief as usize] {
            let least = held / if from == Life::Brief as usize && from != own { IDLE_SHARE } else { LEAST_SHARE };
            for pages in self.heaps[from].take_idle(least, &mut wanted, extension.start) {
                let Some(mover) = self.mover else {
                    unmap(pages);
                    continue;
                };
                let end = to + pages.len();
                self.heaps[own].seams.extend([to, end]);
                if mover(pages.clone(), to) {
                    to = end;
                } else {
                    // Nobody can tell whose the target is now, so it is neither used nor unmapped.
                    (self.mover, self.heaps[own].reserved.start, extension.end) = (None, end, to);
                    unmap(pages);
                }
            }
        }
        self.time_faults(to..extension.end, own);
        if !extension.is_empty() {
            self.heaps[own].bytes += extension.len();
            self.heaps[own].add_hole(extension);
        }
    }

    /// Touches the first huge pages that start in a heap's `fresh` units, and gives up huge pages if they come slowly.
    fn time_faults(&mut self, fresh: Range<usize>, own: usize) {
        if self.slow_faults == MOST_SLOW_FAULTS {
            return;
        }
        for page in (fresh.start.next_multiple_of(HUGE_PAGE)..fresh.end).step_by(HUGE_PAGE).take(MOST_SLOW_FAULTS) {
            let start = Instant::now();
            // SAFETY: the units are mapped, and hold no block.
            unsafe { (page as *mut u8).write_volatile(0) };
            self.slow_faults = if start.elapsed() > SLOW_FAULT { self.slow_faults + 1 } else { 0 };
            if self.slow_faults == MOST_SLOW_FAULTS {
                return self.give_up_huge_pages(fresh, own);
            }
        }
    }

    /// For a heap's `fresh` units, and for all that are reserved.
    fn give_up_huge_pages(&mut self, fresh: Range<usize>, own: usize) {
        for (life, heap) in self.heaps.iter_mut().enumerate() {
            for range in [heap.reserved.clone()].into_iter().chain((life == own).then(|| fresh.clone())) {
                if !range.is_empty() {
                    heap.seams.extend([range.start, range.end]);
                    prefer_huge_pages(range, false);
                }
            }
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
        for mut arena in (0..ARENAS.len()).map(lock) {
            arena.heaps.iter_mut().for_each(Heap::release);
            arena.slow_faults = 0;
        }
    }
}

/// A block of zeros from outside the arenas.
fn from_malloc(bytes: usize) -> usize {
    // SAFETY: only the bytes that were allocated are written.
    unsafe {
        let start = libc::aligned_alloc(LINE, bytes);
        if start.is_null() {
            refused(bytes);
        }
        start.write_bytes(0, bytes);
        start as usize
    }
}

/// Numbers in an arena. At first they are zeros, or what earlier blocks held.
pub struct Allocation {
    start: usize,
    bytes: usize,
    arena: u8,
    life: Life,
}

impl Allocation {
    pub fn new(bytes: usize, life: Life) -> Self {
        let (arena, bytes) = (OWN.with(|own| *own), bytes.max(1).next_multiple_of(LINE));
        let start = if hooks::uses_malloc() { from_malloc(bytes) } else { lock(arena).take(bytes, life) };
        Self { start, bytes, arena: arena as u8, life }
    }

    /// Gives back all but the first `bytes`.
    pub fn truncate(&mut self, bytes: usize) {
        let bytes = bytes.next_multiple_of(LINE);
        if bytes < self.bytes && !hooks::uses_malloc() {
            let heap = &mut lock(self.arena.into()).heaps[self.life as usize];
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

impl Drop for Allocation {
    fn drop(&mut self) {
        self.truncate(0);
        if hooks::uses_malloc() {
            // SAFETY: the block came from `from_malloc`.
            unsafe { libc::free(self.start()) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::uniform;
    use std::process::Command;

    fn bytes(range: &Range<usize>) -> &'static mut [u8] {
        // SAFETY: the tests pass ranges that they have mapped.
        unsafe { std::slice::from_raw_parts_mut(range.start as *mut u8, range.len()) }
    }

    /// Takes and frees blocks of all sizes, which must keep their contents, and then has all pages returned.
    fn churn(arena: &mut Arena) {
        let mut blocks = Vec::<(Range<usize>, u8)>::new();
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
                arena.heaps[usize::from(mark % 3)].add_hole(range);
            }
        }
        arena.heaps.iter_mut().for_each(Heap::release);
        assert!(arena.heaps.iter().all(|heap| heap.holes.is_empty() && heap.reserved.is_empty() && heap.bytes == 0));
    }

    #[test]
    fn blocks_keep_their_contents_while_pages_move_and_all_pages_return() {
        let mut arena = Arena::new();
        churn(&mut arena);
        assert_eq!(arena.mover.is_some(), MOVER.is_some(), "a move has failed");
    }

    #[test]
    fn pages_still_move_once_huge_ones_are_given_up() {
        let mut arena = Arena::new();
        let first = [Life::Brief, Life::Waiting, Life::Lasting].map(|life| (life, arena.take(SMALL_HEAP + UNIT, life)));
        arena.slow_faults = MOST_SLOW_FAULTS;
        arena.give_up_huge_pages(0..0, 0);
        first
            .into_iter()
            .for_each(|(life, start)| arena.heaps[life as usize].add_hole(start..start + SMALL_HEAP + UNIT));
        churn(&mut arena);
        assert_eq!(arena.mover.is_some(), MOVER.is_some(), "a move has failed");
    }

    #[test]
    fn the_target_of_a_failed_move_is_left_alone() {
        static TARGET: Mutex<Range<usize>> = Mutex::new(0..0);
        /// As if the system had unmapped the target, and another thread had mapped and filled it.
        fn lose_target(from: Range<usize>, to: usize) -> bool {
            *TARGET.lock().unwrap() = to..to + from.len();
            bytes(&(to..to + from.len())).fill(0xa5);
            false
        }
        churn(&mut Arena { mover: Some(lose_target), ..Arena::new() });
        let target = TARGET.lock().unwrap().clone();
        assert!(!target.is_empty() && bytes(&target).iter().all(|&byte| byte == 0xa5));
    }

    #[test]
    fn a_refused_mapping_is_a_memory_error_and_the_arena_lives_on() {
        let mut arena = Arena::new();
        let refusal = crate::error::catch(|| Ok(arena.take(1 << 60, Life::Brief))).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Memory, "{refusal}");
        churn(&mut arena);
    }

    /// It runs itself under valgrind, and there reads past a block and from a freed one.
    #[test]
    #[cfg_attr(not(feature = "test-hooks"), ignore = "needs the feature test-hooks")]
    fn valgrind_sees_the_bounds_and_the_life_of_a_block() {
        if hooks::uses_malloc() {
            let blocks = [Allocation::new(8192, Life::Brief), Allocation::new(8192, Life::Brief)];
            let [first, second] = blocks.each_ref().map(Allocation::start::<u8>);
            // SAFETY: valgrind keeps both addresses mapped.
            unsafe {
                std::hint::black_box(first.wrapping_add(8192).read_volatile());
                drop(blocks);
                std::hint::black_box(second.read_volatile());
            }
            return;
        }
        let mut valgrind = Command::new("valgrind");
        valgrind.arg(std::env::current_exe().unwrap()).arg("valgrind_sees_the_bounds").env("DHIF_TEST_MALLOC", "1");
        let findings = String::from_utf8(valgrind.output().expect("valgrind is installed").stderr).unwrap();
        assert!(findings.contains("0 bytes after a block of size 8,192 alloc'd"), "{findings}");
        assert!(findings.contains("0 bytes inside a block of size 8,192 free'd"), "{findings}");
    }
}
