//! Exchanges between ranks, their counters, and agreement on errors.
//!
//! A collective that returns a `Result` starts with a handshake. A rank that fails or panics on its own leaves
//! through [`Comm::guard`], which joins that same handshake. So wherever the other ranks wait, they hear the error.

mod transfer;

pub use transfer::{Direction, Ends, Transfer};

use crate::error::catch;
use crate::{Error, ErrorKind, Result, limits};
use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::ffi;
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::*;
use serde::{Serialize, de::DeserializeOwned};
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

/// What a rank has sent. A collective over P ranks counts as ⌈log₂ P⌉ messages of its buffer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub messages: u64,
    pub bytes: u64,
}

/// How a reduction combines values.
#[derive(Clone, Copy)]
pub enum Reduce {
    Sum,
    Max,
}

/// A communicator of our own.
pub struct Comm {
    mpi: SimpleCommunicator,
    rank: usize,
    size: usize,
    /// Longer messages are split, since MPI counts in `i32`.
    message_bytes: usize,
    /// Shared with the communicators split from this one.
    traffic: Rc<Cell<Traffic>>,
    /// An error that all ranks have heard, until `guard` returns it.
    failure: RefCell<Option<Error>>,
    requests: RefCell<Vec<ffi::MPI_Request>>,
}

impl Comm {
    /// Duplicates the communicator with this Fortran handle. Collective.
    pub fn duplicate(handle: i32) -> Self {
        // SAFETY: the handle names a live communicator, and we own the duplicate.
        let mpi = unsafe {
            let mut copy = ffi::RSMPI_COMM_NULL;
            ffi::MPI_Comm_dup(ffi::RSMPI_Comm_f2c(handle), &mut copy);
            SimpleCommunicator::from_raw(copy)
        };
        Self::wrap(mpi, Rc::default())
    }

    fn wrap(mpi: SimpleCommunicator, traffic: Rc<Cell<Traffic>>) -> Self {
        let (rank, size) = (mpi.rank() as usize, mpi.size() as usize);
        let (failure, requests) = Default::default();
        Self { mpi, rank, size, message_bytes: limits::message_bytes(), traffic, failure, requests }
    }

    /// The communicator of the range that this rank names. The ranks' ranges are equal or disjoint. Collective.
    pub fn split(&self, ranks: Range<usize>) -> Result<Self> {
        self.handshake(None)?;
        let part = self.mpi.split_by_color(Color::with_value(ranks.start as i32));
        let part = part.ok_or_else(|| Error::new(ErrorKind::Internal, "MPI could not split the communicator"))?;
        Ok(Self::wrap(part, self.traffic.clone()))
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn raw(&self) -> ffi::MPI_Comm {
        self.mpi.as_raw()
    }

    /// How many of the ranks share this one's memory. Collective.
    pub fn ranks_on_node(&self) -> usize {
        self.mpi.split_shared(0).size() as usize
    }

    /// What was sent since the last call.
    pub fn take_traffic(&self) -> Traffic {
        self.traffic.take()
    }

    pub fn count(&self, messages: usize, bytes: usize) {
        let before = self.traffic.get();
        self.traffic.set(Traffic { messages: before.messages + messages as u64, bytes: before.bytes + bytes as u64 });
    }

    /// Counts the messages that carry one parcel.
    pub fn count_parcel(&self, bytes: usize) {
        self.count(bytes.div_ceil(self.message_bytes), bytes);
    }

    pub fn count_collective(&self, bytes: usize) {
        let rounds = self.size.next_power_of_two().ilog2() as usize;
        self.count(rounds, rounds * bytes);
    }

    /// Runs collective `work`. If it fails or panics on any rank, all return the lowest such rank's error.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = catch(work);
        let agreed = self.handshake(result.as_ref().err());
        self.failure.take();
        agreed.and(result)
    }

    /// Fails if any rank has failed. Collective.
    pub fn check(&self) -> Result<()> {
        self.handshake(None)
    }

    fn handshake(&self, own: Option<&Error>) -> Result<()> {
        if let Some(error) = &*self.failure.borrow() {
            return Err(error.clone());
        }
        let mut first = [own.map_or(0.0, |_| (self.size - self.rank) as f64)];
        self.reduce_now(Reduce::Max, &mut first);
        if first[0] == 0.0 {
            return Ok(());
        }
        let error: Error = self.broadcast_value_now(self.size - first[0] as usize, own);
        self.failure.replace(Some(error.clone()));
        Err(error)
    }

    /// Combines `values` over the ranks, in place. Collective.
    pub fn reduce(&self, how: Reduce, values: &mut [f64]) -> Result<()> {
        self.check()?;
        self.reduce_now(how, values);
        Ok(())
    }

    /// The sums over the ranks. Collective.
    pub fn sum<const N: usize>(&self, mut values: [f64; N]) -> Result<[f64; N]> {
        self.reduce(Reduce::Sum, &mut values).map(|()| values)
    }

    /// The maxima over the ranks. Collective.
    pub fn max<const N: usize>(&self, mut values: [f64; N]) -> Result<[f64; N]> {
        self.reduce(Reduce::Max, &mut values).map(|()| values)
    }

    /// Which of the flags are set on some rank. Collective.
    pub fn any<const N: usize>(&self, flags: [bool; N]) -> Result<[bool; N]> {
        Ok(self.max(flags.map(f64::from))?.map(|flag| flag > 0.0))
    }

