//! What a method means for each level of a tree.

use crate::hif::{Method, Scheme};
use crate::hooks;
use crate::tree::Tree;

/// The most levels that a bundle spans: it has a bit of a byte for each piece.
pub const MOST_SPAN: usize = 3;

/// All that a plan depends on beside the pattern. Tolerances that compress the same levels share it.
#[derive(PartialEq)]
pub struct Course {
    /// For each level.
    pub compresses: Vec<bool>,
    pub may_spread: Vec<bool>,
    /// The levels that a finished front climbs at once: more than one if it is a piece of a bundle.
    pub spans: Vec<usize>,
    pub has_borders: bool,
}

impl Course {
    pub fn new(tree: &Tree, method: &Method) -> Self {
        let levels = || 0..=tree.depth;
        let compresses: Vec<bool> = levels().map(|level| method.scheme.compresses(method.tol, tree, level)).collect();
        let may_spread: Vec<bool> =
            levels().map(|level| method.group_rows.is_some() && level > 0 && tree.cells(level) < tree.ranks).collect();
        let has_bundles = method.scheme == Scheme::Energy && !hooks::goes_level_by_level();
        let span = |level: usize| match (1..=MOST_SPAN).find(|span| compresses.get(level + span) == Some(&true)) {
            Some(span) if has_bundles && compresses[level] && !may_spread[level + span] => span,
            _ => 1,
        };
        let spans = levels().map(span).collect();
        Self { compresses, may_spread, spans, has_borders: matches!(method.scheme, Scheme::Id { .. }) }
    }
}
