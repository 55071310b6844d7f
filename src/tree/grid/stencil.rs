//! The matrix's entries sorted by their direction on the grid.

use super::axis::Axis;
use crate::Result;
use crate::matrix::{Grid, Prepared};

/// The 27 directions are numbered x + 3y + 9z, with 0, 1 or 2 for a step of −1, 0 or +1.
pub const CENTRE: usize = 13;

/// The entries off the diagonal. A symmetric matrix gives only the directions up to the centre.
pub struct Stencil {
    /// The directions in which any rank has an entry.
    pub directions: Vec<usize>,
    pub components: usize,
    /// For each row, direction and component of the column.
    pub values: Vec<f64>,
}

impl Stencil {
    pub fn width(&self) -> usize {
        self.directions.len() * self.components
    }

    /// `None` on all ranks if an entry joins points that are not neighbours. Collective.
    pub fn read(grid: &Grid, axes: &[Axis; 3], prepared: &Prepared) -> Result<Option<Self>> {
        let (matrix, components) = (prepared.matrix, grid.components);
        let mut places = grid.places(matrix.comm.rank());
        assert_eq!(places.len(), matrix.count(), "the grid has the matrix's rows");
        matrix.extend(&mut places)?;

        // One byte per entry spares the second pass the geometry. The last flag marks an entry that does not fit.
        let (mut found, mut used) = (Vec::with_capacity(8 * matrix.count()), [false; 28]);
        for (row, from) in places[..matrix.count()].iter().enumerate() {
            prepared.couplings(row, |column, _| {
                let step = |d: usize| axes[d].step(from[d], places[column][d]).unwrap_or(27);
                let direction = (step(0) + 3 * step(1) + 9 * step(2)).min(27);
                used[direction] = true;
                found.push(direction as u8);
            });
        }
        let used = matrix.comm.any(used)?;
        if used[27] {
            return Ok(None);
        }
        let directions: Vec<usize> =
            (0..if prepared.symmetric { CENTRE + 1 } else { 27 }).filter(|&d| used[d]).collect();
        let mut start = [None; 27];
        directions.iter().enumerate().for_each(|(at, &direction)| start[direction] = Some(at * components));
        let width = directions.len() * components;
        let (mut values, mut found) = (vec![0.0; width * matrix.count()], found.into_iter());
        for row in 0..matrix.count() {
            prepared.couplings(row, |column, value| {
                if let Some(start) = found.next().and_then(|direction| start[usize::from(direction)]) {
                    values[row * width + start + places[column][3] as usize] += value;
                }
            });
        }
        Ok(Some(Self { directions, components, values }))
    }
}
