//! The binary tree of cells: who owns each cell, and what the leaves hold.

mod cells;
mod graph;
mod grid;
pub mod inversion;
mod key;
mod layout;
mod shape;

pub use cells::Tree;
pub use graph::{Adjacency, Subgraph, address, rank_and_point};
pub use key::Key;
pub use layout::{Cut, Layout, Leaf, Leaves, Placement};
pub use shape::{Pattern, Shape};
