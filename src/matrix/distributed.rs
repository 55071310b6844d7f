//! A rank's rows in their place among the other ranks'.

use super::rows::{Csr, Index, Rows};
use crate::comm::{Comm, Direction, Directory, Run, Transfer};
use crate::kernels::simd::prefetch;
use crate::{Error, Result, limits, random};
use bytemuck::Pod;
use serde::{Deserialize, Serialize};
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::rc::Rc;

/// One rank's rows, counted from 0 on the first rank.
#[derive(Clone, Serialize, Deserialize)]
struct RankRows {
    rows: Range<u64>,
    rank: usize,
}

impl Run for RankRows {
    fn numbers(&self) -> Range<u64> {
        self.rows.clone()
    }
}

/// Which rank owns which rows, as far as this rank has asked. A row's *number* counts from 0. Its *global* number is the
/// same, but for a test that shifts it.
#[derive(Clone)]
pub struct Ownership {
    /// The numbers of this rank's rows.
    pub own: Range<u64>,
    total: u64,
    /// The global number of row 0.
    origin: u64,
    directory: Directory<RankRows>,
}

impl Ownership {
    /// Numbers the rows, of which this rank has `count`, and learns the owners of the `wanted` numbers. Collective.
    pub fn new(comm: &Comm, count: usize, wanted: impl IntoIterator<Item = u64>) -> Result<Self> {
        let (first, total) = comm.enumerate(count as u64)?;
        let own = first..first + count as u64;
        let directory = Directory::new(comm, total, vec![RankRows { rows: own.clone(), rank: comm.rank() }], wanted)?;
        Ok(Self { own, total, origin: limits::first_row(), directory })
    }

    /// Learns the owners of further numbers. Collective.
    pub fn learn(&mut self, comm: &Comm, wanted: impl IntoIterator<Item = u64>) -> Result<()> {
        self.directory.learn(comm, wanted)
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// The rank that owns a row with a number that was asked for, and the row's place there.
    #[inline]
    pub fn owner(&self, number: u64) -> (usize, u32) {
        let RankRows { rows, rank } = self.directory.find(number);
        (*rank, (number - rows.start) as u32)
    }
}

/// Something that the stored pattern decides, with this rank's hash of the pattern that it was made for.
pub struct ForPattern<T>(Option<(u64, T)>);

impl<T> Default for ForPattern<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> ForPattern<T> {
    /// It is made again on all ranks if one lacks it, or has another pattern. Collective.
    pub fn get(&mut self, comm: &Comm, pattern: u64, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        let earlier = self.0.take().filter(|earlier| earlier.0 == pattern);
        let [is_missing] = comm.any([earlier.is_none()])?;
        let value = earlier.filter(|_| !is_missing).map_or_else(make, |earlier| Ok(earlier.1))?;
        Ok(&self.0.insert((pattern, value)).1)
    }
}

/// The ways between a rank's rows and the others'.
#[derive(Clone)]
pub struct Routes {
    ownership: Ownership,
    halo: Rc<Transfer>,
}

impl Routes {
    /// Collective.
    fn new(comm: &Comm, rows: Rows) -> Result<Self> {
        let ownership = Ownership::new(comm, rows.count, rows.ghosts.iter().map(|&ghost| ghost as u64))?;
        let wanted = rows.ghosts.iter().zip(0..).map(|(&ghost, position)| {
            let (rank, row) = ownership.owner(ghost as u64);
            (rank, row, position)
        });
        let halo = Transfer::request(comm, wanted)?.into();
        Ok(Self { ownership, halo })
    }
}

/// The rows with their halo. A *column* here is one of the rank's rows, or `count` plus a ghost's position;
/// an *extended* vector has a value for each column.
pub struct Distributed<'a> {
    pub comm: &'a Comm,
    pub rows: Rows<'a>,
    pub ownership: Ownership,
    /// From the rows to the ghosts that stand for them.
    pub halo: Rc<Transfer>,
    /// A hash of where this rank stores entries.
    pub pattern: u64,
}

impl<'a> Distributed<'a> {
    /// A rank's rows and the copies that it holds of others' are numbered in 32 bits.
    const MOST_COLUMNS: usize = 1 << 30;

    /// The `routes` are those of an earlier matrix, if any, and become this one's. Collective.
    pub fn new(comm: &'a Comm, rows: Rows<'a>, routes: &mut ForPattern<Routes>) -> Result<Self> {
        if rows.count + rows.ghosts.len() > Self::MOST_COLUMNS {
            let message = format!("rank {} has more than 2^30 rows and ghost columns; use more ranks", comm.rank());
            return Err(Error::of_matrix(message));
        }
        let (Rows { count, own, ghost, ghosts }, mut hasher) = (rows, rustc_hash::FxHasher::default());
        (count, [own.starts, own.columns, ghost.starts, ghost.columns, ghosts]).hash(&mut hasher);
        let pattern = hasher.finish();
        let Routes { ownership, halo } = routes.get(comm, pattern, || Routes::new(comm, rows))?.clone();
        Ok(Self { comm, rows, ownership, halo, pattern })
    }

