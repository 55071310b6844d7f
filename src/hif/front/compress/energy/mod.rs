//! Keeps the directions of a cluster whose energy falls most when the rest of its cells is free to follow.
//!
//! A contribution holds the cluster's block of the front S, and its block Z of S⁻¹. Z⁻¹ is the cluster's stiffness when the
//! rest of the cell may give way; with H the sum of those, G = I − W H Wᵀ is the share of its energy that this saves.

mod cluster_lanes;
mod leaf_lanes;
mod nested;
pub mod packed;
#[cfg(test)]
mod tests;

pub use cluster_lanes::{class, decide as decide_together};
pub use leaf_lanes::Inverted;
pub use nested::inverse_blocks;

use super::rotate::{rotate, strong_directions};
use super::scaling::Scaling;
use super::{Contribution, Involved, Verdict, diagonal, involved};
use crate::Result;
use crate::dense::{Fill, Matrix, Site, View, local};
use crate::hif::front::Front;
use crate::hif::method::Method;
use crate::hif::tuning::{INVERSE_BAND, group_band};

/// This share of its diagonal makes a floating cell's front invertible.
const REGULARIZATION: f64 = 1e-10;

/// And this is the diagonal of a row that is all zero in a cell.
const ZERO_ROW: f64 = 1e-40;

/// The error in G that inverting so nearly singular a front leaves. It is added, so that no tolerance falls under it.
const NOISE: f64 = f64::EPSILON / REGULARIZATION;

/// A pivot of a regularized front under this share of its diagonal entry is replaced.
const LEAST_PIVOT: f64 = 0.1 * REGULARIZATION;

/// A front with more such pivots is indefinite, and contributes no Z.
const MOST_DOUBTS: usize = 8;

#[inline(always)]
fn regularized(diagonal: f64) -> f64 {
    diagonal + REGULARIZATION * diagonal.abs() + ZERO_ROW
}

/// An absent Z stands for no stiffness. Inverting a front is not worth it for a few of its rows.
fn is_worth_inverting(sides: &[Involved], rows: usize) -> bool {
    16 * sides.iter().map(|side| side.rows.len()).sum::<usize>() > rows
}

/// The contributions with these blocks of S, and of S⁻¹ if there are any.
pub fn of_blocks<'a>(
    sides: impl Iterator<Item = &'a Involved>,
    blocks: Vec<Matrix>,
    inverses: Vec<Matrix>,
) -> Vec<(usize, Contribution)> {
    let mut inverses = inverses.into_iter();
    let contribution = |diagonal| Contribution { diagonal, outward: inverses.next().unwrap_or_default(), shared: None };
    sides.map(|side| side.side).zip(blocks.into_iter().map(contribution)).collect()
}

/// Unless the front is `needed` afterwards, its entries are lost.
pub fn contributions(
    site: Site,
    method: &Method,
    front: &mut Front,
    needed: bool,
) -> Result<Vec<(usize, Contribution)>> {
    let (n, sides) = (front.outline.rows(), involved(site, method, &front.outline).collect::<Vec<_>>());
    let blocks = site.gather_all(sides.iter().map(|side| (front.view().square(side.rows.clone()), side.owner)))?;
    let inverses = if is_worth_inverting(&sides, n) { invert(site, front, &sides, needed)? } else { Vec::new() };
    Ok(of_blocks(sides.iter().filter(|side| side.owner == site.rank().0), blocks, inverses))
}

/// The sides' blocks of S⁻¹, each on its owner; none if the front cannot be inverted.
fn invert(site: Site, front: &mut Front, sides: &[Involved], needed: bool) -> Result<Vec<Matrix>> {
    let n = front.outline.rows();
    let spare = if needed { front.pack_apart(site, true)? } else { Some(std::mem::take(&mut front.matrix)) };
    let mut matrix = spare.map_or_else(|| site.duplicate(front.view()), Ok)?;
    let rows = matrix.rows() - n..matrix.rows();
    let l = matrix.edit().square(rows);
    site.update_diagonal(l, |_, entry| regularized(entry));
    let doubts = site.cholesky(l, LEAST_PIVOT);
    if doubts.len() > MOST_DOUBTS || !site.diagonal(*l.square(n - 1..n))[0].is_finite() {
        return Ok(Vec::new());
    }

    // With S = L Lᵀ, a side's Z is the Gram matrix of its rows of L⁻ᵀ.
    let largest = sides.iter().map(|side| side.rows.len()).max().unwrap_or(0);
    let width = if site.group.is_some() { group_band(largest) } else { INVERSE_BAND };
    let (mut rest, mut inverses) = (sides, Vec::with_capacity(sides.len()));
    while let Some(first) = rest.first().map(|side| side.rows.start) {
        let count = rest.partition_point(|side| side.rows.end <= first + width).max(1);
        let band = site.inverse_rows(*l.square(first..n), rest[count - 1].rows.end - first)?;
        let sides = rest.split_off(..count).expect("within the sides").iter();
        let sides = sides.map(|side| (side.rows.start - first..side.rows.end - first, side.owner));
        if site.group.is_some() {
            let gram = gram(site, band.view())?;
            inverses.extend(site.gather_all(sides.map(|(rows, owner)| (gram.view().square(rows), owner)))?);
        } else {
            for (rows, _) in sides {
                inverses.push(gram(site, band.view().sub(rows.clone(), rows.start..n - first))?);
            }
        }
    }
    Ok(inverses)
}

/// The lower triangle of X Xᵀ.
fn gram(site: Site, x: View) -> Result<Matrix> {
    let mut gram = site.small(x.rows(), x.rows())?;
    site.multiply(gram.edit(), Fill::ReplaceLower, 1.0, x, x.t());
    Ok(gram)
}

pub fn decide(site: Site, method: &Method, contributions: &mut [Contribution]) -> Result<Verdict> {
    let scaling = Scaling::new(site, method, diagonal(contributions))?;
    let w = scaling.transposes[0].t();
    let n = w.rows();
    // With Z = C Cᵀ, W H Wᵀ is the Gram matrix of the blocks W C⁻ᵀ side by side.
    let mut blocks = Matrix::zeros(n, n * contributions.len());
    for (at, mut z) in super::outward(contributions).enumerate().filter(|(_, z)| z.rows() == n) {
        let block = blocks.edit().with_cols(at * n..(at + 1) * n);
        site.cholesky(z.edit(), f64::EPSILON);
        local::copy(block, w);
        site.solve(block, z.view(), false);
    }
    let mut g = Matrix::unset(n, n);
    site.multiply(g.edit(), Fill::ReplaceLower, -1.0, blocks.view(), blocks.t());
    (0..n).for_each(|i| g.column_mut(i)[i] += 1.0 + NOISE);
    if !(0..n).all(|i| g.column(i)[i] > -0.1) {
        return Ok(Verdict::Whole);
    }
    Ok(rotate(site, scaling, &strong_directions(site, g, method.tol, Some(1.0), None), None))
}
