//! The compression of the clusters between cells.
//!
//! Each cell contributes to the clusters that it touches. A cluster that has heard from all its cells finds a change of
//! basis T, under which its own block is the identity on the directions to be dropped, and answers with the rows of T
//! that make the skeleton. Each cell then takes its front to the skeletons.

mod coupling;
pub mod energy;
mod id;
mod rotate;
mod scaled;
mod scaling;
mod transform;

pub use transform::{change_basis, compressed_leaf, narrow, new_rows, skeletons, transform, undoing};

use super::Front;
use crate::Result;
use crate::dense::{Determinant, Matrix, Site, local};
use crate::hif::method::{Method, Scheme};
use crate::hif::plan::Cell;
use crate::kernels::simd::prefetch;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use std::ops::Range;
use std::sync::Arc;

/// One matrix with a symmetric method; else the lower and the upper one.
pub type Halves = SmallVec<[Matrix; 1]>;

/// What one cell knows of one cluster. Each scheme says what the blocks hold.
#[derive(Default, Serialize, Deserialize)]
pub struct Contribution {
    diagonal: Matrix,
    outward: Matrix,
    shared: Option<Box<Matrix>>,
}

/// A cluster's answer: its cells replace their rows S by V S, and their columns S by S Vᵀ.
#[derive(Serialize, Deserialize)]
pub struct Basis {
    /// V, with a row for each direction that stays.
    pub halves: Halves,
    /// Whether each V is a lower triangle, so that products can skip its zeros.
    is_triangular: bool,
    /// Whether the cells leave out the cluster's own block of a symmetric front: in a scaling nobody reads it, and on a
    /// skeleton their blocks are known to sum to the identity.
    skips_diagonal: bool,
    /// The near-null vectors' entries in the new rows, as `Outline` has them.
    keep: Vec<f64>,
    /// What is added to the cluster's block on the diagonal.
    correction: Option<Box<Matrix>>,
    /// The basis that takes F⁻¹ back from the skeleton to the whole cluster, if that will be wanted.
    undo: Option<Arc<Basis>>,
}

impl Basis {
    fn new(halves: Halves) -> Self {
        Self { halves, is_triangular: false, skips_diagonal: false, keep: Vec::new(), correction: None, undo: None }
    }

    /// Bands of V's rows, each with the columns in which it is not zero.
    fn bands(&self, site: Site) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + use<> {
        let (k, n) = (self.rows(), self.halves[0].cols());
        let is_banded = self.is_triangular && site.group.is_none();
        let width = if is_banded { k.div_ceil(6).next_multiple_of(24) } else { k }.max(1);
        (0..k)
            .step_by(width)
            .map(move |first| k.min(first + width))
            .scan(0, move |first, end| Some((std::mem::replace(first, end)..end, 0..if is_banded { end } else { n })))
    }

    /// F⁻¹ is T_upperᵀ (Z ⊕ J) T_lower, where Z is its block on the skeleton, and J has the signs of the rest.
    pub fn add_undo(&mut self, change: &Change) {
        let (k, halves) = (self.rows(), &change.halves);
        let [mut lower, upper] =
            [0, halves.len() - 1].map(|half| halves[half].t().with_cols(k..halves[half].rows()).to_matrix());
        change.negatives.iter().for_each(|&row| negate(lower.column_mut(row - k)));
        let kept = halves.iter().rev().map(|t| t.view().with_rows(0..k).t().to_matrix()).collect();
        self.undo = Some(Arc::new(Self {
            correction: Some(Box::new(local::product(upper.view(), lower.t()))),
            ..Self::new(kept)
        }));
    }

    /// Fetches a small basis's entries.
    #[inline]
    pub fn prefetch(&self) {
        let v = &self.halves[0];
        [0, v.cols() / 2, v.cols() - 1].into_iter().for_each(|j| prefetch(v.column(j).as_ptr()));
    }

    pub fn rows(&self) -> usize {
        self.halves[0].rows()
    }
}

/// For each side of a front; `None` leaves the side as it is.
pub type Bases = Vec<Option<Arc<Basis>>>;

