//! The exact factorization: a supernodal multifrontal LDLᵀ, LDLᴴ or LU, real or complex, in single or double precision.
//!
//! `plan` holds what the pattern decides, `front` the mathematics, and `schedule` the order of the work.

mod entries;
mod front;
mod matching;
mod plan;
mod schedule;
mod system;

pub use front::PINNED;
pub use matching::Matching;
pub use plan::{Patterns, Plan};
pub use schedule::{Factorization, Rules, factor};
pub use system::{ComplexValues, System};
