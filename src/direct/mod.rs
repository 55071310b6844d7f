//! The exact factorization: a supernodal multifrontal LDLᵀ, LDLᴴ or LU, real or complex, in single or double precision.
//!
//! `plan` holds what the pattern decides, `front` the mathematics, and `schedule` the order of the work.
//! `inverse` walks back down the factors.

mod entries;
mod front;
mod inverse;
mod matching;
mod plan;
mod schedule;
mod system;

pub use inverse::Inversion;
pub use matching::Matching;
pub use plan::{PEELED, Patterns, Plan};
pub use schedule::{Factorization, Rules, factor};
pub use system::{ComplexValues, System};
