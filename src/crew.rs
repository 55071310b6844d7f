//! A rank's threads.

use crate::{Error, ErrorKind, Result};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

/// Counts as one until it is dropped, by unwinding too.
struct Mark<'a>(&'a AtomicUsize);

impl<'a> Mark<'a> {
    fn new(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Release);
        Self(count)
    }
}

impl Drop for Mark<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Release);
    }
}

/// The calling thread, and a pool for the rest.
#[derive(Default)]
pub struct Crew {
    pool: Option<rayon_core::ThreadPool>,
    /// The process that started the pool.
    process: u32,
}

impl Crew {
    pub fn new(threads: usize) -> Result<Self> {
        let builder =
            || rayon_core::ThreadPoolBuilder::new().num_threads(threads - 1).thread_name(|i| format!("dhif-{i}"));
        let pool = (threads > 1).then(|| builder().build()).transpose();
        let refuse = |cause| Error::new(ErrorKind::Option, format!("cannot start -pc_dhif_threads {threads}: {cause}"));
        Ok(Self { pool: pool.map_err(refuse)?, process: std::process::id() })
    }

    /// Starts the threads again in a forked child, which has only the calling one.
    pub fn revive(&mut self) -> Result<()> {
        if self.pool.is_some() && self.process != std::process::id() {
            // Dropping the old pool would signal threads that are not there, under locks that they may have held.
            std::mem::forget(std::mem::replace(self, Self::new(self.threads())?));
        }
        Ok(())
    }

    pub fn threads(&self) -> usize {
        1 + self.pool.as_ref().map_or(0, |pool| pool.current_num_threads())
    }

    /// Works on all items at once, the first of them on the calling thread.
    pub fn each<T: Send>(&self, items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
        let mut items = items.into_iter();
        let Some(pool) = &self.pool else { return items.for_each(work) };
        // Waking a thread takes longer than a sweep's stage, so the caller waits awake.
        let busy = AtomicUsize::new(0);
        pool.in_place_scope(|scope| {
            let own = items.next();
            for item in items {
                let (work, mark) = (&work, Mark::new(&busy));
                scope.spawn(move |_| {
                    work(item);
                    drop(mark);
                });
            }
            own.map(&work);
            while busy.load(Acquire) > 0 {
                std::thread::yield_now();
            }
        });
    }

    /// Does `work` with the other threads kept awake, for its many short calls of `each`.
    pub fn awake<T>(&self, work: impl FnOnce() -> T) -> T {
        let Some(pool) = &self.pool else { return work() };
        let working = AtomicUsize::new(0);
        pool.in_place_scope(|scope| {
            let _mark = Mark::new(&working);
            scope.spawn_broadcast(|_, _| {
                while working.load(Acquire) > 0 {
                    rayon_core::yield_now();
                    std::thread::yield_now();
                }
            });
            work()
        })
    }

    /// `each` for work that can fail. Returns one of the errors.
    pub fn try_each<T: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> Result<()> + Sync,
    ) -> Result<()> {
        let failure = std::sync::OnceLock::new();
        self.each(items, |item| {
            if let Err(error) = work(item) {
                failure.get_or_init(|| error);
            }
        });
        failure.into_inner().map_or(Ok(()), Err)
    }
}
