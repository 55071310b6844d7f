//! The paper's step: an interpolative decomposition of each face, then the elimination of its redundant rows.
//!
//! A contribution holds the face's block of the front, its coupling to the rows that only this one of its two cells touches,
//! and its coupling to those that both do, which is summed. All faces go at once, so no result depends on their order.

use super::scaling::Scaling;
use super::{Basis, Change, Contribution, Halves, Verdict, coupling, involved};
use crate::Result;
use crate::dense::truncate::{Truncated, squared_norm};
use crate::dense::{Fill, Matrix, Site, local};
use crate::hif::front::Front;
use crate::hif::method::Method;
use crate::hif::plan::Cell;
use std::ops::Range;

pub fn contributions(
    site: Site,
    method: &Method,
    cell: &Cell,
    front: &mut Front,
) -> Result<Vec<(usize, Contribution)>> {
    let (outline, s) = front.parts();
    if method.symmetric {
        site.mirror(s);
    }
    let mut contributions = Vec::new();
    let ranges: Vec<Range<usize>> = outline.ranges().map(|(_, rows)| rows).collect();
    for face in involved(site, method, outline) {
        let (border, mut private) = (&cell.borders[face.side], Vec::<Range<usize>>::new());
        for (rows, _) in
            ranges.iter().zip(0..).filter(|(_, side)| *side as usize != face.side && !border.contains(side))
        {
            match private.last_mut() {
                Some(run) if run.end == rows.start => run.end = rows.end,
                _ => private.push(rows.clone()),
            }
        }
        let shared: Vec<_> = border.iter().map(|&side| ranges[side as usize].clone()).collect();
        let diagonal = site.gather(*s.square(face.rows.clone()), face.owner)?;
        let outward = coupling::summary(site, method, *s, &face.rows, &private, face.owner)?;
        let shared = coupling::columns(site, method, *s, &face.rows, &shared, face.owner)?.map(Box::new);
        contributions.extend(
            diagonal.zip(outward).map(|(diagonal, outward)| (face.side, Contribution { diagonal, outward, shared })),
        );
    }
    Ok(contributions)
}

/// The skeleton: the rows that pivoting takes until the rest is under the tolerance, relative to the strongest row.
fn skeleton(site: Site, method: &Method, contributions: &mut [Contribution]) -> Truncated {
    let shared = super::sum(
        contributions.iter_mut().filter_map(|contribution| contribution.shared.take()).map(|shared| *shared),
    );
    let mut summary = coupling::join(site, method, super::outward(contributions).collect(), Some(shared));
    let strength = |j: usize| {
        if method.uses_gram() { summary.column(j)[j] } else { squared_norm(summary.column(j)) }
    };
    let least = method.tol.powi(2) * (0..summary.cols()).map(strength).fold(0.0, f64::max);
    if !method.uses_gram() {
        return Truncated::of_columns(summary, least).0;
    }
    local::mirror(summary.edit());
    Truncated::of_gram(summary, least)
}

pub fn decide(site: Site, method: &Method, contributions: &mut [Contribution], congruent: bool) -> Result<Verdict> {
    let d = super::diagonal(contributions);
    let skeleton = skeleton(site, method, contributions);
    let (n, k) = (d.rows(), skeleton.rank());
    if k == n {
        return Ok(Verdict::Whole);
    }
    // Each redundant row less its interpolation from the skeleton is nearly uncoupled. Those are scaled to the identity.
    let remainders = skeleton.remainders(site);
    let redundant = remainders.view();
    let block = site.product(redundant.t(), site.product(d.view(), redundant).view());
    let scaling = Scaling::new(site, method, block)?;
    if !scaling.is_sure {
        return Ok(Verdict::Whole);
    }
    let dropped: Halves = scaling.transposes.iter().map(|w| site.product(w.t(), redundant.t())).collect();

    // The skeleton's rows lose their coupling to them.
    let selection = || Matrix::from_fn(k, n, |i, j| f64::from(skeleton.pivots[i] == j));
    let coupled: Halves = ([d.view(), d.t()].into_iter().zip(dropped.iter().rev()))
        .map(|(d, other)| site.product(Matrix::from_fn(k, n, |i, j| d.get(skeleton.pivots[i], j)).view(), other.t()))
        .collect();
    let mut signed = (!scaling.negatives.is_empty()).then(|| coupled[0].view().to_matrix());
    if let Some(signed) = &mut signed {
        scaling.negatives.iter().for_each(|&j| super::negate(signed.column_mut(j)));
    }
    let mixed = [signed.as_ref().unwrap_or(&coupled[0]), &coupled[coupled.len() - 1]];
    let change = mixed.iter().zip(&dropped).map(|(mixed, dropped)| {
        let mut t = Matrix::zeros(n, n);
        skeleton.pivots.iter().enumerate().for_each(|(i, &pivot)| t.column_mut(pivot)[i] = 1.0);
        site.multiply(t.edit().with_rows(0..k), Fill::Add, -1.0, mixed.view(), dropped.view());
        local::copy(t.edit().with_rows(k..n), dropped.view());
        t
    });
    let negatives = scaling.negatives.iter().map(|row| k + row).collect();
    let change = Change { halves: change.collect(), negatives, determinant: scaling.determinant };
    let halves = change
        .halves
        .iter()
        .map(|t| if congruent { t.view().with_rows(0..k).to_matrix() } else { selection() })
        .collect();
    let correction = (!congruent).then(|| {
        let mut correction = Matrix::zeros(k, k);
        site.multiply(correction.edit(), Fill::Replace, -1.0, mixed[0].view(), coupled[coupled.len() - 1].t());
        Box::new(correction)
    });
    Ok(Verdict::Compressed(Basis { correction, ..Basis::new(halves) }, change))
}
