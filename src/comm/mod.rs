//! Exchanges between ranks, their counters, and agreement on errors.
//!
//! A collective that returns a `Result` starts with a handshake. A rank that fails or panics on its own leaves
//! through [`Comm::guard`], which joins that same handshake. So wherever the other ranks wait, they hear the error.
//!
//! A handshake is one reduction. It also carries a few sums, and parcels for any ranks, so that a short sum or a sparse
//! exchange costs no second one.
//!
//! The exchanges named `_now` have no handshake, so a rank must not leave between them. Its work there goes through
//! [`Comm::locally`], which keeps a panic for the next handshake.

mod directory;
mod handle;
mod outbox;
mod transfer;

pub use directory::{Directory, Run};
pub use handle::{allows_threads, world};
pub use outbox::Outbox;
pub use transfer::{Direction, Ends, Transfer};

use crate::error::catch;
use crate::permutation::sort_by_number;
use crate::{Error, Result, hooks, limits};
use bytemuck::Pod;
use handle::Handle;
use serde::{Serialize, de::DeserializeOwned};
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

/// The most sums that a handshake carries.
const CARRIED: usize = 15;

/// Values with the rank that they go to, or came from.
pub type Parcel<T> = (usize, Vec<T>);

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
    /// One rank needs none, and MPI has too few for each of a rank's many blocks to take one.
    mpi: Option<Handle>,
    rank: usize,
    size: usize,
    /// Longer messages are split, since MPI counts in `i32`.
    message_bytes: usize,
    shared: Rc<Shared>,
    /// An error that all ranks have heard, until `guard` returns it.
    failure: RefCell<Option<Error>>,
}

/// What a communicator has in common with those split from it.
#[derive(Default)]
struct Shared {
    traffic: Cell<Traffic>,
    /// A panic in `locally` that no other rank has heard of yet.
    unheard: RefCell<Option<Error>>,
    /// The calls of `locally` that are left before a test has one panic.
    steps_to_panic: Cell<Option<u64>>,
}

impl Comm {
    /// Duplicates the communicator with this Fortran handle. Collective.
    pub fn duplicate(handle: i32) -> Self {
        Self::wrap(Handle::duplicate(handle), Rc::default())
    }

    fn wrap(mpi: Option<Handle>, shared: Rc<Shared>) -> Self {
        let (rank, size) = mpi.as_ref().map_or((0, 1), Handle::place);
        Self { mpi, rank, size, message_bytes: limits::message_bytes(), shared, failure: RefCell::default() }
    }

    /// The communicator of the range that this rank names. The ranks' ranges are equal or disjoint. Collective.
    pub fn split(&self, ranks: Range<usize>) -> Result<Self> {
        self.check()?;
        Ok(self.split_now(ranks))
    }

    /// `split` without the handshake. The range holds this rank, and only its ranks take part.
    pub fn split_now(&self, ranks: Range<usize>) -> Self {
        let mpi = if ranks.len() > 1 { self.mpi.as_ref().map(|mpi| mpi.part(ranks)) } else { None };
        let part = Self::wrap(mpi, self.shared.clone());
        part.count_collective(0);
        part
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// ⌈log₂ P⌉: the levels of a binary tree over the ranks, and so the steps of a collective.
    pub fn depth(&self) -> usize {
        self.size.next_power_of_two().ilog2() as usize
    }

    /// For BLACS. An MPI error in it, or in a communicator made from it, ends the program.
    pub fn raw(&self) -> mpi::ffi::MPI_Comm {
        // SAFETY: a constant of the MPI library.
        self.mpi.as_ref().map_or(unsafe { mpi::ffi::RSMPI_COMM_SELF }, Handle::raw)
    }

    /// How many of the ranks share this one's memory. Collective.
    pub fn ranks_on_node(&self) -> usize {
        self.mpi.as_ref().map_or(1, |mpi| mpi.node().place().1)
    }

    /// What was sent since the last call.
    pub fn take_traffic(&self) -> Traffic {
        self.shared.traffic.take()
    }

    pub fn count(&self, messages: usize, bytes: usize) {
        let before = self.shared.traffic.get();
        let after = Traffic { messages: before.messages + messages as u64, bytes: before.bytes + bytes as u64 };
        self.shared.traffic.set(after);
    }

    /// Counts the messages that carry one parcel.
    pub fn count_parcel(&self, bytes: usize) {
        self.count(bytes.div_ceil(self.message_bytes), bytes);
    }

    pub fn count_collective(&self, bytes: usize) {
        self.count(self.depth(), self.depth() * bytes);
    }

    /// Runs collective `work`. If it fails or panics on any rank, all return the lowest such rank's error.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = catch(work);
        self.agree(result.as_ref().err()).and(result)
    }

