//! What the multifrontal factorization needs beyond its own when its tiles are cut.

use super::Phase;
use super::setup::{Setup, Span};
use crate::Result;
use crate::apply::{Factors, Team};
use crate::dense::truncate::dot;
use crate::matrix::{Facts, Frame};

impl Setup<'_> {
    /// The cuts can give a definite matrix negative pivots, and conjugate gradients need a definite F. So the pivots keep
    /// their signs only if the vector that they stand for has negative energy in the matrix itself. Returns whether they
    /// have. The matrix is symmetric, with a diagonal of one sign.
    pub fn confirm_negative_pivots(&mut self, facts: &Facts, frame: &Frame, factors: &mut Factors) -> Result<bool> {
        let (_span, matrix) = (Span::new(self.observer, Phase::Check), self.matrix);
        let (team, mut vector) = (Team { comm: self.comm, crew: self.crew }, vec![0.0; matrix.count()]);
        self.comm.check()?;
        self.crew.awake(|| factors.negative_vector(team, frame, &mut vector, self.workspaces));
        let image = matrix.multiply(vector.clone())?;
        let [energy] = self.comm.sum([dot(&vector, &image)])?;
        let is_indefinite = facts.sign.unwrap_or(1.0) * energy < 0.0;
        if !is_indefinite {
            factors.make_definite();
        }
        Ok(is_indefinite)
    }
}
