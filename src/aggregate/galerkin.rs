//! The coarse problem: PᵀA P, with the coordinates and the near-null space that it inherits.

use super::prolongation::with_width;
use super::{Aggregates, Fine, Prolongation};
use crate::Result;
use crate::kernels::simd::widened;
use crate::matrix::{Arrays, Index, Points, Problem, Rows};

/// A row's sum under this share of its diagonal is rounding, and counts as zero. A stiff row's rounding would otherwise
/// outweigh a soft aggregate's, and hide a null vector.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

pub struct Coarse {
    own: Arrays,
    ghost: Arrays,
    ghosts: Vec<Index>,
    width: usize,
    points: Option<Points>,
    near_null: Vec<Vec<f64>>,
}

impl Coarse {
    /// Collective.
    pub fn new(problem: &Problem, fine: &Fine, aggregates: &Aggregates, p: &mut Prolongation) -> Result<Self> {
        let (matrix, count) = (fine.matrix, p.coarse_rows);
        let (first, _) = matrix.comm.enumerate(count as u64)?;
        // A coarse *column* is one of the rank's coarse rows, or `count` plus a ghost's position. A fine column without
        // one gets the first after those.
        let mut targets = p.targets.clone();
        let mut ghosts = Vec::new();
        if matrix.comm.size() > 1 {
            let number = |&target: &u32| if target as usize == count { u64::MAX } else { first + u64::from(target) };
            let mut numbers: Vec<u64> = targets.iter().map(number).collect();
            matrix.extend(&mut numbers)?;
            let (of_ghosts, span) = (&numbers[matrix.count()..], if p.values.is_empty() { 1 } else { p.width as u64 });
            ghosts.extend(
                of_ghosts.iter().filter(|&&number| number != u64::MAX).flat_map(|&number| number..number + span),
            );
            ghosts.sort_unstable();
            ghosts.dedup();
            targets
                .iter_mut()
                .filter(|target| **target as usize == count)
                .for_each(|target| *target += ghosts.len() as u32);
            targets.extend(
                of_ghosts.iter().map(|&number| (count + ghosts.partition_point(|&ghost| ghost < number)) as u32),
            );
        }
        let mut this = Self {
            own: Arrays::with_room(matrix.stored() / 8),
            ghost: Arrays::with_room(0),
            ghosts: ghosts.iter().map(|&number| number as Index).collect(),
            width: p.width,
            points: first_points(problem, fine, aggregates, p.width),
            near_null: std::mem::take(&mut p.coarse_vectors),
        };
        let mut sums =
            Sums { fine, aggregates, targets: &targets, count, columns: count + ghosts.len(), coarse: &mut this };
        if matrix.comm.any([!p.values.is_empty()])? == [false] {
            sums.of_constants();
        } else {
            let mut values = p.values.clone();
            values.resize(p.width * matrix.columns(), 0.0);
            let (own, of_ghosts) = values.split_at_mut(p.values.len());
            matrix.halo.copy(matrix.comm, p.width, own, of_ghosts)?;
            widened(
                #[inline(always)]
                || {
                    with_width(
                        p.width,
                        #[inline(always)]
                        |width| sums.of_vectors(&values, width),
                    )
                },
            );
        }
        Ok(this)
    }

    pub fn stored(&self) -> usize {
        self.own.values.len() + self.ghost.values.len()
    }

    /// Calls `work` with the problem.
    pub fn with_problem<T>(mut self, work: impl FnOnce(&Problem) -> T) -> T {
        let (points, near_null) = (self.points.take(), std::mem::take(&mut self.near_null));
        let count = self.own.starts.len() - 1;
        let rows = Rows { count, own: self.own.lend(), ghost: self.ghost.lend(), ghosts: &self.ghosts };
        work(&Problem {
            rows,
            grid: None,
            points,
            block_size: self.width,
            near_null,
            complex: None,
            extras: Default::default(),
        })
    }

