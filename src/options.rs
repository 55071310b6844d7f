//! The user's choices.

use crate::{Error, ErrorKind, Result};

/// How the clusters between cells are compressed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// `Energy` for a diagonally dominant definite matrix at a loose tolerance, else `Scaled`.
    #[default]
    Auto,
    /// Keeps the low-energy directions of the neighbouring cells.
    Energy,
    /// Keeps the directions that stay strongly coupled once every cluster is scaled to the identity.
    Scaled,
    /// The paper's interpolative decomposition of each face.
    Id,
    /// Block low-rank: the multifrontal factorization, with the tiles of its large fronts cut to low rank.
    Blr,
}

/// The precision of the stored factors. `Double` also rules out an exact factorization in single precision.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// Single where that costs no accuracy.
    #[default]
    Auto,
    /// 32 bits.
    Single,
    /// 64 bits.
    Double,
}

/// The factorization of the dense blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Factor {
    /// Cholesky if the matrix turns out to be symmetric and definite or semidefinite, else LU.
    #[default]
    Auto,
    /// Cholesky, or an error.
    Cholesky,
    /// LU with delayed pivots.
    Lu,
}

/// What removes the rough errors before and after the factors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Smoother {
    /// The one that suits the matrix, if DHIF chooses both the tolerance and the compression; else none.
    #[default]
    Auto,
    /// An apply is F⁻¹ alone.
    None,
    /// A polynomial, which is the same on any number of ranks and threads. A nonsymmetric matrix gets `Sor` instead.
    Chebyshev,
    /// A Gauss–Seidel sweep each way, within each thread's rows.
    Sor,
}

/// Every `-pc_dhif_*` option. `None` leaves the choice to DHIF.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The compression's tolerance; 0 gives an exact factorization.
    pub tol: Option<f64>,
    /// How clusters are compressed.
    pub compression: Compression,
    /// The precision of the stored factors.
    pub precision: Precision,
    /// Cholesky or LU.
    pub factor: Factor,
    /// The smoother around a compression.
    pub smoother: Smoother,
    /// Grid points in a leaf of the tree.
    pub leaf_size: Option<usize>,
    /// How many solves a setup is expected to serve. With more, a dearer setup pays.
    pub solves: usize,
    /// Threads per rank, in setup and apply.
    pub threads: usize,
    /// The size from which a front is spread over its cell's ranks.
    pub group_rows: usize,
    /// The most memory that one rank's factorization may take, in MiB.
    pub max_memory_mb: Option<f64>,
    /// Whether to measure ‖x − F⁻¹Ax‖/‖x‖ for a random x after each setup.
    pub estimate_error: bool,
    /// Whether a direct solve with a singular matrix drops the part of the right-hand side that is outside the range.
    /// Otherwise such a system is refused.
    pub accept_inconsistent: bool,
    /// A file that receives the [`Report`](crate::Report) as JSON after each setup.
    pub report: Option<std::path::PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            tol: None,
            compression: Compression::Auto,
            precision: Precision::Auto,
            factor: Factor::Auto,
            smoother: Smoother::Auto,
            leaf_size: None,
            solves: 1,
            threads: 1,
            group_rows: 500,
            max_memory_mb: None,
            estimate_error: false,
            accept_inconsistent: false,
            report: None,
        }
    }
}

impl Options {
    /// The same for an exact factorization in double precision, of any matrix.
    pub(crate) fn exact(&self) -> Self {
        let factor = if self.factor == Factor::Lu { Factor::Lu } else { Factor::Auto };
        Self { tol: Some(0.0), precision: Precision::Double, factor, ..self.clone() }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let fault = match self {
            Self { tol: Some(tol), .. } if !(0.0..f64::INFINITY).contains(tol) => {
                "-pc_dhif_tol must be a finite number of at least 0"
            }
            Self { leaf_size: Some(0), .. } => "-pc_dhif_leaf_size must be at least 1",
            Self { solves: 0, .. } => "-pc_dhif_solves must be at least 1",
            Self { threads: 0 | 1025.., .. } => "-pc_dhif_threads must be from 1 to 1024",
            Self { group_rows: 0, .. } => "-pc_dhif_group_rows must be at least 1",
            Self { max_memory_mb: Some(limit), .. } if limit.is_nan() || *limit <= 0.0 => {
                "-pc_dhif_max_memory_mb must be above 0"
            }
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Option, fault))
    }
}
