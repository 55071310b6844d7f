//! Each thread's spare buffers. A factorization makes and drops matrices by the million, and the one dropped last is
//! still in the cache.

use std::cell::RefCell;

/// Longer buffers go straight to the allocator.
const LONGEST: usize = 1 << 18;

/// The most entries that a thread keeps.
const MOST_KEPT: usize = 1 << 19;

/// Four lengths per doubling.
const CLASSES: usize = 4 * (LONGEST.ilog2() as usize + 1);

struct Pool {
    spare: [Vec<Vec<f64>>; CLASSES],
    kept: usize,
}

thread_local! {
    static POOL: RefCell<Pool> = const { RefCell::new(Pool { spare: [const { Vec::new() }; CLASSES], kept: 0 }) };
}

/// The class of a length, and the length of that class's buffers.
#[inline]
fn class(length: usize) -> (usize, usize) {
    let shift = (length.max(16) - 1).ilog2() - 2;
    let quarters = ((length.max(16) - 1) >> shift) + 1;
    (4 * shift as usize + quarters - 5, quarters << shift)
}

/// At least `length` entries, and whether they are zeros. If not, they are numbers that some matrix has held.
#[inline]
pub fn take(length: usize) -> (Vec<f64>, bool) {
    if length > LONGEST {
        return (vec![0.0; length], true);
    }
    let (class, length) = class(length);
    let spare = POOL.with_borrow_mut(|pool| pool.spare[class].pop().inspect(|_| pool.kept -= length));
    spare.map_or_else(|| (vec![0.0; length], true), |buffer| (buffer, false))
}

#[inline]
pub fn give(buffer: Vec<f64>) {
    if (1..=LONGEST).contains(&buffer.len()) {
        // While a thread ends its pool may be gone, and the buffer is simply freed.
        let _ = POOL.try_with(|pool| {
            let pool = &mut *pool.borrow_mut();
            if pool.kept + buffer.len() > MOST_KEPT {
                pool.clear();
            }
            pool.kept += buffer.len();
            pool.spare[class(buffer.len()).0].push(buffer);
        });
    }
}

impl Pool {
    fn clear(&mut self) {
        self.spare.fill(Vec::new());
        self.kept = 0;
    }
}

/// Frees this thread's spare buffers.
pub fn free_spare_buffers() {
    POOL.with_borrow_mut(Pool::clear);
}
