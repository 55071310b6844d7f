//! Parcels in the making, for the few ranks that get one.

use super::Parcel;

/// What [`Comm::deliver`](super::Comm::deliver) takes. Its size does not depend on the number of ranks.
pub struct Outbox<T> {
    /// Ascending by rank.
    parcels: Vec<Parcel<T>>,
    /// The position of the parcel that was asked for last, since items come in runs.
    latest: usize,
}

impl<T> Outbox<T> {
    pub fn new() -> Self {
        Self { parcels: Vec::new(), latest: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.parcels.is_empty()
    }

    /// The parcel for a rank.
    #[inline]
    pub fn to(&mut self, rank: usize) -> &mut Vec<T> {
        if self.parcels.get(self.latest).is_none_or(|parcel| parcel.0 != rank) {
            self.latest = self.parcels.binary_search_by_key(&rank, |parcel| parcel.0).unwrap_or_else(|at| {
                self.parcels.insert(at, (rank, Vec::new()));
                at
            });
        }
        &mut self.parcels[self.latest].1
    }
}

impl<T> IntoIterator for Outbox<T> {
    type Item = Parcel<T>;
    type IntoIter = std::vec::IntoIter<Parcel<T>>;

    fn into_iter(self) -> Self::IntoIter {
        self.parcels.into_iter()
    }
}