    /// Adds the next row, given its ascending coarse columns with their values. One that P does not reach gets `lone` on
    /// its diagonal.
    #[inline(always)]
    fn push(&mut self, count: usize, entries: impl Iterator<Item = (usize, f64)>, lone: f64) {
        let (row, mut has_diagonal) = (self.own.starts.len() - 1, false);
        for (column, value) in entries {
            has_diagonal |= column == row;
            match column.checked_sub(count) {
                None => self.own.push(column, if column == row && lone != 0.0 { lone } else { value }),
                Some(ghost) => self.ghost.push(ghost, value),
            }
        }
        if !has_diagonal {
            self.own.push(row, lone);
        }
        self.own.end_row();
        self.ghost.end_row();
    }

    /// Makes the last aggregate's own block symmetric. The cancellation in it may have left rounding errors that are not.
    fn symmetrize_last_block(&mut self) {
        let Arrays { starts, columns, values } = &mut self.own;
        let rows = starts.len() - 1 - self.width..starts.len() - 1;
        let place = |row: usize, column: usize| {
            let first = starts[row] as usize;
            columns[first..starts[row + 1] as usize].binary_search(&(column as Index)).ok().map(|at| first + at)
        };
        for (i, j) in rows.clone().flat_map(|i| (rows.start..i).map(move |j| (i, j))) {
            if let (Some(below), Some(above)) = (place(i, j), place(j, i)) {
                values[below] = 0.5 * (values[below] + values[above]);
                values[above] = values[below];
            }
        }
    }
}

/// The coarse matrix in the making.
struct Sums<'a> {
    fine: &'a Fine<'a>,
    aggregates: &'a Aggregates,
    /// Each fine column's coarse one.
    targets: &'a [u32],
    /// The coarse rows, and the coarse columns.
    count: usize,
    columns: usize,
    coarse: &'a mut Coarse,
}