    /// The same pattern with other values.
    pub fn with_rows<'b>(&self, rows: Rows<'b>) -> Distributed<'b>
    where
        'a: 'b,
    {
        Distributed {
            comm: self.comm,
            rows,
            ownership: self.ownership.clone(),
            halo: self.halo.clone(),
            pattern: self.pattern,
        }
    }

    /// A few hundred of this rank's rows, at random.
    pub fn sample_rows(&self) -> impl Iterator<Item = usize> {
        let count = self.count();
        (0..count.min(256)).map(move |sample| random::hash(sample as u64, 3) as usize % count)
    }

    pub fn has_ghosts(&self, row: usize) -> bool {
        self.rows.ghost.starts.get(row..row + 2).is_some_and(|ends| ends[0] < ends[1])
    }

    pub fn count(&self) -> usize {
        self.rows.count
    }

    pub fn columns(&self) -> usize {
        self.rows.count + self.rows.ghosts.len()
    }

    /// A column's number in the user's matrix.
    #[inline]
    pub fn number(&self, column: usize) -> u64 {
        match column.checked_sub(self.rows.count) {
            None => self.ownership.own.start + column as u64,
            Some(ghost) => self.rows.ghosts[ghost] as u64,
        }
    }

    /// A column's global number.
    pub fn global(&self, column: usize) -> u64 {
        self.ownership.origin + self.number(column)
    }

    /// Visits a row's stored entries as (column, value), zeros included.
    #[inline(always)]
    pub fn entries(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        for (Csr { starts, columns, values }, first) in [(self.rows.own, 0), (self.rows.ghost, self.rows.count)] {
            if !starts.is_empty() {
                let range = starts[row] as usize..starts[row + 1] as usize;
                for (&column, &value) in columns[range.clone()].iter().zip(&values[range]) {
                    visit(first + column as usize, value);
                }
            }
        }
    }

    /// How many entries the rank stores. Their *places* count those in its own columns first.
    pub fn stored(&self) -> usize {
        self.rows.own.values.len() + self.rows.ghost.values.len()
    }

    /// The places of a row's entries in the own columns, and in the ghosts.
    #[inline(always)]
    pub fn places(&self, row: usize) -> [Range<usize>; 2] {
        let of = |Csr { starts, .. }: Csr, first: usize| match starts.is_empty() {
            true => 0..0,
            false => first + starts[row] as usize..first + starts[row + 1] as usize,
        };
        [of(self.rows.own, 0), of(self.rows.ghost, self.rows.own.values.len())]
    }

    /// Of those two, the one in which the column with this number would be, from there on.
    #[inline(always)]
    pub fn places_from(&self, row: usize, number: u64) -> Range<usize> {
        let ([own, ghost], Rows { own: Csr { columns, .. }, ghosts, .. }) = (self.places(row), self.rows);
        if self.ownership.own.contains(&number) {
            let wanted = (number - self.ownership.own.start) as Index;
            return own.start + columns[own.clone()].partition_point(|&column| column < wanted)..own.end;
        }
        let positions = &self.rows.ghost.columns[ghost.start.saturating_sub(columns.len())..][..ghost.len()];
        ghost.start + positions.partition_point(|&position| (ghosts[position as usize] as u64) < number)..ghost.end
    }

    /// The column and the value at a place.
    #[inline(always)]
    pub fn entry(&self, place: usize) -> (usize, f64) {
        let Rows { own, ghost, count, .. } = &self.rows;
        match place.checked_sub(own.values.len()) {
            None => (own.columns[place] as usize, own.values[place]),
            Some(at) => (count + ghost.columns[at] as usize, ghost.values[at]),
        }
    }

    /// Gives the k-th of the entries that `entries` visits.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Fn(usize) -> (usize, f64) {
        let [own, ghost] = self.places(row);
        move |k| self.entry(if k < own.len() { own.start + k } else { ghost.start + k - own.len() })
    }

    /// How many entries `entries` visits.
    #[inline(always)]
    pub fn row_length(&self, row: usize) -> usize {
        let [own, ghost] = self.places(row);
        own.len() + ghost.len()
    }

    /// Extends a value per row by its ghosts' values. Collective.
    pub fn extend<T: Pod>(&self, values: &mut Vec<T>) -> Result<()> {
        values.resize(self.columns(), T::zeroed());
        let (own, ghosts) = values.split_at_mut(self.rows.count);
        self.halo.copy(self.comm, 1, own, ghosts)
    }

    /// Folds an extended vector's ghosts into their rows, and drops them. Collective.
    pub fn fold<T: Pod>(&self, values: &mut Vec<T>, combine: impl Fn(T, T) -> T) -> Result<()> {
        let (own, ghosts) = values.split_at_mut(self.rows.count);
        self.comm.check()?;
        let write = |row: usize, value| own[row] = combine(own[row], value);
        self.halo.run(self.comm, Direction::ToSources, &mut Vec::new(), |ghost| ghosts[ghost], write);
        values.truncate(self.rows.count);
        Ok(())
    }

    /// This rank's part of A x. Collective.
    pub fn multiply(&self, mut x: Vec<f64>) -> Result<Vec<f64>> {
        let mut y = vec![0.0; self.count()];
        self.multiply_into(&mut x, &mut y).map(|()| y)
    }

    /// y = A x, which leaves x extended. Collective.
    pub fn multiply_into(&self, x: &mut Vec<f64>, y: &mut [f64]) -> Result<()> {
        /// The entries by which the reading is fetched ahead.
        const AHEAD: usize = 256;
        self.extend(x)?;
        for (row, y) in y.iter_mut().enumerate() {
            let (mut sum, Csr { starts, columns, values }) = (0.0, self.rows.own);
            let ahead = starts.get(row).map_or(0, |&start| start as usize) + AHEAD;
            prefetch(columns.as_ptr().wrapping_add(ahead));
            [0, 8].into_iter().for_each(|line| prefetch(values.as_ptr().wrapping_add(ahead + line)));
            self.entries(row, |column, value| sum += value * x[column]);
            *y = sum;
        }
        Ok(())
    }
}
