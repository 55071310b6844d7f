//! Letters between workers, on the same rank or on others.

use crate::Result;
use crate::comm::{self, Comm};
use serde::{Serialize, de::DeserializeOwned};
use std::collections::BTreeMap;

/// Takes (worker, message) from all of this rank's workers, and returns those for them from all ranks. Collective.
pub fn deliver<M: Serialize + DeserializeOwned>(
    comm: &Comm,
    threads: usize,
    mail: impl Iterator<Item = (usize, M)>,
) -> Result<Vec<(usize, M)>> {
    let mut by_rank = BTreeMap::<usize, Vec<_>>::new();
    mail.for_each(|letter| by_rank.entry(letter.0 / threads).or_default().push(letter));
    let mut arrived = by_rank.remove(&comm.rank()).unwrap_or_default();
    for (_, parcel) in comm.deliver(by_rank.into_iter().map(|(rank, letters)| (rank, comm::encode(&letters))))? {
        arrived.extend(comm::decode::<Vec<(usize, M)>>(&parcel));
    }
    Ok(arrived)
}