    /// `reduce` without the handshake, for the sweeps.
    pub fn reduce_now(&self, how: Reduce, values: &mut [f64]) {
        let operation = match how {
            Reduce::Sum => SystemOperation::sum(),
            Reduce::Max => SystemOperation::max(),
        };
        // MPI_IN_PLACE is a macro that the bindings lack, so the input goes through the stack.
        const PIECE: usize = 4096;
        for piece in values.chunks_mut(PIECE.min(self.message_bytes / 8)).filter(|_| self.size > 1) {
            let input = smallvec::SmallVec::<[f64; PIECE]>::from_slice(piece);
            self.mpi.all_reduce_into(&input[..], piece, operation);
            self.count_collective(size_of_val(piece));
        }
    }

    /// Copies `root`'s values to all ranks, without the handshake. Collective.
    pub fn broadcast_now<T: Pod>(&self, root: usize, values: &mut [T]) {
        for piece in bytemuck::cast_slice_mut::<T, u8>(values).chunks_mut(self.message_bytes) {
            self.mpi.process_at_rank(root as i32).broadcast_into(piece);
            self.count_collective(piece.len());
        }
    }

    /// The value that `root` passes, on all ranks. Collective.
    pub fn broadcast<T: Serialize + DeserializeOwned>(&self, root: usize, value: Option<&T>) -> Result<T> {
        self.check()?;
        Ok(self.broadcast_value_now(root, value))
    }

    fn broadcast_value_now<T: Serialize + DeserializeOwned>(&self, root: usize, value: Option<&T>) -> T {
        let mut bytes = value.filter(|_| self.rank == root).map(encode).unwrap_or_default();
        let mut length = [bytes.len()];
        self.broadcast_now(root, &mut length);
        bytes.resize(length[0], 0);
        self.broadcast_now(root, &mut bytes);
        decode(&bytes)
    }

    /// Every rank's `values`, which have one length, in rank order. Collective.
    pub fn all_gather<T: Pod>(&self, values: &[T]) -> Result<Vec<T>> {
        self.check()?;
        let mut all = vec![T::zeroed(); values.len() * self.size];
        self.mpi.all_gather_into(bytemuck::cast_slice::<T, u8>(values), bytemuck::cast_slice_mut::<T, u8>(&mut all));
        self.count_collective(size_of_val(values));
        Ok(all)
    }

    /// Every rank's value, in rank order. Collective.
    pub fn all_gather_values<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>> {
        let mut bytes = encode(value);
        let [longest] = self.max([bytes.len() as f64])?;
        bytes.resize(longest as usize, 0);
        Ok(self.all_gather(&bytes)?.chunks(bytes.len()).map(decode).collect())
    }

    /// Delivers `outbox[r]` to rank r, and returns what each rank sent here. Empty parcels cost no message. Collective.
    pub fn exchange<T: Pod>(&self, mut outbox: Vec<Vec<T>>) -> Result<Vec<Vec<T>>> {
        assert_eq!(outbox.len(), self.size);
        self.check()?;
        let own = std::mem::take(&mut outbox[self.rank]);
        let lengths: Vec<u64> = outbox.iter().map(|parcel| parcel.len() as u64).collect();
        let mut coming = vec![0u64; self.size];
        self.mpi.all_to_all_into(&lengths[..], &mut coming[..]);
        self.count_collective(4 * self.size);
        let mut inbox: Vec<Vec<T>> = coming.iter().map(|&length| vec![T::zeroed(); length as usize]).collect();
        self.swap_now(
            outbox.iter().map(|p| &p[..]).enumerate(),
            inbox.iter_mut().map(|p| &mut p[..]).enumerate(),
            || (),
        );
        inbox[self.rank] = own;
        Ok(inbox)
    }

    /// Sends and receives parcels whose lengths both ends know, and does `meanwhile` while they travel.
    pub fn swap_now<'a, T: Pod>(
        &self,
        sends: impl Iterator<Item = (usize, &'a [T])>,
        receives: impl Iterator<Item = (usize, &'a mut [T])>,
        meanwhile: impl FnOnce(),
    ) {
        /// Waits on the way out, unwinding included, so that no request outlives its buffer.
        struct Pending<'b>(std::cell::RefMut<'b, Vec<ffi::MPI_Request>>);
        impl Pending<'_> {
            fn next(&mut self) -> *mut ffi::MPI_Request {
                // SAFETY: a constant of the MPI library.
                self.0.push(unsafe { ffi::RSMPI_REQUEST_NULL });
                self.0.last_mut().expect("just pushed")
            }
        }
        impl Drop for Pending<'_> {
            fn drop(&mut self) {
                if !self.0.is_empty() {
                    // SAFETY: each request is live or null.
                    unsafe { ffi::MPI_Waitall(self.0.len() as i32, self.0.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE) };
                    self.0.clear();
                }
            }
        }
        let mut pending = Pending(self.requests.borrow_mut());
        for (rank, parcel) in receives {
            for piece in bytemuck::cast_slice_mut::<T, u8>(parcel).chunks_mut(self.message_bytes) {
                let (at, length) = (piece.as_mut_ptr().cast(), piece.len() as i32);
                // SAFETY: the piece is borrowed for 'a, which outlasts `pending`.
                unsafe { ffi::MPI_Irecv(at, length, ffi::RSMPI_UINT8_T, rank as i32, 0, self.raw(), pending.next()) };
            }
        }
        for (rank, parcel) in sends {
            for piece in bytemuck::cast_slice::<T, u8>(parcel).chunks(self.message_bytes) {
                let (at, length) = (piece.as_ptr().cast(), piece.len() as i32);
                // SAFETY: as above.
                unsafe { ffi::MPI_Isend(at, length, ffi::RSMPI_UINT8_T, rank as i32, 0, self.raw(), pending.next()) };
                self.count_parcel(piece.len());
            }
        }
        meanwhile();
    }
}

/// A value as bytes that `decode` reads on another rank.
pub fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    postcard::to_allocvec(value).expect("our messages have an encoding")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("the bytes came from `encode`")
}
