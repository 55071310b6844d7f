//! Smoothing around the factors: x = S b, then x += F⁻¹(b − A x), then x += Sᵀ(b − A x).
//!
//! S removes the rough errors for little work, so F can be far looser. For a definite matrix the whole is symmetric and
//! definite whatever F is. The smoothers keep their own copy of the matrix, in single precision and without the peeled rows.

mod chebyshev;
mod gauss_seidel;
mod part;
mod sparse;
mod triangle;

use super::{Columns, Team};
use crate::Result;
use crate::aggregate::Nodes;
use crate::comm::{Comm, Direction, Transfer};
use crate::crew::Crew;
use crate::matrix::{Distributed, Facts};
use chebyshev::Chebyshev;
use gauss_seidel::GaussSeidel;
use sparse::Bands;
use std::cell::RefCell;
use std::rc::Rc;

/// With this share of its entries on a few full diagonals, a matrix is smoothed faster by a polynomial than by sweeps.
const LEAST_BANDED: f64 = 0.9;

/// A diagonal whose entries lie more binary orders than this from their mean does not fit single precision.
const WIDEST_SPREAD: i32 = 100;

/// Fewer rows than this are not worth sharing among threads.
const LEAST_SHARE: usize = 8192;

enum Relaxation {
    Chebyshev(Chebyshev),
    GaussSeidel(GaussSeidel),
}

pub struct Smoother {
    iteration: Relaxation,
    /// The power of 2, with the diagonal's sign, that the copy of the matrix was multiplied by.
    scale: f64,
    symmetric: bool,
    halo: Rc<Transfer>,
    rows: usize,
    /// The rows and the ghosts.
    columns: usize,
    messages: RefCell<Vec<f64>>,
}

/// The vectors of an apply.
#[derive(Default)]
pub struct Spaces {
    /// Each column's smoothed solution, each one's residual, and one more vector.
    chebyshev: [Vec<f64>; 3],
    gauss_seidel: gauss_seidel::Spaces,
}

/// Writes the corrections for some residuals.
type Correct<'a> = &'a mut dyn FnMut(Columns<&[f64]>, Columns<&mut [f64]>);

/// What a smoother needs of the rank's threads and its neighbours.
#[derive(Clone, Copy)]
struct Around<'a> {
    smoother: &'a Smoother,
    comm: &'a Comm,
    crew: &'a Crew,
}

/// The rows that each thread takes.
fn share(rows: usize, threads: usize) -> usize {
    rows.div_ceil(threads).max(LEAST_SHARE)
}

impl Around<'_> {
    /// Fills an extended vector's ghosts.
    fn extend(self, x: &mut [f64]) {
        let (Smoother { halo, rows, messages, .. }, to) = (self.smoother, Direction::ToTargets);
        let (own, ghosts) = x.split_at_mut(*rows);
        halo.run(self.comm, to, &mut messages.borrow_mut(), |row| own[row], |ghost, value| ghosts[ghost] = value);
    }

    /// Gives each thread its share of a vector, with the first row of that.
    fn share(self, vector: &mut [f64], work: impl Fn(usize, &mut [f64]) + Sync) {
        let share = share(vector.len(), self.crew.threads());
        let crew = self.crew;
        self.comm.locally(|| crew.each(vector.chunks_mut(share).enumerate(), |(at, part)| work(at * share, part)));
    }
}

impl Smoother {
    /// Why no smoother can serve the matrix, if none can.
    pub fn obstacle(facts: &Facts) -> Option<&'static str> {
        match facts {
            Facts { sign: None, .. } | Facts { substantial: false, .. } => {
                Some("the diagonal has zeros, slight entries, or both signs")
            }
            _ if facts.exponent_spread() > WIDEST_SPREAD => Some("the diagonal spans too wide a range"),
            _ => None,
        }
    }

    /// For a matrix without an `obstacle`. Chebyshev's takes a symmetric one. Collective.
    pub fn new(
        matrix: &Distributed,
        facts: &Facts,
        nodes: Nodes,
        wanted: crate::Smoother,
        threads: usize,
    ) -> Result<Self> {
        let scale = facts.unit_scale();
        let (distances, banded) = Bands::distances(matrix, facts);
        let is_polynomial = match wanted {
            crate::Smoother::Auto => matrix.comm.any([!facts.dominant || banded < LEAST_BANDED])? == [false],
            other => other == crate::Smoother::Chebyshev,
        };
        let iteration = match is_polynomial && facts.symmetric {
            true => Relaxation::Chebyshev(Chebyshev::new(matrix, facts, scale, distances)),
            false => Relaxation::GaussSeidel(GaussSeidel::new(matrix, facts, nodes, scale, threads)),
        };
        let (halo, rows, columns) = (matrix.halo.clone(), matrix.count(), matrix.columns());
        Ok(Self { iteration, scale, symmetric: facts.symmetric, halo, rows, columns, messages: RefCell::default() })
    }

    pub fn name(&self) -> &'static str {
        match self.iteration {
            Relaxation::Chebyshev(_) => "chebyshev",
            Relaxation::GaussSeidel(_) => "sor",
        }
    }

    /// Whether the right-hand side may have any finite values in the peeled rows.
    pub fn skips_peeled_rows(&self) -> bool {
        matches!(self.iteration, Relaxation::GaussSeidel(_))
    }

    /// Writes y, given what corrects a residual; or with `transposed` the same for Aᵀ. Collective.
    pub fn around(
        &self,
        Team { comm, crew }: Team,
        transposed: bool,
        b: Columns<&[f64]>,
        y: Columns<&mut [f64]>,
        spaces: &mut Spaces,
        correct: Correct,
    ) {
        let (around, transposed) = (Around { smoother: self, comm, crew }, transposed && !self.symmetric);
        match &self.iteration {
            Relaxation::Chebyshev(iteration) => iteration.around(around, b, y, &mut spaces.chebyshev, correct),
            Relaxation::GaussSeidel(iteration) => {
                iteration.around(around, transposed, b, y, &mut spaces.gauss_seidel, correct)
            }
        }
    }

    fn work(&self) -> (usize, usize) {
        match &self.iteration {
            Relaxation::Chebyshev(iteration) => iteration.work(),
            Relaxation::GaussSeidel(iteration) => iteration.work(),
        }
    }

    /// In one apply.
    pub fn flops(&self) -> f64 {
        2.0 * (self.work().0 * self.work().1) as f64
    }

    /// Counts the traffic of one apply.
    pub fn count_traffic(&self, comm: &Comm) {
        (0..self.work().0).for_each(|_| self.halo.count(comm, Direction::ToTargets));
    }

    pub fn bytes(&self) -> usize {
        match &self.iteration {
            Relaxation::Chebyshev(iteration) => iteration.bytes(),
            Relaxation::GaussSeidel(iteration) => iteration.bytes(),
        }
    }
}
