//! The test of a whole aggregate, after Napov and Notay (SIAM J. Sci. Comput. 34, 2012).
//!
//! An aggregate's *quality* is the largest ratio of a vector's variance, weighted by the masses, to its energy in the links
//! within the aggregate. For a symmetric, diagonally dominant matrix the worst quality bounds the condition number of the
//! two-level method, whatever the coefficients are.

use super::Links;
use crate::kernels::simd::widened;

/// The most nodes in an aggregate.
pub const MOST_NODES: usize = 64;

pub struct QualityTest<'a> {
    links: &'a Links,
    /// Each node's place in the aggregate at hand, or `MOST_NODES`.
    places: Vec<u8>,
    /// The links within that aggregate, as (place, place, weight).
    inner: Vec<(u8, u8, f32)>,
}

impl<'a> QualityTest<'a> {
    pub fn new(links: &'a Links) -> Self {
        Self { links, places: vec![MOST_NODES as u8; links.nodes()], inner: Vec::new() }
    }

    /// Whether the quality of these nodes is at most `bound`. Links of negative weight are left out.
    pub fn passes(&mut self, members: &[u32], bound: f32) -> bool {
        if members.len() < 2 {
            return true;
        }
        members.iter().zip(0..).for_each(|(&node, place)| self.places[node as usize] = place);
        let mut count = 0;
        for (&node, place) in members.iter().zip(0..) {
            let links = self.links.of(node as usize);
            self.inner.resize(self.inner.len().max(count + links.len()), (0, 0, 0.0));
            // Whether a link is within is too random to predict, so no branch depends on it.
            for &(other, weight) in links {
                let other = self.places[other as usize];
                self.inner[count] = (place, other, weight);
                count += usize::from((usize::from(other) < MOST_NODES) & (weight > 0.0));
            }
        }
        members.iter().for_each(|&node| self.places[node as usize] = MOST_NODES as u8);
        let (masses, inner) = (&self.links.masses[..], &self.inner[..count]);
        match members.len() {
            ..=16 => is_definite::<16>(members, masses, inner, bound),
            17..=32 => is_definite::<32>(members, masses, inner, bound),
            _ => is_definite::<MOST_NODES>(members, masses, inner, bound),
        }
    }
}

/// With L for the links' Laplacian, M for the masses and u for the unit vector along their roots, whether
/// bound · M^-½ L M^-½ − I + 2 u uᵀ is definite. The last term lifts the constant, which has neither variance nor energy.
fn is_definite<const N: usize>(members: &[u32], masses: &[f32], inner: &[(u8, u8, f32)], bound: f32) -> bool {
    #[repr(align(64))]
    struct Square<const N: usize>([[f32; N]; N]);
    widened(
        #[inline(always)]
        || {
            let (mut roots, mut inverse_roots, mut total) = ([0.0f32; N], [0.0f32; N], 0.0);
            for (root, &node) in roots.iter_mut().zip(members) {
                *root = masses[node as usize];
                total += *root;
            }
            for (root, inverse) in roots.iter_mut().zip(&mut inverse_roots) {
                *root = root.sqrt();
                *inverse = root.recip();
            }
            let Square(matrix) = &mut Square([[0.0f32; N]; N]);
            for (i, row) in matrix.iter_mut().enumerate().take(members.len()) {
                let lift = 2.0 * roots[i] / total;
                row.iter_mut().zip(&roots).for_each(|(entry, root)| *entry = lift * root);
                row[i] -= 1.0;
            }
            // Only the upper triangle is kept up.
            for &(i, j, weight) in inner {
                let (i, j) = (usize::from(i.min(j)) % N, usize::from(i.max(j)) % N);
                let [left, right] = [bound * weight * inverse_roots[i], bound * weight * inverse_roots[j]];
                matrix[i][i] += left * inverse_roots[i];
                matrix[j][j] += right * inverse_roots[j];
                matrix[i][j] -= left * inverse_roots[j];
            }
            for k in 0..members.len().min(N) {
                let (done, below) = matrix.split_at_mut(k + 1);
                let pivot_row = &done[k];
                if pivot_row[k].is_nan() || pivot_row[k] <= 0.0 {
                    return false;
                }
                let inverse = pivot_row[k].recip();
                for (row, entry) in below.iter_mut().zip(&pivot_row[k + 1..members.len()]) {
                    let multiplier = entry * inverse;
                    row.iter_mut().zip(pivot_row).for_each(|(entry, above)| *entry -= multiplier * above);
                }
            }
            true
        },
    )
}
