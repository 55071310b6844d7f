//! Each thread's spare buffers. A factorization makes and drops matrices by the million, and the one dropped last is
//! still in the cache.

use std::cell::RefCell;

/// Up to this length, buffers are kept by size.
const SHORT: usize = 1 << 9;

/// Longer buffers go straight to the allocator.
const LONGEST: usize = 1 << 18;

/// The most buffers kept of each short length, and of all others.
const MOST_SHORT: usize = 256;
const MOST_LONG: usize = 5;

struct Pool {
    /// By length, in steps of 16.
    short: [Vec<Vec<f64>>; SHORT / 16 + 1],
    /// The latest last. Brief matrices share a few of these, which therefore stay in the cache.
    long: Vec<Vec<f64>>,
}

thread_local! {
    static POOL: RefCell<Pool> = const { RefCell::new(Pool { short: [const { Vec::new() }; SHORT / 16 + 1], long: Vec::new() }) };
}

/// At least `length` entries, and whether they are zeros. If not, they are numbers that some matrix has held.
/// Only a matrix that `is_brief` may get a much longer buffer.
#[inline]
pub fn take(length: usize, is_brief: bool) -> (Vec<f64>, bool) {
    let longest = if is_brief { 4 * length } else { length + length / 4 };
    let spare = POOL.with_borrow_mut(|pool| match length {
        0..=SHORT => pool.short[length.div_ceil(16)].pop(),
        _ => pool
            .long
            .iter()
            .rposition(|buffer| (length..longest).contains(&buffer.len()))
            .map(|at| pool.long.remove(at)),
    });
    spare.map_or_else(|| (vec![0.0; length.next_multiple_of(16)], true), |buffer| (buffer, false))
}

#[inline]
pub fn give(buffer: Vec<f64>) {
    // While a thread ends its pool may be gone, and the buffer is simply freed.
    _ = POOL.try_with(|pool| {
        let pool = &mut *pool.borrow_mut();
        match buffer.len() {
            length @ 0..=SHORT if pool.short[length / 16].len() < MOST_SHORT => pool.short[length / 16].push(buffer),
            length if length > SHORT && length <= LONGEST => {
                pool.long.push(buffer);
                pool.long.drain(..pool.long.len().saturating_sub(MOST_LONG));
            }
            _ => {}
        }
    });
}

/// Frees this thread's spare buffers.
pub fn free_spare_buffers() {
    POOL.with_borrow_mut(|pool| {
        pool.short.fill(Vec::new());
        pool.long = Vec::new();
    });
}
