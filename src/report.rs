//! What a setup chose, and what it cost. The field names are the keys of the JSON report.

use serde::{Deserialize, Serialize};

/// The account of one setup.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Rows of the matrix.
    pub rows: u64,
    /// Rows that hold only their diagonal, and are solved apart.
    pub peeled_rows: u64,
    /// Rows left after the last compression; without one, the rows of the root's front.
    pub root_rows: u64,
    /// Pivots that vanished: the dimension of the null space that was found.
    pub null_pivots: u64,
    /// Whether that is the whole null space. A compression may hide a null vector, and single precision may blur one.
    /// If it is false and none was found, the JSON report has `null` for `null_pivots`.
    pub nullity_known: bool,
    /// `aggregated`, `hierarchical`, `low-rank` or `exact`. If it is `aggregated`, what is said of the factors and the tree is true of
    /// the coarse matrix.
    pub method: String,
    /// `cholesky` or `lu`.
    pub factor: String,
    /// `energy`, `scaled`, `id` or `blr`. It says nothing of exact factors.
    pub compression: String,
    /// The compression's tolerance.
    pub tol: f64,
    /// `none`, `chebyshev` or `sor`.
    pub smoother: String,
    /// `single` or `double`.
    pub precision: String,
    /// `grid`, `coordinates` or `graph`.
    pub partition: String,
    /// The leaf size that the partition aimed at.
    pub leaf_size: usize,
    /// Threads per rank.
    pub threads: usize,
    /// The size from which fronts are spread over ranks; absent in a build without ScaLAPACK.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group_rows: Option<usize>,
    /// Whether the tree, its exchange plans and the buffers came from the previous setup.
    pub reused: bool,
    /// One sentence for each choice that DHIF made.
    pub reasons: Vec<String>,
    /// ‖x − F⁻¹Ax‖/‖x‖ for a Gaussian x, if it was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solve_error: Option<f64>,
    /// The componentwise backward error of the test solve that follows an exact factorization in double precision.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backward_error: Option<f64>,
    /// log |det F|; absent if the matrix may be singular. With no tolerance given it is only a rough figure.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_determinant: Option<f64>,
    /// Wall time of the setup.
    pub setup_seconds: f64,
    /// The factorizations that were tried, if DHIF chose the tolerance. The last one served.
    pub rungs: Vec<RungReport>,
    /// The tree's levels, from the leaves to the root.
    pub levels: Vec<LevelReport>,
    /// Present if the method is `aggregated`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aggregation: Option<AggregationReport>,
    /// Each rank's share.
    pub ranks: Vec<RankReport>,
    /// Whether `lu` stands for L D Lᵀ, which `-ksp_view` names.
    #[serde(skip)]
    pub(crate) is_ldlt: bool,
    /// Whether the factors are hierarchical, or have low-rank tiles.
    #[serde(skip)]
    pub(crate) is_compressed: bool,
    /// What a rank needs for itself and for `-ksp_view`. `ranks` stays empty inside the library until it is asked for.
    #[serde(skip)]
    pub(crate) shares: Shares,
}

/// The ranks' shares, in a size that does not depend on their number.
#[derive(Clone, Debug, Default)]
pub(crate) struct Shares {
    pub own: RankReport,
    /// Of all ranks' factors.
    pub entries: f64,
    /// Each as the sum over the ranks, and the most on one.
    pub factor_bytes: [f64; 2],
    pub peak_bytes: [f64; 2],
    pub setup_flops: [f64; 2],
}

impl Report {
    pub(crate) fn to_json(&self) -> String {
        let mut keys = serde_json::to_value(self).expect("a report is plain data");
        // The field's type is released, and cannot say that the count is unknown.
        if !self.nullity_known && self.null_pivots == 0 {
            keys["null_pivots"] = serde_json::Value::Null;
        }
        serde_json::to_string_pretty(&keys).expect("a report is plain data")
    }
}

/// The aggregates, and the coarse matrix that they give.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct AggregationReport {
    /// Rows in a node.
    pub components: usize,
    /// The aggregates on all ranks.
    pub aggregates: u64,
    /// The vectors that each aggregate keeps.
    pub vectors: usize,
    /// Rows of the coarse matrix.
    pub coarse_rows: u64,
    /// Its stored entries.
    pub coarse_entries: u64,
    /// How it was factored: `hierarchical`, `low-rank` or `exact`.
    pub coarse_method: String,
    /// The factorizations of it that were tried. The last one served.
    pub coarse_rungs: Vec<RungReport>,
}

/// One factorization that a setup has tried.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct RungReport {
    /// `aggregated`, `dominant`, `loose`, `tight`, `low-rank`, `exact single` or `exact double`.
    pub name: String,
    /// The relative residual at which its probe stopped, if it had one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub probe: Option<f64>,
    /// Wall time, with the probe.
    pub seconds: f64,
    /// `served`, or why it did not.
    pub outcome: String,
}

/// One level of the tree.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct LevelReport {
    /// Cells at this level.
    pub cells: u64,
    /// Active rows before the level's elimination.
    pub rows_before: u64,
    /// Active rows after its elimination and compression.
    pub rows_after: u64,
    /// Rows of the largest front.
    pub largest_front: u64,
    /// Fronts that were spread over a group of ranks.
    pub group_fronts: u64,
    /// The time that the slowest rank spent on the level.
    pub seconds: f64,
}

/// One rank's share of the work.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RankReport {
    /// Memory of the stored factors, with their indices.
    pub factor_bytes: u64,
    /// The most memory that factors and fronts took at one time.
    pub peak_bytes: u64,
    /// Floating-point operations in the setup.
    pub setup_flops: f64,
    /// Floating-point operations in one apply.
    pub apply_flops: f64,
    /// Messages sent in the setup.
    pub setup_messages: u64,
    /// Bytes sent in the setup.
    pub setup_bytes_sent: u64,
    /// Messages sent in one apply.
    pub apply_messages: u64,
    /// Bytes sent in one apply.
    pub apply_bytes_sent: u64,
}