    /// The handshake that ends a `guard`.
    #[inline(never)]
    fn agree(&self, own: Option<&Error>) -> Result<()> {
        let agreed = self.handshake::<u8>(own, &[], &mut []);
        self.failure.take();
        agreed.map(drop)
    }

    /// `guard` for `work` that is made of exchanges without a handshake, at the cost of one reduction at its end. The
    /// other ranks may be waiting in any of them, so a panic outside `locally` ends the program.
    pub fn guard_now<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.shared.steps_to_panic.set(hooks::panicking_step());
        let ended = catch(|| {
            assert!(!hooks::panics_between_steps(), "a test has asked for this panic");
            Ok(work())
        });
        self.shared.steps_to_panic.set(None);
        let result = match ended {
            Err(panic) if self.size > 1 => handle::abort(&panic.to_string()),
            ended => ended.and_then(|result| result),
        };
        let unheard = self.shared.unheard.take();
        self.first_error(unheard.as_ref().or(result.as_ref().err())).map_or(result, Err)
    }

    /// Does `work`, which calls no MPI, between exchanges without a handshake. After a panic in it the rank skips all such
    /// work, but keeps up its exchanges, until the next handshake gives every rank the error.
    #[inline]
    pub fn locally(&self, work: impl FnOnce()) {
        if self.shared.unheard.borrow().is_some() {
            return;
        }
        let ended = catch(|| {
            if cfg!(feature = "test-hooks") {
                let steps = self.shared.steps_to_panic.get();
                self.shared.steps_to_panic.set(steps.and_then(|steps| steps.checked_sub(1)));
                assert!(steps != Some(0), "a test has asked for this panic");
            }
            work();
            Ok(())
        });
        if let Err(error) = ended {
            self.shared.unheard.replace(Some(error));
        }
    }

    /// Fails if any rank has failed. Collective.
    pub fn check(&self) -> Result<()> {
        self.handshake::<u8>(None, &[], &mut []).map(drop)
    }

    /// Fails if any rank has an error of its `own`. Otherwise it sums up to `CARRIED` values over the ranks, and returns
    /// the messages that the parcels for this rank came in.
    fn handshake<T: Pod>(
        &self,
        own: Option<&Error>,
        parcels: &[Parcel<T>],
        sums: &mut [f64],
    ) -> Result<Vec<Parcel<T>>> {
        let unheard = self.shared.unheard.take();
        let own = unheard.as_ref().or(own);
        if let Some(error) = &*self.failure.borrow() {
            return Err(error.clone());
        }
        let (mut arrived, mut has_failed) = (Vec::new(), own.is_some());
        if let Some(mpi) = &self.mpi {
            let mut values = [0.0; CARRIED + 1];
            values[..sums.len()].copy_from_slice(sums);
            values[CARRIED] = f64::from(has_failed);
            let longest = (self.message_bytes / size_of::<T>()).max(1);
            let messages = parcels.iter().flat_map(|(rank, parcel)| parcel.chunks(longest).map(|part| (*rank, part)));
            (arrived, values) =
                mpi.deliver_and_sum(messages.inspect(|(_, part)| self.count(1, size_of_val(*part))), values);
            self.count_collective(size_of_val(&values));
            sums.copy_from_slice(&values[..sums.len()]);
            has_failed = values[CARRIED] > 0.0;
        }
        if has_failed && let Some(error) = self.first_error(own) {
            self.failure.replace(Some(error.clone()));
            return Err(error);
        }
        Ok(arrived)
    }

    /// The error of the lowest rank that has one. Collective, without the handshake.
    fn first_error(&self, own: Option<&Error>) -> Option<Error> {
        let mut first = [own.map_or(0.0, |_| (self.size - self.rank) as f64)];
        self.reduce_now(Reduce::Max, &mut first);
        if first[0] == 0.0 {
            return None;
        }
        let root = self.size - first[0] as usize;
        let mut bytes = own.map(encode).unwrap_or_default();
        let mut length = [bytes.len()];
        self.broadcast_now(root, &mut length);
        bytes.resize(length[0], 0);
        self.broadcast_now(root, &mut bytes);
        Some(decode(&bytes))
    }

    /// Combines `values` over the ranks, in place. Collective.
    pub fn reduce(&self, how: Reduce, values: &mut [f64]) -> Result<()> {
        if matches!(how, Reduce::Sum) && values.len() <= CARRIED {
            return self.handshake::<u8>(None, &[], values).map(drop);
        }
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
        Ok(self.sum(flags.map(f64::from))?.map(|ranks| ranks > 0.0))
    }

    /// `reduce` without the handshake, for the sweeps.
    pub fn reduce_now(&self, how: Reduce, values: &mut [f64]) {
        let Some(mpi) = &self.mpi else { return };
        // MPI_IN_PLACE is a macro that the bindings lack, so the input goes through the stack.
        const PIECE: usize = 4096;
        for piece in values.chunks_mut(PIECE.min(self.message_bytes / 8)) {
            let input = smallvec::SmallVec::<[f64; PIECE]>::from_slice(piece);
            mpi.all_reduce(how, &input, piece);
            self.count_collective(size_of_val(piece));
        }
    }

    /// Copies `root`'s values to all ranks, without the handshake. Collective.
    pub fn broadcast_now<T: Pod>(&self, root: usize, values: &mut [T]) {
        let Some(mpi) = &self.mpi else { return };
        for piece in bytemuck::cast_slice_mut::<T, u8>(values).chunks_mut(self.message_bytes) {
            mpi.broadcast(root, piece);
            self.count_collective(piece.len());
        }
    }

    /// The value that `root` passes, on all ranks. Collective.
    pub fn broadcast<T: Serialize + DeserializeOwned>(&self, root: usize, value: Option<&T>) -> Result<T> {
        let mut bytes = if self.rank == root { value.map(encode).unwrap_or_default() } else { Vec::new() };
        let [length] = self.sum([bytes.len() as f64])?;
        bytes.resize(length as usize, 0);
        self.broadcast_now(root, &mut bytes);
        Ok(decode(&bytes))
    }

    /// The sums over the ranks, modulo 2⁶⁴, of up to three values. Collective.
    pub fn wrapping_sum<const N: usize>(&self, values: [u64; N]) -> Result<[u64; N]> {
        let mut digits = values.map(|value| [48, 32, 16, 0].map(|shift| f64::from((value >> shift) as u16)));
        self.reduce(Reduce::Sum, digits.as_flattened_mut())?;
        Ok(digits.map(|digits| digits.iter().fold(0u64, |sum, &digit| (sum << 16).wrapping_add(digit as u64))))
    }

    /// Numbers all ranks' items in rank order. Returns the first of this rank's numbers, and the total. Collective.
    pub fn enumerate(&self, count: u64) -> Result<(u64, u64)> {
        let [total] = self.sum([count as f64])?;
        let through = self.mpi.as_ref().map_or(count, |mpi| mpi.scan(count));
        self.count_collective(size_of_val(&count));
        Ok((through - count, total as u64))
    }

    /// The greatest of the ranks' values. Collective.
    pub fn greatest<T: Pod + Ord>(&self, own: T) -> Result<T> {
        self.check()?;
        let mut greatest = [own];
        for child in self.children() {
            let mut other = [own];
            self.receive_now(child, &mut other);
            greatest = greatest.max(other);
        }
        self.send_to_parent_now(&greatest);
        self.broadcast_now(0, &mut greatest);
        Ok(greatest[0])
    }

    /// All ranks' `values` end to end, on every rank. It takes O(log P) messages. Collective.
    pub fn concatenate<T: Pod>(&self, values: &[T]) -> Result<Vec<T>> {
        let [total] = self.sum([values.len() as f64])?;
        let (mut all, mut end) = (vec![T::zeroed(); total as usize], values.len());
        all[..end].copy_from_slice(values);
        for child in self.children() {
            let mut length = [0usize];
            self.receive_now(child, &mut length);
            self.receive_now(child, &mut all[end..][..length[0]]);
            end += length[0];
        }
        self.send_to_parent_now(&[end]);
        self.send_to_parent_now(&all[..end]);
        self.broadcast_now(0, &mut all);
        Ok(all)
    }

    /// `concatenate` for values that are not plain data. Collective.
    pub fn concatenate_values<T: Serialize + DeserializeOwned>(&self, values: &[T]) -> Result<Vec<T>> {
        let bytes = self.concatenate(&values.iter().flat_map(encode).collect::<Vec<_>>())?;
        let (mut rest, mut all) = (&bytes[..], Vec::new());
        while !rest.is_empty() {
            let value;
            (value, rest) = postcard::take_from_bytes(rest).expect("the bytes came from `encode`");
            all.push(value);
        }
        Ok(all)
    }

    /// This rank's children in a binomial tree under rank 0. Their subtrees hold the ranks that follow it, in order.
    fn children(&self) -> impl Iterator<Item = usize> {
        let steps = (0..self.rank.trailing_zeros()).map(|bit| 1 << bit);
        steps.map(|step: usize| self.rank + step).take_while(|&child| child < self.size)
    }

    fn send_to_parent_now<T: Pod>(&self, values: &[T]) {
        let parent = self.rank.checked_sub(1).map(|before| self.rank & before);
        self.swap_now(parent.map(|parent| (parent, values)).into_iter(), std::iter::empty(), || ());
    }

    fn receive_now<T: Pod>(&self, rank: usize, values: &mut [T]) {
        self.swap_now(std::iter::empty(), std::iter::once((rank, values)), || ());
    }

    /// Delivers parcels, at most one for each rank, and returns those for this rank in their senders' order. Empty ones
    /// are dropped. It costs a message for each other rank that gets one, and the handshake. Collective.
    pub fn deliver<T: Pod>(&self, parcels: impl IntoIterator<Item = Parcel<T>>) -> Result<Vec<Parcel<T>>> {
        self.deliver_and_sum(parcels, &mut [])
    }

    /// `deliver`, which also sums a few values over the ranks. Collective.
    pub fn deliver_and_sum<T: Pod>(
        &self,
        parcels: impl IntoIterator<Item = Parcel<T>>,
        sums: &mut [f64],
    ) -> Result<Vec<Parcel<T>>> {
        self.deliver_list(parcels.into_iter().collect(), sums)
    }

    /// `deliver_and_sum`, compiled once for each kind of item.
    #[inline(never)]
    fn deliver_list<T: Pod>(&self, parcels: Vec<Parcel<T>>, sums: &mut [f64]) -> Result<Vec<Parcel<T>>> {
        let parcels = parcels.into_iter().filter(|(_, parcel)| !parcel.is_empty());
        let (own, others): (Vec<_>, Vec<_>) = parcels.partition(|(rank, _)| *rank == self.rank);
        assert!(others.iter().all(|(rank, _)| *rank < self.size));
        let mut arrived = self.handshake(None, &others, sums)?;
        drop(others);
        arrived.extend(own);
        sort_by_number(&mut arrived, |(rank, _)| *rank as u64);
        // A long parcel came in several messages.
        arrived.dedup_by(|(rank, part), (earlier_rank, earlier)| {
            if rank == earlier_rank {
                earlier.append(part);
            }
            rank == earlier_rank
        });
        Ok(arrived)
    }

    /// Sends and receives parcels whose lengths both ends know, and does `meanwhile` while they travel.
    pub fn swap_now<'a, T: Pod>(
        &self,
        sends: impl Iterator<Item = (usize, &'a [T])>,
        receives: impl Iterator<Item = (usize, &'a mut [T])>,
        meanwhile: impl FnOnce(),
    ) {
        let Some(mpi) = &self.mpi else {
            let sends = sends.filter(|(_, parcel)| !parcel.is_empty());
            let receives = receives.filter(|(_, parcel)| !parcel.is_empty());
            receives.zip(sends).for_each(|((_, target), (_, source))| target.copy_from_slice(source));
            return meanwhile();
        };
        let mut requests = mpi.requests();
        for (rank, parcel) in receives {
            for piece in bytemuck::cast_slice_mut::<T, u8>(parcel).chunks_mut(self.message_bytes) {
                requests.receive(rank, piece);
            }
        }
        for (rank, parcel) in sends {
            for piece in bytemuck::cast_slice::<T, u8>(parcel).chunks(self.message_bytes) {
                requests.send(rank, piece);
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
