//! The constants by which a setup chooses, each with its reason.

use crate::hif::Scheme;

/// Under this tolerance `scaled` gives fewer iterations than `energy` for the same work.
pub const LEAST_ENERGY_TOL: f64 = 0.05;

/// From this tolerance on, the compression's error hides the rounding of single-precision factors.
pub const LEAST_SINGLE_TOL: f64 = 0.005;

/// From this tolerance on, one that is given is not even on a graph traded for the exact factorization.
pub const ALWAYS_COMPRESSED_TOL: f64 = 0.005;

/// A compression mixes rows. If the diagonal spans more binary orders than this, the rounding of a large row in single
/// precision swamps the unknown of a small one.
pub const SINGLE_RANGE: i32 = 36;

/// The same in double precision. Beyond it a compression is the last resort.
pub const DOUBLE_RANGE: i32 = 80;

/// The bound on an aggregate's quality, and on its estimate from the two halves. A box of 4 × 4 × 2 points has 10 and 6.
pub const QUALITY: f32 = 25.0;
pub const PAIR_QUALITY: f32 = 10.0;

/// The factor on the coarse correction.
pub const OVERCORRECTION: f64 = 1.25;

/// Aggregates that cut the rows by less than this leave most of the work.
pub const LEAST_REDUCTION: f64 = 2.5;

/// A solid's diameter over the side of a cube with its volume. Beyond this it bends, which translations cannot follow.
pub const MOST_SLENDERNESS: f64 = 1.9;

/// Up to this variance of its scaled eigenvalues a matrix has few soft modes, and they need not be counted.
pub const NARROW_SPECTRUM: f64 = 0.45;

/// The farthest from 1 that a factor may be with which the rows are aggregated.
pub const SYMMETRIZER_RANGE: f64 = 1e12;

/// The iterations with which the rung `aggregated` serves whatever the exact factorization would cost, and the most with
/// which it ever does.
pub const CHEAP_ITERATIONS: f64 = 64.0;
pub const AGGREGATED_ITERATIONS: f64 = 250.0;

/// What a rung asks of a compression.
#[derive(Clone, Copy)]
pub struct Recipe {
    /// `None` for the loosest that preconditions well.
    pub tol: Option<f64>,
    pub is_smoothed: bool,
}

/// The tolerances of the leaves and of the levels above. A smoother leaves little for the leaves to do.
pub fn tolerances(recipe: Recipe, scheme: Scheme, definite: bool, dominant: bool, components: usize) -> [f64; 2] {
    match (recipe.tol, scheme) {
        // That saves a fifth of the flops for one more iteration.
        (Some(tol), Scheme::Energy) => [tol, 1.1 * tol],
        (Some(tol), _) => [tol; 2],
        (_, Scheme::Energy) if recipe.is_smoothed => [0.65, 0.4],
        (_, Scheme::Energy) => [0.4, 0.44],
        (_, Scheme::Scaled) if recipe.is_smoothed && definite => [0.3, 0.2],
        (_, Scheme::Scaled) if recipe.is_smoothed && dominant => [0.4, 0.3],
        (_, Scheme::Scaled) if definite && components > 1 => [0.25; 2],
        (_, Scheme::Scaled) if definite => [LOOSE_TOL[0]; 2],
        (_, Scheme::Scaled) if dominant => [0.2; 2],
        (_, Scheme::Scaled) => [LOOSE_TOL[1]; 2],
        (_, Scheme::Id { .. }) => [1e-3; 2],
    }
}

/// The loosest tolerance of `scaled` where Cholesky serves, and elsewhere.
pub const LOOSE_TOL: [f64; 2] = [0.1, 0.05];

/// The tolerance of the tight rung. It gives determinants and variances to three digits.
pub const TIGHT_TOL: f64 = 1e-2;

/// The tolerance of the rung `low-rank`. It gives 5 to 10 iterations.
pub const TILE_TOL: f64 = 1e-3;

