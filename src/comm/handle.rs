//! The calls into MPI. Each one's code is checked, since PETSc has MPI return its errors.
//!
//! A failed call ends the program. The ranks could agree on an error only through MPI, and some may be waiting for the
//! very message that was lost.

use super::{Parcel, Reduce};
use bytemuck::Pod;
use mpi::ffi;
use std::cell::{Cell, RefCell, RefMut};
use std::ffi::{CStr, c_int};
use std::io::Write;
use std::ops::Range;

/// The tag of messages whose lengths both ends know.
const PLANNED: c_int = 0;

/// The tags of the messages that travel with a handshake, in turn. A rank is at most one handshake ahead of another.
const UNPLANNED: [c_int; 2] = [1, 2];

/// The tag under which MPI makes a communicator.
const CREATION: c_int = 3;

/// Calls a function of MPI, and ends the program if it fails.
macro_rules! mpi {
    ($function:ident($($argument:expr),* $(,)?)) => {{
        // SAFETY: the communicators are live, and each pointer comes from a reference that covers its count.
        let code = unsafe { ffi::$function($($argument),*) };
        if code != ffi::MPI_SUCCESS as c_int {
            abort_for(stringify!($function), code);
        }
    }};
}

#[cold]
fn abort_for(function: &str, code: c_int) -> ! {
    let (mut text, mut length) = ([0u8; ffi::MPI_MAX_ERROR_STRING as usize + 1], 0);
    // SAFETY: the buffer has the length that MPI asks for.
    unsafe { ffi::MPI_Error_string(code, text.as_mut_ptr().cast(), &mut length) };
    abort(&format!("{function} failed: {}", CStr::from_bytes_until_nul(&text).unwrap_or_default().to_string_lossy()))
}

/// Ends the program on all ranks, for a fault that they cannot agree on.
#[cold]
pub fn abort(cause: &str) -> ! {
    _ = std::io::stderr().write_all(format!("DHIF ends the program: {cause}\n").as_bytes());
    // MPICH's launcher drops the output that it has not read by the time of an abort.
    std::thread::sleep(std::time::Duration::from_millis(500));
    // SAFETY: the world is live until MPI is finalized.
    unsafe { ffi::MPI_Abort(ffi::RSMPI_COMM_WORLD, 1) };
    std::process::abort()
}

/// This process's rank in `MPI_COMM_WORLD`, and that communicator's size.
pub fn world() -> (usize, usize) {
    // SAFETY: a constant of the MPI library.
    place(unsafe { ffi::RSMPI_COMM_WORLD })
}

/// Whether MPI lets this process have threads besides the one that calls it.
pub fn allows_threads() -> bool {
    let mut level = 0;
    mpi!(MPI_Query_thread(&mut level));
    // SAFETY: a constant of the MPI library.
    level >= unsafe { ffi::RSMPI_THREAD_FUNNELED }
}

fn place(comm: ffi::MPI_Comm) -> (usize, usize) {
    let (mut rank, mut size) = (0, 0);
    mpi!(MPI_Comm_rank(comm, &mut rank));
    mpi!(MPI_Comm_size(comm, &mut size));
    (rank as usize, size as usize)
}

fn count(length: usize) -> c_int {
    length.try_into().expect("long messages are split")
}

/// A communicator that is ours to free. Every method is collective, except `place`, `raw` and `requests`.
pub struct Handle {
    raw: ffi::MPI_Comm,
    /// Kept between exchanges, so that those allocate nothing.
    requests: RefCell<Vec<ffi::MPI_Request>>,
    /// Which of the `UNPLANNED` tags the next handshake takes.
    turn: Cell<usize>,
}

impl Handle {
    fn null() -> Self {
        // SAFETY: a constant of the MPI library.
        Self { raw: unsafe { ffi::RSMPI_COMM_NULL }, requests: RefCell::default(), turn: Cell::new(0) }
    }

    fn is_null(&self) -> bool {
        // SAFETY: the handle is a constant of the MPI library.
        self.raw == unsafe { ffi::RSMPI_COMM_NULL }
    }