/// A cluster's change of basis, for the record.
pub struct Change {
    /// T, whose first rows are the skeleton's.
    pub halves: Halves,
    /// The dropped rows in which the cluster's block has −1.
    pub negatives: Vec<usize>,
    /// The determinant of the dropped rows' block, over det(T_lower T_upper).
    pub determinant: Determinant,
}

/// What a cluster decides in one round.
pub enum Verdict {
    /// It stays as it is.
    Whole,
    /// Its cells are to contribute again, in this basis.
    Scaled(Basis),
    Compressed(Basis, Change),
}

fn negate(entries: &mut [f64]) {
    entries.iter_mut().for_each(|entry| *entry = -*entry);
}

/// What a cluster keeps between the rounds of one compression.
#[derive(Default)]
pub struct Memory(Option<Box<scaled::Scaled>>);

fn involves(scheme: Scheme, side: &super::Side) -> bool {
    let suits = match scheme {
        Scheme::Energy => side.rows > 1,
        Scheme::Scaled => side.rows > 0,
        Scheme::Id { .. } => side.rows > 0 && side.role.sharers == 2,
    };
    suits && side.role.is_between_cells()
}

/// The sides of a front that a method compresses, each with the rank of the site that speaks for it.
pub fn involved<'a>(
    site: Site,
    method: &'a Method,
    front: &'a super::Outline,
) -> impl Iterator<Item = Involved> + use<'a> {
    let ranks = site.rank().1;
    let sides = front.ranges().enumerate().filter(|(_, (side, _))| involves(method.scheme, side));
    sides.enumerate().map(move |(count, (side, (_, rows)))| Involved { side, rows, owner: count % ranks })
}

pub struct Involved {
    pub side: usize,
    pub rows: Range<usize>,
    pub owner: usize,
}

/// A front's contributions in one round, by side, on the ranks that speak for them. `bases` are the last round's answers.
pub fn contributions(
    site: Site,
    method: &Method,
    cell: &Cell,
    round: usize,
    front: &mut Front,
    bases: &Bases,
) -> Result<Vec<(usize, Contribution)>> {
    match (method.scheme, round) {
        (Scheme::Energy, _) => energy::contributions(site, method, front, true),
        (Scheme::Scaled, 0) => scaled::block_contributions(site, method, front),
        (Scheme::Scaled, _) => scaled::coupling_contributions(site, method, front, bases),
        (Scheme::Id { .. }, _) => id::contributions(site, method, cell, front),
    }
}

/// A cluster's answer to its cells' contributions, which come in the cells' order so that no sum depends on the ranks.
pub fn decide(site: Site, method: &Method, contributions: &mut [Contribution], memory: &mut Memory) -> Result<Verdict> {
    match (method.scheme, memory.0.take()) {
        (Scheme::Energy, _) => energy::decide(site, method, contributions),
        (Scheme::Scaled, None) => {
            let (basis, scaled) = scaled::scale(site, method, contributions)?;
            memory.0 = Some(Box::new(scaled));
            Ok(Verdict::Scaled(basis))
        }
        (Scheme::Scaled, Some(scaled)) => Ok(scaled::decide(site, method, contributions, *scaled)),
        (Scheme::Id { congruent }, _) => id::decide(site, method, contributions, congruent),
    }
}

/// The sum of one block over the contributions.
fn sum(blocks: impl Iterator<Item = Matrix>) -> Matrix {
    let add = |mut total: Matrix, block: Matrix| {
        for j in 0..total.cols() {
            total.column_mut(j).iter_mut().zip(block.column(j)).for_each(|(total, &entry)| *total += entry);
        }
        total
    };
    blocks.reduce(add).unwrap_or_default()
}

/// The sum of the contributions' blocks on the diagonal.
fn diagonal(contributions: &mut [Contribution]) -> Matrix {
    sum(contributions.iter_mut().map(|contribution| std::mem::take(&mut contribution.diagonal)))
}

/// Takes the contributions' other blocks.
fn outward(contributions: &mut [Contribution]) -> impl Iterator<Item = Matrix> {
    contributions.iter_mut().map(|contribution| std::mem::take(&mut contribution.outward))
}
