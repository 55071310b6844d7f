//! The paper's step: an interpolative decomposition of each face, then the elimination of its redundant rows.
//!
//! A report holds the face's block of the front, its coupling to the rows that only this one of its two cells touches,
//! and its coupling to those that both do, which is summed. All faces go at once, so no result depends on their order.

use super::scaling::Scaling;
use super::{Basis, Change, Halves, Report, coupling, involved};
use crate::Result;
use crate::dense::truncate::{Truncated, squared_norm};
use crate::dense::{Fill, Matrix, Site, local};
use crate::hif::front::Front;
use crate::hif::method::Method;
use std::ops::Range;

pub fn reports(site: Site, method: &Method, front: &mut Front) -> Result<Vec<(usize, Report)>> {
    let (outline, s) = front.parts();
    if method.symmetric {
        site.mirror(s);
    }
    let mut reports = Vec::new();
    for face in involved(site, method, outline) {
        let key = &outline.sides[face.side].key;
        let (mut shared, mut private) = (Vec::new(), Vec::<Range<usize>>::new());
        for (side, rows) in outline.ranges().filter(|(side, _)| side.key != *key) {
            let cells = side.key.cells();
            match private.last_mut() {
                _ if cells.is_empty() || key.cells().iter().all(|cell| cells.contains(cell)) => {
                    shared.push((&side.key, rows))
                }
                Some(run) if run.end == rows.start => run.end = rows.end,
                _ => private.push(rows),
            }
        }
        shared.sort_by_key(|&(key, _)| key);
        let shared: Vec<_> = shared.into_iter().map(|(_, rows)| rows).collect();
        let diagonal = site.gather(*s.square(face.rows.clone()), face.delegate)?;
        let outward = coupling::summary(site, method, *s, &face.rows, &private, face.delegate)?;
        let shared = coupling::columns(site, method, *s, &face.rows, &shared, face.delegate)?.map(Box::new);
        reports
            .extend(diagonal.zip(outward).map(|(diagonal, outward)| (face.side, Report { diagonal, outward, shared })));
    }
    Ok(reports)
}

/// The skeleton: the rows that pivoting takes until the rest is under the tolerance, relative to the strongest row.
fn skeleton(site: Site, method: &Method, mut reports: Vec<Report>) -> Truncated {
    let shared = super::sum(reports.iter_mut().filter_map(|report| report.shared.take()).map(|shared| *shared));
    let mut summary =
        coupling::join(site, method, reports.into_iter().map(|report| report.outward).collect(), Some(shared));
    let strength = |j: usize| if method.uses_gram() { summary.column(j)[j] } else { squared_norm(summary.column(j)) };
    let least = method.tol.powi(2) * (0..summary.cols()).map(strength).fold(0.0, f64::max);
    if !method.uses_gram() {
        return Truncated::of_columns(summary, least).0;
    }
    local::mirror(summary.edit());
    Truncated::of_gram(&summary, least)
}

pub fn decide(
    site: Site,
    method: &Method,
    mut reports: Vec<Report>,
    congruent: bool,
) -> Result<Option<(Basis, Change)>> {
    let d = super::diagonal(&mut reports);
    let skeleton = skeleton(site, method, reports);
    let (n, k) = (d.rows(), skeleton.rank());
    if k == n {
        return Ok(None);
    }
    // Each redundant row less its interpolation from the skeleton is nearly uncoupled. Those are scaled to the identity.
    let remainders = skeleton.remainders();
    let redundant = remainders.view();
    let block = local::product(redundant.t(), local::product(d.view(), redundant).view());
    let scaling = Scaling::new(site, block, method.definite)?;
    if !scaling.is_sure {
        return Ok(None);
    }
    let dropped: Halves = scaling.transposed.iter().map(|w| local::product(w.t(), redundant.t())).collect();

    // The skeleton's rows lose their coupling to them.
    let selection = || Matrix::from_fn(k, n, |i, j| f64::from(skeleton.pivots[i] == j));
    let last = dropped.len() - 1;
    let mixed: Halves = ([d.view(), d.t()].into_iter().zip(dropped.iter().rev()))
        .map(|(d, other)| local::product(Matrix::from_fn(k, n, |i, j| d.get(skeleton.pivots[i], j)).view(), other.t()))
        .collect();
    let change = mixed.iter().zip(&dropped).map(|(mixed, dropped)| {
        let mut t = Matrix::zeros(n, n);
        skeleton.pivots.iter().enumerate().for_each(|(i, &pivot)| t.column_mut(pivot)[i] = 1.0);
        local::multiply(t.edit().with_rows(0..k), Fill::Add, -1.0, mixed.view(), dropped.view());
        local::copy(t.edit().with_rows(k..n), dropped.view());
        t
    });
    let change = Change { halves: change.collect(), determinant: scaling.determinant };
    let halves = change
        .halves
        .iter()
        .map(|t| if congruent { t.view().with_rows(0..k).to_matrix() } else { selection() })
        .collect();
    let correction = (!congruent).then(|| {
        let mut correction = Matrix::zeros(k, k);
        local::multiply(correction.edit(), Fill::Replace, -1.0, mixed[0].view(), mixed[last].t());
        Box::new(correction)
    });
    Ok(Some((Basis { correction, ..Basis::new(halves) }, change)))
}
