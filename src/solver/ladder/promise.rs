//! Which rungs have a meaning for a matrix, and which of those promise to pay. Whatever returns a `Result` is collective.

use super::{Ladder, Rung};
use crate::apply::Smoother;
use crate::matrix::Facts;
use crate::solver::Purpose;
use crate::solver::cost::{Arithmetic, Forecast, MODEL, Size, USUAL_ITERATIONS};
use crate::solver::setup::Setup;
use crate::solver::tuning::*;
use crate::{Precision, Result};

impl Ladder<'_, '_> {
    pub(super) fn is_smoothed(&self) -> bool {
        let is_wanted = self.setup.options.smoother != crate::Smoother::None && self.setup.purpose == Purpose::Solve;
        is_wanted && Smoother::obstacle(self.facts).is_none()
    }

    /// Whether a rung has a meaning for this matrix.
    pub(super) fn applies(&self, rung: Rung) -> bool {
        let (Facts { dominant, sign, allied_share, deficient_share, .. }, Setup { problem, options, .. }) =
            (self.facts, &self.setup);
        let is_scalar = problem.block_size == 1 && problem.near_null.len() <= 2;
        let is_like_diffusion =
            self.facts.symmetric && *allied_share <= MOST_ALLIED && *deficient_share <= MOST_DEFICIENT;
        match rung {
            // Whoever names Chebyshev's smoother wants the same result on any number of ranks.
            Rung::Aggregated => {
                let is_free = options.smoother != crate::Smoother::Chebyshev && !self.wants_compression();
                is_free && self.is_smoothed() && !self.setup.is_coarse
            }
            Rung::Dominant => sign.is_some() && (*dominant || is_scalar && is_like_diffusion && self.is_smoothed()),
            Rung::Loose => !(*dominant && sign.is_some() && self.facts.symmetric),
            Rung::LowRank | Rung::Single => options.precision != Precision::Double,
            Rung::Tight | Rung::Double => true,
        }
    }

    /// Whoever sets the leaves' size wants a compression.
    pub(super) fn wants_compression(&self) -> bool {
        self.setup.options.leaf_size.is_some()
    }

    /// Whether a rung is worth trying before the exact one in double precision.
    pub(super) fn promises(&mut self, rung: Rung) -> Result<bool> {
        let (facts, is_wanted) = (self.facts, self.wants_compression());
        let rows = self.setup.matrix.ownership.total() - facts.peeled_rows;
        match rung {
            Rung::Dominant | Rung::Loose | Rung::LowRank | Rung::Single
                if self.setup.purpose == Purpose::Statistics =>
            {
                Ok(false)
            }
            Rung::Aggregated | Rung::Dominant | Rung::Loose if !is_wanted && self.exact_solves_faster()? => Ok(false),
            Rung::Aggregated => Ok(rows > FEW_ROWS && self.setup.suits_aggregation(facts)?),
            Rung::Dominant | Rung::Loose | Rung::Tight if facts.exponent_range() > DOUBLE_RANGE => Ok(false),
            Rung::Dominant => {
                Ok(is_wanted || rows > if facts.dominant && facts.symmetric { FEW_DOMINANT_ROWS } else { FEW_ROWS })
            }
            Rung::Loose if is_wanted => Ok(true),
            Rung::Loose => {
                let needs_pivots =
                    !facts.symmetric || facts.sign.is_none() || facts.proves_indefinite(self.setup.matrix)?;
                self.hierarchy_promises(LOOSE_TOL[usize::from(needs_pivots)])
            }
            Rung::Tight => self.hierarchy_promises(TIGHT_TOL),
            Rung::LowRank => self.tiles_promise(),
            Rung::Single => Ok(!self.has_tried_single && self.has_many_entries()?),
            Rung::Double => Ok(true),
        }
    }

    pub(super) fn may_be_single(&self) -> bool {
        let Setup { options, purpose, .. } = &self.setup;
        let is_loose = options.tol.is_none_or(|tol| tol >= LEAST_SINGLE_ARITHMETIC_TOL);
        is_loose && *purpose < Purpose::Statistics && options.precision != Precision::Double
    }

    /// Whether a hierarchical factorization at a tolerance should take less than a `share` of the multifrontal one's time.
    pub(super) fn pays(&mut self, tol: f64, share: f64) -> Result<bool> {
        // Single precision and tiles often miss a tolerance that is given, so they are not counted on then.
        let arithmetic = match self.may_be_single() && self.setup.options.tol.is_none() {
            false => Arithmetic::Double,
            true if self.tiles_promise()? => Arithmetic::Tiled,
            true => Arithmetic::Single,
        };
        let forecast = self.forecast()?;
        let plan = if self.analysis.is_none() { MODEL.plan } else { 0.0 };
        Ok(MODEL.hierarchical(forecast, tol) < share * (plan + MODEL.multifrontal(forecast, arithmetic)))
    }

    /// The same for a rung that may fail. The soft modes are measured only if they decide.
    fn hierarchy_promises(&mut self, tol: f64) -> Result<bool> {
        let has_diagonal = self.facts.sign.is_some() && self.facts.substantial;
        Ok(has_diagonal && self.pays(tol, WELL_UNDER)? && self.setup.has_few_soft_modes(self.facts)?)
    }

    fn tiles_promise(&mut self) -> Result<bool> {
        let forecast = self.forecast()?;
        let [tiled, single] =
            [Arithmetic::Tiled, Arithmetic::Single].map(|arithmetic| MODEL.multifrontal(forecast, arithmetic));
        Ok(tiled < WELL_UNDER * single)
    }

    fn forecast(&mut self) -> Result<Forecast> {
        let forecast = self.forecast.map_or_else(|| self.new_forecast(), Ok)?;
        Ok(*self.forecast.insert(forecast))
    }

    fn new_forecast(&mut self) -> Result<Forecast> {
        let problem = self.setup.problem;
        if let Some(grid) = &problem.grid {
            let Size { rows, entries } = self.size()?;
            if let Some(forecast) = Forecast::of_large_grid(grid, entries / rows, problem.complex.is_some()) {
                return Ok(forecast);
            }
        }
        self.analysis()?.forecast(problem.grid.is_some())
    }

    pub(super) fn has_many_entries(&mut self) -> Result<bool> {
        let own = self.analysis()?.words();
        Ok(self.setup.comm.sum([own])?[0] > FEW_ENTRIES)
    }

    fn size(&self) -> Result<Size> {
        let [rows, entries] =
            self.setup.comm.sum([self.setup.matrix.count() as f64, self.setup.matrix.stored() as f64])?;
        Ok(Size { rows, entries })
    }

    /// Whether so many solves are ahead that the exact factorization beats the usual iterations of a loose rung.
    fn exact_solves_faster(&mut self) -> Result<bool> {
        if self.setup.is_coarse || self.setup.options.solves == 1 {
            return Ok(false);
        }
        let has_many_solves = MODEL.has_many_solves(self.size()?, self.setup.options.solves as f64);
        Ok(has_many_solves && self.affordable_iterations()? <= USUAL_ITERATIONS)
    }

    /// See `CostModel::affordable_iterations`.
    pub(super) fn affordable_iterations(&mut self) -> Result<f64> {
        Ok(MODEL.affordable_iterations(self.size()?, self.forecast()?, self.setup.options.solves as f64))
    }
}
