//! A rank's threads.

use crate::{Error, ErrorKind, Result};

/// The calling thread, and a pool for the rest.
#[derive(Default)]
pub struct Crew {
    pool: Option<rayon_core::ThreadPool>,
}

impl Crew {
    pub fn new(threads: usize) -> Result<Self> {
        let builder =
            || rayon_core::ThreadPoolBuilder::new().num_threads(threads - 1).thread_name(|i| format!("dhif-{i}"));
        let pool = (threads > 1).then(|| builder().build()).transpose();
        let refuse = |cause| Error::new(ErrorKind::Option, format!("cannot start -pc_dhif_threads {threads}: {cause}"));
        Ok(Self { pool: pool.map_err(refuse)? })
    }

    pub fn threads(&self) -> usize {
        1 + self.pool.as_ref().map_or(0, |pool| pool.current_num_threads())
    }

    /// Works on all items at once, the first of them on the calling thread.
    pub fn each<T: Send>(&self, items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
        let mut items = items.into_iter();
        let Some(pool) = &self.pool else { return items.for_each(work) };
        pool.in_place_scope(|scope| {
            let own = items.next();
            items.for_each(|item| scope.spawn(|_| work(item)));
            own.map(&work);
        });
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