/// Tiles that keep over this share of the entries were cut too little to be the cause of a failure.
pub const HARDLY_CUT: f64 = 0.9;

/// A surrogate is tried while a row's entries of the diagonal's sign sum to no more than this share of it, on average.
pub const MOST_ALLIED: f64 = 0.5;

/// And while no more than this share of the rows have a negative sum, which no surrogate can match.
pub const MOST_DEFICIENT: f64 = 0.1;

/// Up to this many rows the exact factorization takes no longer than a compression and its probe.
pub const FEW_ROWS: u64 = 8000;

/// The same where neither a surrogate nor a probe is needed. These make too few leaves to compress.
pub const FEW_DOMINANT_ROWS: u64 = 512;

/// With no more entries in its factors, single precision saves less than its further iterations cost.
pub const FEW_ENTRIES: f64 = 1e6;

/// A rung that may fail is tried only if it promises to take under this share of the exact factorization's time. It also
/// takes far less memory.
pub const WELL_UNDER: f64 = 0.8;

/// The relative residual at which a solve is taken to end, where its iterations are predicted.
pub const SOLVE_TOLERANCE: f64 = 1e-8;

/// The most iterations with which the rung `dominant` serves, and the other compressions.
pub const DOMINANT_ITERATIONS: f64 = 40.0;
pub const LOOSE_ITERATIONS: f64 = 32.0;

/// Single precision is worth keeping up to this many.
pub const SINGLE_ITERATIONS: f64 = 12.0;

/// A rung's check ends once its whole residual is under this share of one mode's length. It is also about the chance that
/// a mode's random part is too small to show, if that mode is the only hidden one and is not smooth.
pub const CHECK_MARGIN: f64 = 0.1;

/// A mode is hidden if its eigenvalue of M⁻¹A is under the inverse of this.
pub const MOST_AMPLIFICATION: f64 = 50.0;

/// The most by which M⁻¹A may lengthen a random vector.
pub const MOST_OVERSHOOT: f64 = 20.0;

/// A vector is null if the scaled matrix shrinks it to this share.
pub const NULL_RESIDUAL: f64 = 2e-14;

/// With a greater backward error in its test solve, the exact factorization starts again with more care.
pub const SOUND_BACKWARD_ERROR: f64 = 1e-9;

/// And if it stays above this, the setup fails.
pub const MOST_BACKWARD_ERROR: f64 = 1e-6;

/// If the rows' factors lie further apart than this, a second test solve is in the user's units. Above that backward error
/// in it, each solve is refined.
pub const NARROW_SCALING: f64 = 1e3;
pub const REFINED_BACKWARD_ERROR: f64 = 1e-11;

/// A direct solver that loses more than this in its test solve makes sure that its scaling is not the cause.
pub const MOST_FORWARD_ERROR: f64 = 1e-10;

/// The scaling by least squares gets this many passes over the matrix, or more while it reads no more entries than this.
pub const LEAST_SQUARES_STEPS: usize = 50;
pub const LEAST_SQUARES_WORK: f64 = 1e7;

/// Under this tolerance single precision is not tried in place of a compression.
pub const LEAST_SINGLE_ARITHMETIC_TOL: f64 = 1e-5;

/// The residual that shows a matrix nonsingular, times √N. It is also about the chance that a random right-hand side
/// lies that near a singular matrix's range.
pub const PROOF_MARGIN: f64 = 1e-4;

/// The steps that are spent on showing a matrix nonsingular: for the report alone, and for a determinant or variances.
pub const QUICK_PROOF: usize = 6;
pub const PATIENT_PROOF: usize = 100;

/// The steps that measure the share of *soft* modes: those of low energy, which a coarse matrix or a compression must keep.
pub const SOFT_STEPS: usize = 4;

/// Those keep about this share of the rows, so they fail on a matrix with more soft modes, as edge elements have.
pub const KEPT_SHARE: f64 = 0.1;
