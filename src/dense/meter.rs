//! Counts of flops and of memory, and the limit on memory.

use crate::{Error, ErrorKind, Result};
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

thread_local! {
    static FLOPS: Cell<f64> = const { Cell::new(0.0) };
}

#[inline]
pub fn count_flops(flops: f64) {
    FLOPS.set(FLOPS.get() + flops);
}

/// The flops of this thread's dense operations since the last call.
pub fn take_flops() -> f64 {
    FLOPS.take()
}

/// A rank's memory in fronts and factors.
pub struct Ledger {
    limit: usize,
    held: AtomicUsize,
    peak: AtomicUsize,
}

/// Bytes that count against a [`Ledger`] until this is dropped.
pub struct Lease {
    ledger: Arc<Ledger>,
    bytes: usize,
}

impl Ledger {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, held: AtomicUsize::new(0), peak: AtomicUsize::new(0) })
    }

    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }

    /// Fails if `bytes` more would pass the limit.
    pub fn afford(&self, bytes: usize) -> Result<()> {
        let needed = self.held.load(Relaxed).saturating_add(bytes);
        if needed <= self.limit {
            return Ok(());
        }
        let [needed, limit] = [needed, self.limit].map(|bytes| bytes as f64 / f64::from(1 << 20));
        let message = format!(
            "the factorization needs at least {needed:.1} MB of memory on one rank, and the limit is {limit:.1} MB \
             (-pc_dhif_max_memory_mb); raise it, use more ranks or loosen -pc_dhif_tol. A matrix without small \
             separators needs another preconditioner"
        );
        Err(Error::new(ErrorKind::Memory, message))
    }

    /// To be called before the allocation.
    pub fn lease(self: &Arc<Self>, bytes: usize) -> Result<Lease> {
        self.afford(bytes)?;
        let held = self.held.fetch_add(bytes, Relaxed) + bytes;
        if held > self.peak() {
            self.peak.fetch_max(held, Relaxed);
        }
        Ok(Lease { ledger: self.clone(), bytes })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.ledger.held.fetch_sub(self.bytes, Relaxed);
    }
}