    /// A copy of the communicator with this Fortran handle, unless it has one rank.
    pub fn duplicate(fortran: i32) -> Option<Self> {
        // SAFETY: the handle names a live communicator.
        let original = unsafe { ffi::RSMPI_Comm_f2c(fortran) };
        if place(original).1 == 1 {
            return None;
        }
        let mut copy = Self::null();
        mpi!(MPI_Comm_dup(original, &mut copy.raw));
        Some(copy)
    }

    /// The communicator of some consecutive ranks. Collective over those alone.
    pub fn part(&self, ranks: Range<usize>) -> Self {
        // SAFETY: a constant of the MPI library.
        let [mut all, mut some] = [unsafe { ffi::RSMPI_GROUP_EMPTY }; 2];
        let mut range = [count(ranks.start), count(ranks.end - 1), 1];
        let mut part = Self::null();
        mpi!(MPI_Comm_group(self.raw, &mut all));
        mpi!(MPI_Group_range_incl(all, 1, &mut range, &mut some));
        mpi!(MPI_Comm_create_group(self.raw, some, CREATION, &mut part.raw));
        mpi!(MPI_Group_free(&mut some));
        mpi!(MPI_Group_free(&mut all));
        part
    }

    /// The ranks that share this one's memory.
    pub fn node(&self) -> Self {
        let mut node = Self::null();
        mpi!(MPI_Comm_split_type(self.raw, ffi::RSMPI_COMM_TYPE_SHARED, 0, ffi::RSMPI_INFO_NULL, &mut node.raw));
        node
    }

    /// The rank and the size.
    pub fn place(&self) -> (usize, usize) {
        place(self.raw)
    }

    /// For a library that checks no codes: from now on MPI itself ends the program after an error, in this communicator
    /// and in those made from it.
    pub fn raw(&self) -> ffi::MPI_Comm {
        mpi!(MPI_Comm_set_errhandler(self.raw, ffi::RSMPI_ERRORS_ARE_FATAL));
        self.raw
    }

    pub fn all_reduce(&self, how: Reduce, input: &[f64], output: &mut [f64]) {
        assert_eq!(input.len(), output.len());
        let (from, to) = (input.as_ptr().cast(), output.as_mut_ptr().cast());
        match how {
            Reduce::Sum => {
                mpi!(MPI_Allreduce(from, to, count(input.len()), ffi::RSMPI_DOUBLE, ffi::RSMPI_SUM, self.raw))
            }
            Reduce::Max => {
                mpi!(MPI_Allreduce(from, to, count(input.len()), ffi::RSMPI_DOUBLE, ffi::RSMPI_MAX, self.raw))
            }
        }
    }

    pub fn broadcast(&self, root: usize, bytes: &mut [u8]) {
        mpi!(MPI_Bcast(bytes.as_mut_ptr().cast(), count(bytes.len()), ffi::RSMPI_UINT8_T, count(root), self.raw));
    }

    /// The sum over the ranks up to this one.
    pub fn scan(&self, own: u64) -> u64 {
        let mut sum = 0u64;
        let (from, to) = ((&raw const own).cast(), (&raw mut sum).cast());
        mpi!(MPI_Scan(from, to, 1, ffi::RSMPI_UINT64_T, ffi::RSMPI_SUM, self.raw));
        sum
    }

