//! Turns the options and the facts about a matrix into a method, and says why.

use crate::dense::SCALAPACK;
use crate::factor::{Method, Scheme};
use crate::matrix::Facts;
use crate::{Compression, Error, ErrorKind, Factor, Options, Precision, Result};

/// Under this tolerance `scaled` gives fewer iterations than `energy` for the same work.
const LEAST_ENERGY_TOL: f64 = 0.05;

/// From this tolerance on, the compression's error hides the rounding of single-precision factors.
const LEAST_SINGLE_TOL: f64 = 0.005;

/// The square roots of diagonal entries within this many binary orders of the mean are safe in single precision.
const SINGLE_SPREAD: i32 = 120;

/// A method, with a sentence for each choice in it.
pub struct Choice {
    pub method: Method,
    pub single: bool,
    pub reasons: Vec<String>,
}

/// Why Cholesky cannot serve, if the entries show it.
pub fn obstacle_to_cholesky(facts: &Facts) -> Option<&'static str> {
    match facts {
        Facts { symmetric: false, .. } => Some("the matrix is not symmetric"),
        Facts { sign: None, .. } => Some("the matrix is indefinite: its diagonal has zeros, or both signs"),
        _ => None,
    }
}

/// The leaf size, in points.
pub fn leaf_size(options: &Options) -> usize {
    options.leaf_size.unwrap_or(64)
}

/// `obstacle` says why Cholesky cannot serve. `congruent` asks for the variant of `id` that keeps definiteness.
pub fn choose(
    options: &Options,
    facts: &Facts,
    components: usize,
    obstacle: Option<&str>,
    congruent: bool,
) -> Result<Choice> {
    let mut reasons = Vec::new();
    let (definite, why) = match (options.factor, obstacle) {
        (Factor::Lu, _) => (false, "it was asked for"),
        (Factor::Cholesky, Some(obstacle)) => {
            let message = format!("Cholesky was asked for, but {obstacle}; use -pc_dhif_factor auto or lu");
            return Err(Error::new(ErrorKind::NotDefinite, message));
        }
        (_, Some(obstacle)) => (false, obstacle),
        (_, None) if facts.sign == Some(-1.0) => (true, "the matrix is symmetric, and definite once negated"),
        (_, None) => (true, "the matrix is symmetric and definite"),
    };
    reasons.push(format!("{}: {why}", if definite { "cholesky" } else { "lu" }));

    let (scheme, why) = match options.compression {
        Compression::Id => (
            Scheme::Id { congruent },
            if congruent {
                "it was asked for; the paper's form lost definiteness, so the coupling follows the change of basis"
            } else {
                "it was asked for"
            },
        ),
        Compression::Scaled => (Scheme::Scaled, "it was asked for"),
        Compression::Energy if definite => (Scheme::Energy, "it was asked for"),
        _ if !definite => (Scheme::Scaled, "energy needs Cholesky"),
        _ if options.tol.is_some_and(|tol| tol < LEAST_ENERGY_TOL) => (Scheme::Scaled, "the tolerance is tight"),
        _ if facts.dominant => (Scheme::Energy, "the matrix is diagonally dominant, and the tolerance is loose"),
        _ => (Scheme::Scaled, "the matrix is not diagonally dominant"),
    };
    let tol = options.tol.unwrap_or(match scheme {
        Scheme::Energy => 0.4,
        Scheme::Scaled if definite && components > 1 => 0.25,
        Scheme::Scaled if definite => 0.1,
        Scheme::Scaled if facts.dominant => 0.2,
        Scheme::Scaled => 0.05,
        Scheme::Id { .. } => 1e-3,
    });
    reasons.push(if tol == 0.0 {
        "no compression: the tolerance is 0".into()
    } else {
        format!("{}: {why}", scheme.name())
    });

    let is_mostly_definite = facts.symmetric && facts.sign.is_some() && facts.substantial && !facts.dominant;
    let symmetric = definite || is_mostly_definite && scheme == Scheme::Scaled && options.factor == Factor::Auto;
    if symmetric && !definite {
        reasons.push("one triangle: the diagonal has one sign, so Cholesky takes the blocks that are definite".into());
    }

    let (single, why) = match options.precision {
        Precision::Single => (true, "it was asked for"),
        Precision::Double => (false, "it was asked for"),
        _ if tol < LEAST_SINGLE_TOL => (false, "single precision would show at this tolerance"),
        _ if symmetric && facts.exponent_spread > SINGLE_SPREAD => {
            (false, "the diagonal spans too wide a range for single precision")
        }
        _ => (true, "the tolerance hides its rounding"),
    };
    reasons.push(format!("{} precision: {why}", if single { "single" } else { "double" }));

    let keeps_near_null = scheme == Scheme::Scaled && tol > 0.0 && (definite || facts.dominant);
    let group_rows = SCALAPACK.then_some(options.group_rows);
    Ok(Choice { method: Method { symmetric, definite, scheme, tol, keeps_near_null, group_rows }, single, reasons })
}
