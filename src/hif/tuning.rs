//! The constants by which the compressed factorization trades speed, memory and safety, each with its reason. Those that
//! follow from rounding in one formula stand beside it.

/// Under this tolerance `scaled` leaves the lowest levels uncompressed, since their small clusters would lose nothing.
pub const LEAST_LEAF_TOL: f64 = 0.1;

/// A front with more rows than this outgrows the cache.
pub const LARGE_FRONT: usize = 400;

/// A pivot under this share of its row is rounding noise. It is raised to that, and judged once the factors are whole.
pub const NOISE: f64 = f64::EPSILON;

/// `NOISE` after compression. That keeps a null vector only nearly, so its pivot comes with a small coupling, which
/// a lower floor would magnify.
pub const COMPRESSED_NOISE: f64 = 1e-12;

/// Cholesky gives way to pivoting if it would make a multiplier larger than this.
pub const MOST_GROWTH: f64 = 100.0;

/// A row is delayed if its pivot is under this share of its column, so that a null space shows at the very end.
pub const LEAST_PIVOT: f64 = 1e-7;

/// The new columns in a window of candidates.
pub const WINDOW: usize = 96;

/// ScaLAPACK's product fills both triangles, so a group's update goes in this many bands of columns.
pub const UPDATE_BANDS: usize = 4;

/// The sides of a front share a pass over `energy`'s Cholesky factor up to this many rows.
pub const INVERSE_BAND: usize = 96;

/// A product with a few rows is mostly overhead, so the sides in a piece of a bundle go together, up to this many rows.
pub const PIECE_BAND: usize = 16;

/// With fewer cells than this for each rank, one more on a rank counts, and a face goes to the cell whose rank has less to do.
pub const FEW_CELLS: usize = 2;

/// The side of a block of the block-cyclic distribution, where fronts are large enough for it.
pub const GROUP_BLOCK: usize = 64;

/// Each operation on a group costs messages, so there neighbouring sides go together in *bands*: of this many rows, or
/// with a quarter more than the largest side.
pub fn group_band(largest_side: usize) -> usize {
    (2 * GROUP_BLOCK).max(largest_side + largest_side / 4)
}
