//! A matrix's entries. A factorization makes and drops small matrices by the million, so each thread keeps their
//! buffers by size: the one dropped last is still in the cache. Larger ones come from an arena.

use super::arena::{Allocation, Life};
use std::cell::RefCell;
use std::sync::Arc;

/// The longest buffer that is kept by size.
const SHORT: usize = 1 << 9;

/// The lengths of those are multiples of this.
const STEP: usize = 8;

/// The most buffers kept of each length.
const MOST_SPARE: usize = 256;

thread_local! {
    static SPARE: RefCell<[Vec<Vec<f64>>; SHORT / STEP + 1]> = const { RefCell::new([const { Vec::new() }; SHORT / STEP + 1]) };
}

pub enum Buffer {
    Short(Vec<f64>),
    Long(Allocation),
    /// Part of a block, from this entry on.
    Shared(Arc<Allocation>, usize),
}

impl Default for Buffer {
    #[inline]
    fn default() -> Self {
        Self::Short(Vec::new())
    }
}

impl Buffer {
    /// At least `length` entries: zeros, or numbers that another buffer has held.
    #[inline]
    pub fn new(length: usize, life: Life) -> Self {
        if length > SHORT {
            return Self::Long(Allocation::new(8 * length, life));
        }
        let spare = SPARE.with_borrow_mut(|spare| spare[length.div_ceil(STEP)].pop());
        Self::Short(spare.unwrap_or_else(|| vec![0.0; length.next_multiple_of(STEP)]))
    }

    /// Valid for the entries while the buffer lives, wherever it moves.
    #[inline]
    pub fn start(&mut self) -> *mut f64 {
        match self {
            Self::Short(entries) => entries.as_mut_ptr(),
            Self::Long(block) => block.start(),
            Self::Shared(block, first) => block.start::<f64>().wrapping_add(*first),
        }
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        if let Self::Short(entries) = self
            && !entries.is_empty()
        {
            // While a thread ends its spares may be gone, and the buffer is simply freed.
            _ = SPARE.try_with(|spare| {
                let spare = &mut spare.borrow_mut()[entries.len() / STEP];
                if spare.len() < MOST_SPARE && !crate::hooks::uses_malloc() {
                    spare.push(std::mem::take(entries));
                }
            });
        }
    }
}

/// Frees this thread's spare buffers.
pub fn free_spare_buffers() {
    SPARE.with_borrow_mut(|spare| spare.fill(Vec::new()));
}
