//! The matrix's values, by their direction on the grid.

use super::bearings::{Bearing, Bearings, CENTRE, FAR};
use crate::Result;
use crate::matrix::Prepared;

/// The entries off the diagonal. A symmetric matrix gives only the directions up to the centre.
pub struct Stencil {
    /// The directions in which any rank has an entry.
    pub directions: Vec<usize>,
    pub components: usize,
    /// For each row, direction and component of the column.
    pub values: Vec<f64>,
}

/// Calls `visit` with each row, and with the items that `pick` has chosen for its kind. An item has its entry's rank in the row.
#[inline(always)]
fn each_row<I>(bearings: &Bearings, pick: impl Fn(Bearing) -> Option<I>, mut visit: impl FnMut(usize, &[(usize, I)])) {
    let picks = |kind: &Vec<Bearing>| kind.iter().enumerate().filter_map(|(k, &own)| Some((k, pick(own)?))).collect();
    let (picks, mut first): (Vec<Vec<_>>, _) = (bearings.kinds.iter().map(picks).collect(), 0);
    for &[end, kind] in &bearings.runs {
        let (rows, picks) = (std::mem::replace(&mut first, end)..end, &picks[kind as usize]);
        if !picks.is_empty() {
            rows.for_each(|row| visit(row as usize, picks));
        }
    }
}

impl Stencil {
    pub fn width(&self) -> usize {
        self.directions.len() * self.components
    }

    /// `None` on all ranks if an entry joins points that are not neighbours. Collective.
    pub fn read(bearings: &Bearings, components: usize, prepared: &Prepared) -> Result<Option<Self>> {
        let matrix = prepared.matrix;
        let used = matrix.comm.any(used_directions(bearings, components, prepared))?;
        if used[FAR] {
            return Ok(None);
        }
        let directions: Vec<usize> = (0..FAR).filter(|&direction| used[direction]).collect();
        let width = directions.len() * components;
        let offset = |Bearing { direction, component }| {
            Some(directions.binary_search(&(direction as usize)).ok()? * components + component as usize)
        };
        let mut values = vec![0.0; width * matrix.count()];
        each_row(bearings, offset, |row, picks| {
            let (values, entry) = (&mut values[row * width..][..width], matrix.row(row));
            for &(k, offset) in picks {
                let (column, value) = entry(k);
                if prepared.is_coupling(row, column, value) {
                    values[offset] += prepared.scaled(row, column, value);
                }
            }
        });
        Ok(Some(Self { directions, components, values }))
    }
}

/// The directions that are to be read, and in which this rank has a coupling. Many matrices store zeros in others.
fn used_directions(bearings: &Bearings, components: usize, prepared: &Prepared) -> [bool; FAR + 1] {
    /// One row in this many mostly shows all the directions, and the others need then not be read.
    const SAMPLED: usize = 61;
    let mut used = [false; FAR + 1];
    for step in [SAMPLED, 1] {
        let known = used;
        let open = |Bearing { direction, .. }| {
            let direction = direction as usize;
            let is_mirrored = prepared.symmetric && (CENTRE + 1..FAR).contains(&direction);
            let is_diagonal = direction == CENTRE && components == 1;
            (!known[direction] && !is_mirrored && !is_diagonal).then_some(direction)
        };
        each_row(bearings, open, |row, picks| {
            if step == 1 || row % SAMPLED == 0 {
                let entry = prepared.matrix.row(row);
                for (&(_, direction), (column, value)) in picks.iter().map(|pick| (pick, entry(pick.0))) {
                    used[direction] |= prepared.is_coupling(row, column, value);
                }
            }
        });
    }
    used
}
