//! A rank's rows of the matrix, and what can be learned from them before factoring.

mod distributed;
mod frame;
mod inspect;
mod mirror;
mod moduli;
mod prepared;
mod rows;
mod scaling;
mod surrogate;

pub use distributed::{Distributed, ForPattern, Ownership, Routes};
pub use frame::Frame;
pub use inspect::Facts;
pub use mirror::Mirror;
pub use moduli::Moduli;
pub use prepared::{Prepared, Scale};
pub use rows::{Arrays, ComplexSource, Csr, Extras, Grid, Index, Points, Problem, Rows};
pub use surrogate::Surrogate;