impl Sums<'_> {
    #[inline(always)]
    fn entries(&self, row: usize, visit: impl FnMut(usize, f64)) {
        match self.fine.symmetrizer {
            None => self.fine.matrix.entries(row, visit),
            Some(_) => self.fine.symmetric_entries(row, visit),
        }
    }

    /// Where P has a 1 in each row, a coarse entry is a sum of fine ones.
    fn of_constants(&mut self) {
        let (Fine { matrix, facts, nodes, .. }, targets, width) = (*self.fine, self.targets, self.coarse.width);
        let (mut sums, mut seen_in) = (vec![0.0; self.columns + 1], vec![u32::MAX; self.columns + 1]);
        let mut listed = vec![0u32; self.columns + 2];
        for own in 0..self.count {
            let (mut length, mut row_sum) = (0, 0.0);
            let members = self.aggregates.members[own / width].iter();
            let rows =
                members.flat_map(|&node| nodes.rows_of(node as usize)).filter(|&row| targets[row] as usize == own);
            for row in rows {
                let mut sum = 0.0;
                // Whether a column is new is too random to predict, so no branch depends on it.
                self.entries(row, |column, value| {
                    let target = targets[column];
                    sums[target as usize] += value;
                    sum += if target as usize == self.columns { 0.0 } else { value };
                    listed[length] = target;
                    length += usize::from(std::mem::replace(&mut seen_in[target as usize], own as u32) != own as u32);
                });
                if self.fine.symmetrizer.is_some() {
                    // The symmetric part of a matrix with noise has lost the sums that decide the smoothest modes.
                    sum = 0.0;
                    matrix.entries(row, |column, value| {
                        sum += if targets[column] as usize == self.columns { 0.0 } else { value }
                    });
                }
                row_sum +=
                    if sum.abs() > ROUNDING * facts.diagonal[row].abs() { self.fine.factor(row) * sum } else { 0.0 };
            }
            let listed = &mut listed[..length];
            listed.sort_unstable();
            let listed = listed.strip_suffix(&[self.columns as u32]).unwrap_or(listed);
            if width == 1 {
                sums[own] = 0.0;
                sums[own] = row_sum - listed.iter().map(|&column| sums[column as usize]).sum::<f64>();
            }
            let lone = if listed.is_empty() { facts.unit_scale().recip() } else { 0.0 };
            let entries = listed.iter().map(|&column| (column as usize, std::mem::take(&mut sums[column as usize])));
            self.coarse.push(self.count, entries, lone);
            if width > 1 && own % width == width - 1 && self.fine.is_symmetric() {
                self.coarse.symmetrize_last_block();
            }
        }
    }

    /// `values` are P's, for each fine column.
    #[inline(always)]
    fn of_vectors(&mut self, values: &[f64], width: usize) {
        let (Fine { facts, nodes, .. }, targets) = (*self.fine, self.targets);
        // The blocks of one aggregate's rows, and one fine row of A P, both in the order in which their columns were met.
        let (mut blocks, mut image) = (Vec::<f64>::new(), Vec::<f64>::new());
        let (mut listed, mut places) = (Vec::<u32>::new(), vec![u32::MAX; self.columns + 1]);
        let mut touched = Vec::<usize>::new();
        for aggregate in 0..self.aggregates.count() {
            let rows = self.aggregates.members[aggregate].iter().flat_map(|&node| nodes.rows_of(node as usize));
            let mut is_reached = vec![false; width];
            for row in rows.filter(|&row| facts.peeled[row] == 0) {
                let mut last = u32::MAX;
                let mut place = 0;
                self.entries(
                    row,
                    #[inline(always)]
                    |column, value| {
                        let target = targets[column];
                        if target != last {
                            if places[target as usize] == u32::MAX {
                                places[target as usize] = listed.len() as u32;
                                listed.push(target);
                                image.resize(listed.len() * width, 0.0);
                            }
                            (last, place) = (target, places[target as usize] as usize);
                            touched.push(place);
                        }
                        let sums = image[place * width..][..width].iter_mut();
                        sums.zip(&values[column * width..][..width]).for_each(|(sum, p)| *sum += value * p);
                    },
                );
                blocks.resize(listed.len() * width * width, 0.0);
                let own = &values[row * width..][..width];
                is_reached.iter_mut().zip(own).for_each(|(is_reached, &p)| *is_reached |= p != 0.0);
                for place in touched.drain(..) {
                    let image = &mut image[place * width..][..width];
                    for (sums, p) in blocks[place * width * width..][..width * width].chunks_exact_mut(width).zip(own) {
                        sums.iter_mut().zip(&*image).for_each(|(sum, image)| *sum += p * image);
                    }
                    image.fill(0.0);
                }
            }
            listed.sort_unstable();
            for (k, is_reached) in is_reached.into_iter().enumerate() {
                let entries = listed.iter().filter(|&&target| (target as usize) < self.columns).flat_map(|&target| {
                    let row = &blocks[(places[target as usize] as usize * width + k) * width..][..width];
                    (target as usize..).zip(row.iter().copied())
                });
                let lone = if is_reached { 0.0 } else { facts.unit_scale().recip() };
                self.coarse.push(self.count, entries, lone);
            }
            if self.fine.is_symmetric() {
                self.coarse.symmetrize_last_block();
            }
            listed.drain(..).for_each(|target| places[target as usize] = u32::MAX);
            blocks.clear();
        }
    }
}

/// Each coarse row lies where its aggregate's first node does. A mean would fall between the ends of a periodic axis.
fn first_points(problem: &Problem, fine: &Fine, aggregates: &Aggregates, width: usize) -> Option<Points> {
    let first_rows =
        (0..aggregates.count()).map(|aggregate| fine.nodes.rows_of(aggregates.members[aggregate][0] as usize).start);
    let points: Points = match (&problem.grid, &problem.points) {
        (Some(grid), _) => {
            let [x, y, z] = grid.points(fine.matrix.comm.rank());
            let (across, up) = (x.end - x.start, y.end - y.start);
            let place = |at: u64| [x.start + at % across, y.start + at / across % up, z.start + at / across / up];
            first_rows.map(|row| place((row / grid.components) as u64).map(|index| index as f64)).collect()
        }
        (None, Some(points)) => first_rows.map(|row| points[row]).collect(),
        (None, None) => return None,
    };
    Some(points.into_iter().flat_map(|point| std::iter::repeat_n(point, width)).collect())
}
