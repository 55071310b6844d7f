//! Turns the options and the facts about a matrix into a method, and says why.

use super::tuning::{LEAST_ENERGY_TOL, LEAST_SINGLE_TOL, Recipe, SINGLE_RANGE, tolerances};
use crate::dense::SCALAPACK;
use crate::hif::{Method, Scheme};
use crate::matrix::{Distributed, Facts, Prepared};
use crate::{Compression, Error, ErrorKind, Factor, Options, Precision, Result};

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

/// Fails if the options ask for Cholesky, which this obstacle rules out.
pub fn accept_obstacle(options: &Options, obstacle: Option<&str>) -> Result<()> {
    match (options.factor, obstacle) {
        (Factor::Cholesky, Some(obstacle)) => {
            let message = format!("Cholesky was asked for, but {obstacle}; use -pc_dhif_factor auto or lu");
            Err(Error::new(ErrorKind::NotDefinite, message))
        }
        _ => Ok(()),
    }
}

pub const ONE_TRIANGLE: &str = "one triangle: the matrix is symmetric, so it is factored as L D Lᵀ";

/// Whether the pivots will mostly be the diagonal's, so that one factor scales all rows well enough.
fn has_uniform_scale(facts: &Facts, symmetric: bool, definite: bool) -> bool {
    match definite {
        true => facts.dominant || facts.exponent_range() <= SINGLE_RANGE,
        false => symmetric && facts.sign.is_some() && facts.substantial && facts.exponent_range() <= SINGLE_RANGE,
    }
}

/// The matrix that a compression factors. Collective.
pub fn prepare<'a>(matrix: &'a Distributed<'a>, facts: &'a Facts, method: &Method) -> Result<Prepared<'a>> {
    if has_uniform_scale(facts, method.symmetric, method.definite) {
        Ok(Prepared::uniform(matrix, facts))
    } else {
        Prepared::equilibrated(matrix, facts, method.symmetric)
    }
}

/// As `-ksp_view` has it.
pub fn factor_name(symmetric: bool, definite: bool) -> &'static str {
    match (symmetric, definite) {
        (_, true) => "cholesky",
        (true, _) => "ldlt",
        _ => "lu",
    }
}

/// Why Cholesky serves.
pub fn definiteness(facts: &Facts) -> &'static str {
    match facts.sign {
        Some(-1.0) => "the matrix is symmetric, and definite once negated",
        _ => "the matrix is symmetric and definite",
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
    recipe: Recipe,
    components: usize,
    obstacle: Option<&str>,
    congruent: bool,
) -> Result<Choice> {
    accept_obstacle(options, obstacle)?;
    let mut reasons = Vec::new();
    let (definite, why) = match (options.factor, obstacle) {
        (Factor::Lu, _) => (false, "it was asked for"),
        (_, Some(obstacle)) => (false, obstacle),
        (_, None) => (true, definiteness(facts)),
    };
    let symmetric = definite || facts.symmetric && options.factor == Factor::Auto;
    reasons.push(format!("{}: {why}", factor_name(symmetric, definite)));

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
        _ if recipe.tol.is_some_and(|tol| tol < LEAST_ENERGY_TOL) => (Scheme::Scaled, "the tolerance is tight"),
        _ if facts.dominant => (Scheme::Energy, "the matrix is diagonally dominant, and the tolerance is loose"),
        _ => (Scheme::Scaled, "the matrix is not diagonally dominant"),
    };
    let [tol, upper_tol] = tolerances(recipe, scheme, definite, facts.dominant, components);
    reasons.push(format!("{}: {why}", scheme.name()));

    if symmetric && !definite {
        reasons.push(ONE_TRIANGLE.into());
    }

    let (single, why) = match options.precision {
        Precision::Single => (true, "it was asked for"),
        Precision::Double => (false, "it was asked for"),
        _ if tol < LEAST_SINGLE_TOL => (false, "single precision would show at this tolerance"),
        _ if facts.sign.is_some() && facts.substantial && facts.exponent_range() > SINGLE_RANGE => {
            (false, "the diagonal spans too wide a range for single precision")
        }
        _ => (true, "the tolerance hides its rounding"),
    };
    reasons.push(format!("{} precision: {why}", if single { "single" } else { "double" }));

    let keeps_near_null = scheme == Scheme::Scaled && tol > 0.0 && (definite || facts.dominant);
    let group_rows = SCALAPACK.then_some(options.group_rows);
    Ok(Choice {
        method: Method { symmetric, definite, scheme, tol, upper_tol, keeps_near_null, group_rows },
        single,
        reasons,
    })
}
