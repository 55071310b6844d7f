//! Predicts times from counts, never from the clock, so that a run repeats exactly. The unit is a nanosecond of one core
//! of an AMD Zen 4. Only ratios decide anything.

/// An iteration with the rung `aggregated`, PETSc's product and sums included: for each row, and for each entry.
const ITERATION: [f64; 2] = [15.0, 2.3];

/// Those of a solve.
pub const USUAL_ITERATIONS: f64 = 24.0;

/// The share by which one more pass of pairing makes them grow.
const GROWTH_BY_PASS: f64 = 0.2;

/// The coarse matrix's setup and its apply, for each entry of the aggregates' graph and each vector that they keep.
const COARSE: [f64; 2] = [700.0, 12.0];

/// A check of the fine matrix costs this many solves.
pub const CHECK_IN_SOLVES: f64 = 0.4;

/// The exact factorization in single precision, once it has its plan: for each entry of the matrix, and for each flop.
const EXACT_SETUP: [f64; 2] = [60.0, 0.02];

/// A solve with it, for each number in one half of its factors.
const EXACT_SOLVE: f64 = 2.5;

/// The plan, for each row.
const EXACT_PLAN: f64 = 5000.0;

/// Of one iteration with the rung `aggregated`.
pub fn iteration(rows: f64, entries: f64) -> f64 {
    ITERATION[0] * rows + ITERATION[1] * entries
}

/// The entries of the aggregates' graph at which another pass, which halves them, no longer pays.
pub fn best_coarse_entries(rows: usize, entries: usize, vectors: usize, solves: f64) -> f64 {
    let iterations = solves * USUAL_ITERATIONS;
    let lost = GROWTH_BY_PASS * iterations * iteration(rows as f64, entries as f64);
    let saved_per_entry = 0.5 * vectors as f64 * (COARSE[0] + iterations * COARSE[1]);
    lost / saved_per_entry
}

/// Whether so many solves are ahead that the exact factorization may win, and its plan costs little beside them.
pub fn has_many_solves(rows: f64, entries: f64, solves: f64) -> bool {
    solves * USUAL_ITERATIONS * iteration(rows, entries) > 10.0 * EXACT_PLAN * rows
}

/// Of the exact factorization and its solves. It has this many flops, and `words` numbers in each half.
pub fn exact(entries: f64, flops: f64, words: f64, solves: f64) -> f64 {
    EXACT_SETUP[0] * entries + EXACT_SETUP[1] * flops + solves * EXACT_SOLVE * words
}

/// The multifrontal factorization's time with tiles over that without, given its flops for each row.
pub fn tiled_share(flops: f64) -> f64 {
    (flops / 4.5e5).powf(-0.4).min(1.0)
}
