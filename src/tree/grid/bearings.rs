//! The direction on the grid of each stored entry. That lasts for as long as the matrix stores the same pattern.

use super::axis::Axis;
use crate::Result;
use crate::matrix::{Distributed, Grid};
use rustc_hash::FxHashMap;

/// The 27 directions are numbered x + 3y + 9z, with 0, 1 or 2 for a step of −1, 0 or +1.
pub const CENTRE: usize = 13;

/// Stands for the direction between points that are not neighbours.
pub const FAR: usize = 27;

/// Where an entry's column lies.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Bearing {
    pub direction: u32,
    pub component: u32,
}

/// Rows are of one *kind* if their entries have the same bearings in the same order, and a grid has few kinds.
pub struct Bearings {
    pub kinds: Vec<Vec<Bearing>>,
    /// Consecutive rows of one kind, as their end and that kind.
    pub runs: Vec<[u32; 2]>,
}

impl Bearings {
    /// Collective.
    pub fn new(grid: &Grid, axes: &[Axis; 3], matrix: &Distributed) -> Result<Self> {
        let (mut compass, mut known) = (Compass::new(grid, axes, matrix)?, FxHashMap::default());
        let (mut kinds, mut runs, mut own) = (Vec::<Vec<Bearing>>::new(), Vec::<[u32; 2]>::new(), Vec::new());
        for row in 0..matrix.count() {
            own.clear();
            matrix.entries(row, |column, _| own.push(compass.bearing(row, column)));
            match runs.last_mut() {
                Some([end, kind]) if kinds[*kind as usize] == own => *end += 1,
                _ => {
                    let kind = known.get(&own).copied().unwrap_or_else(|| {
                        known.insert(own.clone(), kinds.len() as u32);
                        kinds.push(own.clone());
                        kinds.len() as u32 - 1
                    });
                    runs.push([row as u32 + 1, kind]);
                }
            }
        }
        runs.shrink_to_fit();
        Ok(Self { kinds, runs })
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

    #[inline(always)]
    fn bearing(&mut self, row: usize, column: usize) -> Bearing {
        let ([from, to], components) = ([self.places[row], self.places[column]], (1 << self.shifts[0]) - 1);
        let difference = (to | components).wrapping_sub(from | components);
        let at = (difference.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize;
        if self.known[at].0 != difference {
            self.known[at] = (difference, self.direction(from, to));
        }
        Bearing { direction: self.known[at].1.into(), component: (to & components) as u32 }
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
