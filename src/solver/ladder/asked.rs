//! The factorization where the options give a tolerance or a compression, so that no ladder is climbed.

use super::{Ladder, Rung};
use crate::apply::Smoother;
use crate::hif::Scheme;
use crate::solver::setup::Setup;
use crate::solver::tuning::*;
use crate::solver::{Factored, Purpose, choose};
use crate::tree::Tree;
use crate::{Compression, ErrorKind, Result};

impl Ladder<'_, '_> {
    /// With a tolerance or a compression given, only a compression that does not pay is left out.
    pub(super) fn as_asked(&mut self, tol: Option<f64>) -> Result<Factored> {
        let (options, purpose) = (self.setup.options, self.setup.purpose);
        let is_free = options.compression == Compression::Auto && options.leaf_size.is_none();
        let skips = match tol {
            Some(0.0) => Some("the tolerance is 0"),
            Some(tol) if is_free && tol < ALWAYS_COMPRESSED_TOL => self.reason_not_to_compress(tol)?,
            _ => None,
        };
        if let Some(why) = skips {
            let tol = tol.unwrap_or_default();
            let mut factored = self.single_within(tol)?.map_or_else(|| self.double(), Ok)?;
            factored.report.tol = tol;
            factored.report.reasons.push(format!("no compression: {why}"));
            return Ok(factored);
        }
        self.analysis = None;
        let needs_accuracy = purpose == Purpose::Statistics && options.compression != Compression::Id;
        let wants_smoother = !matches!(options.smoother, crate::Smoother::Auto | crate::Smoother::None);
        let obstacle = Smoother::obstacle(self.facts).filter(|_| wants_smoother);
        let recipe = Recipe {
            tol: tol.or(needs_accuracy.then_some(TIGHT_TOL)),
            is_smoothed: wants_smoother && obstacle.is_none(),
        };
        let mut factored = self.setup.factor_compressed(self.facts, recipe, None)?;
        factored.report.reasons.extend(obstacle.map(|obstacle| format!("no smoother: {obstacle}")));
        if recipe.tol.is_none() && options.compression != Compression::Id {
            factored.serves = if recipe.is_smoothed { Purpose::Solve } else { Purpose::Root };
        }
        self.prove_nonsingular(&mut factored)?;
        Ok(factored)
    }

    /// On a grid, a tolerance asks for the paper's method whatever that costs.
    fn reason_not_to_compress(&mut self, tol: f64) -> Result<Option<&'static str>> {
        let Setup { comm, problem, options, .. } = *self.setup;
        let Some(grid) = &problem.grid else {
            return Ok((!self.pays(tol, 1.0)?).then_some("it would cost more than it saves"));
        };
        let tree = Tree::of_grid(grid, choose::leaf_size(options), comm.size(), options.threads);
        let compresses = (0..=tree.depth).any(|level| Scheme::Scaled.compresses(tol, &tree, level));
        Ok((!compresses).then_some("the grid is too small to have a level that compresses"))
    }

    pub(super) fn tiled_as_asked(&mut self, tol: Option<f64>) -> Result<Factored> {
        let needs_accuracy = tol.is_none() && self.setup.purpose == Purpose::Statistics;
        if needs_accuracy {
            let mut factored = self.double()?;
            factored.report.reasons.push("no compression: a determinant or variances are wanted".into());
            return Ok(factored);
        }
        let (is_single, tolerance) = (self.may_be_single(), tol.unwrap_or(TILE_TOL));
        let mut factored = match self.setup.comm.guard(|| self.by_fronts(is_single, tolerance)) {
            Err(error) if is_single && error.kind() == ErrorKind::Undefined => self.by_fronts(false, tolerance),
            result => result,
        }?;
        factored.report.reasons.push("blr: it was asked for".into());
        if is_single {
            factored.serves = Purpose::Root;
        }
        self.prove_nonsingular(&mut factored)?;
        Ok(factored)
    }

    /// The factorization in single precision, if it promises to pay and turns out to be within a tolerance.
    fn single_within(&mut self, tol: f64) -> Result<Option<Factored>> {
        if !self.may_be_single() || !self.has_many_entries()? {
            return Ok(None);
        }
        let mut factored = match self.setup.comm.guard(|| self.by_fronts(true, 0.0)) {
            Err(error) if matches!(error.kind(), ErrorKind::Matrix | ErrorKind::Undefined) => return Ok(None),
            result => result?,
        };
        factored.serves = Purpose::Root;
        let reading =
            self.setup.with_probe(self.facts, &factored, |probe| probe.by_gmres(probe.white_noise(), |_| true))?;
        // One mode is too small a part of the residual to show in it.
        let is_within = reading.residual <= tol && self.check(Rung::Single, &factored)?.has_passed;
        Ok(is_within.then_some(factored))
    }
}