    /// Sums `values` over the ranks, and meanwhile delivers messages that their receivers do not expect. Returns those
    /// that came here, each sender's in order.
    ///
    /// This is the nonblocking consensus of Hoefler, Siebert and Lumsdaine. A rank joins the sum once all its messages
    /// have been taken, and takes messages until the sum is complete. So none is under way when the sum ends.
    pub fn deliver_and_sum<'a, T: Pod, const N: usize>(
        &self,
        messages: impl Iterator<Item = (usize, &'a [T])>,
        values: [f64; N],
    ) -> (Vec<Parcel<T>>, [f64; N]) {
        let tag = UNPLANNED[self.turn.replace(1 - self.turn.get())];
        let (mut arrived, mut sums) = (Vec::new(), [0.0; N]);
        let mut requests = self.requests();
        for (rank, message) in messages {
            let (at, length) = (message.as_ptr().cast(), count(size_of_val(message)));
            mpi!(MPI_Issend(at, length, ffi::RSMPI_UINT8_T, count(rank), tag, self.raw, requests.next()));
        }
        while !requests.have_ended() {
            arrived.extend(self.take(tag));
        }
        let (from, to) = (values.as_ptr().cast(), sums.as_mut_ptr().cast());
        mpi!(MPI_Iallreduce(from, to, count(N), ffi::RSMPI_DOUBLE, ffi::RSMPI_SUM, self.raw, requests.next()));
        while !requests.have_ended() {
            arrived.extend(self.take(tag));
        }
        (arrived, sums)
    }

    /// Receives a message with this tag, if one has come.
    fn take<T: Pod>(&self, tag: c_int) -> Option<Parcel<T>> {
        // SAFETY: a status is a struct of integers.
        let mut status: ffi::MPI_Status = unsafe { std::mem::zeroed() };
        let (mut has_come, mut bytes) = (0, 0);
        mpi!(MPI_Iprobe(ffi::RSMPI_ANY_SOURCE, tag, self.raw, &mut has_come, &mut status));
        if has_come == 0 {
            return None;
        }
        mpi!(MPI_Get_count(&status, ffi::RSMPI_UINT8_T, &mut bytes));
        let mut message = vec![T::zeroed(); (bytes as usize).div_ceil(size_of::<T>())];
        let (at, sender) = (message.as_mut_ptr().cast(), status.MPI_SOURCE);
        mpi!(MPI_Recv(at, bytes, ffi::RSMPI_UINT8_T, sender, tag, self.raw, ffi::RSMPI_STATUS_IGNORE));
        Some((sender as usize, message))
    }

    pub fn requests(&self) -> Requests<'_> {
        Requests { comm: self.raw, started: self.requests.borrow_mut() }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let mut finalized = 0;
        mpi!(MPI_Finalized(&mut finalized));
        if finalized == 0 && !self.is_null() {
            mpi!(MPI_Comm_free(&mut self.raw));
        }
    }
}

/// Messages on their way. Dropping this waits for them, in unwinding too, so that no request outlives its buffer.
pub struct Requests<'a> {
    comm: ffi::MPI_Comm,
    started: RefMut<'a, Vec<ffi::MPI_Request>>,
}

impl<'a> Requests<'a> {
    fn next(&mut self) -> *mut ffi::MPI_Request {
        // SAFETY: a constant of the MPI library.
        self.started.push(unsafe { ffi::RSMPI_REQUEST_NULL });
        self.started.last_mut().expect("just pushed")
    }

    /// Whether all have ended, without waiting. Those that have are forgotten, the latest first.
    fn have_ended(&mut self) -> bool {
        while let Some(request) = self.started.last_mut() {
            let mut has_ended = 0;
            mpi!(MPI_Test(request, &mut has_ended, ffi::RSMPI_STATUS_IGNORE));
            if has_ended == 0 {
                return false;
            }
            self.started.pop();
        }
        true
    }

    pub fn receive(&mut self, rank: usize, bytes: &'a mut [u8]) {
        let (at, length) = (bytes.as_mut_ptr().cast(), count(bytes.len()));
        mpi!(MPI_Irecv(at, length, ffi::RSMPI_UINT8_T, count(rank), PLANNED, self.comm, self.next()));
    }

    pub fn send(&mut self, rank: usize, bytes: &'a [u8]) {
        let (at, length) = (bytes.as_ptr().cast(), count(bytes.len()));
        mpi!(MPI_Isend(at, length, ffi::RSMPI_UINT8_T, count(rank), PLANNED, self.comm, self.next()));
    }
}

impl Drop for Requests<'_> {
    fn drop(&mut self) {
        if !self.started.is_empty() {
            mpi!(MPI_Waitall(count(self.started.len()), self.started.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE));
            self.started.clear();
        }
    }
}
