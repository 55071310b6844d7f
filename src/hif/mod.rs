//! The hierarchical interpolative factorization: eliminate, compress and merge, from the leaves to the root.

mod front;
mod method;
mod schedule;

pub use method::{Method, Scheme};
pub use schedule::{Factorization, Input, factor, inverse_diagonal};
