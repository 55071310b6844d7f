//! The matrix's entries sorted by their direction on the grid.

use super::axis::Axis;
use crate::Result;
use crate::matrix::{Distributed, Grid, Prepared};

/// The 27 directions are numbered x + 3y + 9z, with 0, 1 or 2 for a step of −1, 0 or +1.
pub const CENTRE: usize = 13;

/// Stands for the direction between points that are not neighbours.
const FAR: usize = 27;

/// One row in this many is in the sample.
const SAMPLED: usize = 61;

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
        let mut compass = Compass::new(grid, axes, matrix)?;
        // A sample of the rows mostly shows all the directions, and then one pass sorts the entries.
        let mut used = [false; FAR + 1];
        for row in (0..matrix.count()).step_by(SAMPLED) {
            prepared.couplings(row, |column, _| used[compass.bearing(row, column).0] = true);
        }
        let mut known = matrix.comm.any(used)?;
        while !known[FAR] {
            let directions: Vec<usize> =
                (0..if prepared.symmetric { CENTRE + 1 } else { FAR }).filter(|&d| known[d]).collect();
            let (width, mut starts) = (directions.len() * components, [None; FAR + 1]);
            directions.iter().enumerate().for_each(|(at, &direction)| starts[direction] = Some(at * components));
            let mut values = vec![0.0; width * matrix.count()];
            for row in 0..matrix.count() {
                let values = &mut values[row * width..][..width];
                prepared.couplings(row, |column, value| {
                    let (direction, component) = compass.bearing(row, column);
                    used[direction] = true;
                    if let Some(start) = starts[direction] {
                        values[start + component] += value;
                    }
                });
            }
            if std::mem::replace(&mut known, matrix.comm.any(used)?) == known {
                return Ok(Some(Self { directions, components, values }));
            }
        }
        Ok(None)
    }
}

/// Finds the direction from a row to a column.
struct Compass<'a> {
    axes: &'a [Axis; 3],
    /// Each column's component, x, y and z, in fields so wide that a difference of two places decides the direction.
    places: Vec<u64>,
    /// Where the fields of the axes start.
    shifts: [u32; 3],
    /// Some differences between points, each with its direction.
    known: [(u64, u8); 256],
}

impl<'a> Compass<'a> {
    /// Collective.
    fn new(grid: &Grid, axes: &'a [Axis; 3], matrix: &Distributed) -> Result<Self> {
        let mut shifts = [grid.components.next_power_of_two().ilog2(); 3];
        (1..3).for_each(|d| shifts[d] = shifts[d - 1] + axes[d - 1].length.ilog2() + 2);
        let [xs, ys, zs] = grid.points(matrix.comm.rank());
        let mut places = Vec::with_capacity(matrix.columns());
        for line in zs.flat_map(|z| ys.clone().map(move |y| z << shifts[2] | y << shifts[1])) {
            xs.clone().for_each(|x| places.extend((0..grid.components as u64).map(|c| line | x << shifts[0] | c)));
        }
        assert_eq!(places.len(), matrix.count(), "the grid has the matrix's rows");
        matrix.extend(&mut places)?;
        Ok(Self { axes, places, shifts, known: [(0, CENTRE as u8); 256] })
    }

    /// The direction, and the column's component.
    #[inline(always)]
    fn bearing(&mut self, row: usize, column: usize) -> (usize, usize) {
        let ([from, to], components) = ([self.places[row], self.places[column]], (1 << self.shifts[0]) - 1);
        let difference = (to | components).wrapping_sub(from | components);
        let at = (difference.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize;
        if self.known[at].0 != difference {
            self.known[at] = (difference, self.direction(from, to));
        }
        (self.known[at].1.into(), (to & components) as usize)
    }

    #[cold]
    fn direction(&self, from: u64, to: u64) -> u8 {
        let step = |d: usize| {
            let [from, to] =
                [from, to].map(|place| (place >> self.shifts[d]) as usize % (4 << self.axes[d].length.ilog2()));
            self.axes[d].step(from, to).unwrap_or(FAR)
        };
        (step(0) + 3 * step(1) + 9 * step(2)).min(FAR) as u8
    }
}
