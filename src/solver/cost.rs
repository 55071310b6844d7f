//! Predicts each rung's time from counts, never from the clock, so that a run repeats exactly. Only ratios decide anything.

use crate::matrix::Grid;

/// Times in nanoseconds of one core. `make costs` prints a fit of each beside the value in use.
pub struct CostModel {
    /// An iteration with the rung `aggregated`, PETSc's product and sums included: for each row, and for each entry.
    iteration: [f64; 2],
    /// The coarse matrix's setup and its apply, for each entry of the aggregates' graph and each vector that they keep.
    coarse: [f64; 2],
    /// The multifrontal factorization's plan, for each row.
    pub plan: f64,
    /// That factorization in single precision: for each entry of the matrix, and for each flop.
    exact: [f64; 2],
    /// A solve with it, for each number in one half of its factors.
    exact_solve: f64,
    /// Tiles pay from this many flops for a row. The time is then that of the flops to the second power.
    tiles: [f64; 2],
    /// A loose hierarchical factorization and its solve: for each row of a grid, and of a graph.
    hierarchical: [f64; 2],
    /// And for each flop of the multifrontal factorization's lowest fronts, which it must factor as well.
    hierarchical_flop: f64,
}

/// An AMD Zen 4 with AVX-512. A fit rests on few runs, so a new value must first keep the corpus's choices as good.
pub const ZEN_4: CostModel = CostModel {
    iteration: [15.0, 2.3],
    coarse: [700.0, 12.0],
    plan: 5000.0,
    exact: [60.0, 0.02],
    exact_solve: 2.5,
    tiles: [4.5e5, 0.6],
    hierarchical: [6000.0, 16000.0],
    hierarchical_flop: 0.24,
};

/// The model by which every machine chooses, so that all choose alike.
pub const MODEL: &CostModel = &ZEN_4;

/// Those of a solve with a loose rung.
pub const USUAL_ITERATIONS: f64 = 24.0;

/// The share by which one more pass of pairing makes them grow.
const GROWTH_BY_PASS: f64 = 0.2;

/// A check of the fine matrix costs this many solves.
pub const CHECK_IN_SOLVES: f64 = 0.4;

/// A matrix's size on all ranks, or on one.
#[derive(Clone, Copy)]
pub struct Size {
    pub rows: f64,
    pub entries: f64,
}

/// What is known of a matrix's exact factorization, for each row.
#[derive(Clone, Copy)]
pub struct Forecast {
    /// Those of one half.
    pub flops: f64,
    /// Those of the lowest fronts in real arithmetic, which a compression has.
    lowest_flops: f64,
    /// The numbers in one half of the factors.
    words: f64,
    pub on_grid: bool,
}

impl Forecast {
    /// Takes the flops of real arithmetic. Complex arithmetic does half those of a real form, and at the same rate.
    pub fn new([all, lowest_flops]: [f64; 2], words: f64, on_grid: bool, is_complex: bool) -> Self {
        Self { flops: if is_complex { all / 2.0 } else { all }, lowest_flops, words, on_grid }
    }

    /// Nested dissection of a box, for a grid so large that a plan would take long beside a compression.
    pub fn of_large_grid(grid: &Grid, entries_per_row: f64, is_complex: bool) -> Option<Self> {
        let mut sides = grid.widths.each_ref().map(|widths| widths.iter().sum::<usize>() as f64);
        sides.sort_by(f64::total_cmp);
        let components = grid.components as f64;
        let weight = components.powi(2) * if entries_per_row > 7.0 * components { 6.0 } else { 2.5 };
        let [all, lowest] = [sides, sides.map(|side| side.min(15.0))].map(|[a, b, _]| weight * a * a * b);
        // A periodic axis takes two planes to cut.
        let rings = (0..3).filter(|&axis| grid.periodic[axis] && grid.widths[axis].iter().sum::<usize>() > 2).count();
        let flops = [all * f64::from(1 << rings), lowest];
        // The separators' blocks take 31/4 log₂ n numbers for each point of a plane, and about 7 n for each point of a cube.
        let words = components * (7.75 * sides[1].log2() + 7.0 * (sides[0] - 1.0));
        (components.powi(2) * sides.iter().product::<f64>() > 1e5).then_some(Self::new(flops, words, true, is_complex))
    }
}

/// The arithmetic of the multifrontal factorization.
#[derive(Clone, Copy)]
pub enum Arithmetic {
    Double,
    Single,
    /// In single precision.
    Tiled,
}

impl CostModel {
    /// Of one iteration with the rung `aggregated`.
    fn iteration(&self, size: Size) -> f64 {
        self.iteration[0] * size.rows + self.iteration[1] * size.entries
    }

    /// The entries of the aggregates' graph at which another pass, which halves them, no longer pays.
    pub fn best_coarse_entries(&self, size: Size, vectors: usize, solves: f64) -> f64 {
        let iterations = solves * USUAL_ITERATIONS;
        let lost = GROWTH_BY_PASS * iterations * self.iteration(size);
        let saved_per_entry = 0.5 * vectors as f64 * (self.coarse[0] + iterations * self.coarse[1]);
        lost / saved_per_entry
    }

    /// Whether so many solves are ahead that the exact factorization may win, and its plan costs little beside them.
    pub fn has_many_solves(&self, size: Size, solves: f64) -> bool {
        solves * USUAL_ITERATIONS * self.iteration(size) > 10.0 * self.plan * size.rows
    }

    /// The iterations for each solve with which the rung `aggregated` takes as long as the exact factorization.
    pub fn affordable_iterations(&self, size: Size, forecast: Forecast, solves: f64) -> f64 {
        let for_row = self.multifrontal(forecast, Arithmetic::Single) + solves * self.exact_solve * forecast.words;
        (self.exact[0] * size.entries + for_row * size.rows) / (solves * self.iteration(size))
    }

    /// The multifrontal factorization's arithmetic, for each row.
    pub fn multifrontal(&self, forecast: Forecast, arithmetic: Arithmetic) -> f64 {
        let single = self.exact[1] * forecast.flops;
        match arithmetic {
            Arithmetic::Double => 2.0 * single,
            Arithmetic::Single => single,
            Arithmetic::Tiled => single * (forecast.flops / self.tiles[0]).powf(self.tiles[1] - 1.0).min(1.0),
        }
    }

    /// A hierarchical factorization's setup and solve, for each row. A tighter tolerance keeps more rows on every level,
    /// about in proportion to its digits.
    pub fn hierarchical(&self, forecast: Forecast, tol: f64) -> f64 {
        let loose = self.hierarchical[usize::from(!forecast.on_grid)] + self.hierarchical_flop * forecast.lowest_flops;
        loose * (-tol.log10()).max(1.0).powi(2)
    }
}
