//! Pairs the rows with the columns so that the product of the paired entries is largest, and scales those entries to 1
//! and all others to less. Without that, a matrix whose large entries lie off the diagonal, and have no mirror images,
//! would delay nearly every pivot to the root.

use crate::Result;
use crate::comm::Transfer;
use crate::dense::Determinant;
use crate::lists::Lists;
use crate::matrix::Prepared;
use crate::ordering::NONE;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The first rank gathers the matrix, so a larger one than this goes unmatched.
const MOST_ENTRIES: f64 = (1u64 << 26) as f64;

/// A matching is sought if this share of the rows have an entry that is both larger than their diagonal and unmirrored.
const LEAST_WEAK_SHARE: f64 = 0.02;

/// Scalings beyond this binary exponent are given up.
const WIDEST_SCALING: f64 = 300.0;

pub struct Matching {
    /// From each row to its column.
    pub to_columns: Transfer,
    /// Whether the permutation is odd.
    pub is_odd: bool,
}

impl Matching {
    /// Matches a nonsymmetric matrix whose diagonal calls for it, and scales it anew. Collective.
    pub fn find(prepared: &mut Prepared) -> Result<Option<Self>> {
        let (matrix, comm) = (prepared.matrix, prepared.matrix.comm);
        let is_weak = |row: usize| {
            let mut largest = 0.0f64;
            prepared.couplings(row, |_, value| largest = largest.max(value.abs()));
            largest > 2.0 * prepared.diagonal(row).abs()
        };
        let [weak] = comm.sum([(0..matrix.count()).filter(|&row| is_weak(row)).count() as f64])?;
        let least_weak = LEAST_WEAK_SHARE * matrix.ownership.total() as f64;
        if weak <= least_weak {
            return Ok(None);
        }
        let Some(gathered) = Gathered::new(prepared)? else { return Ok(None) };
        if comm.any([unmirrored(&gathered.rows) as f64 > least_weak])? == [false] {
            return Ok(None);
        }
        Self::of(prepared, gathered)
    }

    /// Matches any matrix that can be gathered. A symmetric one is only scaled, by the mean of the two scalings, which
    /// brings the same entries to 1. Collective.
    pub fn enforce(prepared: &mut Prepared) -> Result<Option<Self>> {
        Gathered::new(prepared)?.map_or(Ok(None), |gathered| Self::of(prepared, gathered))
    }

    fn of(prepared: &mut Prepared, Gathered { rows, counts }: Gathered) -> Result<Option<Self>> {
        let (matrix, comm) = (prepared.matrix, prepared.matrix.comm);
        // For each row and its column: the column's row, and the binary exponents of both scalings.
        let (mut outbox, mut is_odd) = (Vec::<(usize, Vec<[i32; 3]>)>::new(), false);
        if comm.rank() == 0 {
            let Assignment { row_of, row_duals, column_duals, .. } = Assignment::of(&rows);
            is_odd = Determinant::of_permutation(&row_of.iter().map(|&row| row as usize).collect::<Vec<_>>()).negative;
            let is_tame = row_duals.iter().chain(&column_duals).all(|dual| dual.abs() < WIDEST_SCALING);
            let exponent = |dual: f64| if is_tame { dual.round() as i32 } else { 0 };
            let mut all = (0..rows.count()).map(|i| {
                let mean = 0.5 * (row_duals[i] + column_duals[i]);
                let duals = if prepared.symmetric { [mean; 2] } else { [row_duals[i], column_duals[i]] };
                [row_of[i] as i32, exponent(duals[0]), exponent(duals[1])]
            });
            outbox.extend(counts.into_iter().map(|(rank, count)| (rank, all.by_ref().take(count).collect())));
        }
        let own = comm.deliver(outbox)?.pop().map(|(_, parcel)| parcel).unwrap_or_default();
        prepared.rescale(|row| [1, 2].map(|k| f64::from(own[row][k]).exp2()))?;
        let moves = own.iter().enumerate().any(|(column, &[row, ..])| row as u64 != matrix.number(column));
        if prepared.symmetric || comm.any([moves])? == [false] {
            return Ok(None);
        }
        let mut ownership = matrix.ownership.clone();
        ownership.learn(comm, own.iter().map(|&[row, ..]| row as u64))?;
        let wanted = own.iter().zip(0..).map(|(&[row, ..], column)| {
            let (rank, row) = ownership.owner(row as u64);
            (rank, row, column)
        });
        Ok(Some(Self { to_columns: Transfer::request(comm, wanted)?, is_odd: comm.any([is_odd])?[0] }))
    }
}

/// Each row's entries, as the column and the binary logarithm of the magnitude.
type Sizes = Lists<(u32, f32)>;

/// The scaled matrix on the first rank. The others have no rows.
struct Gathered {
    rows: Sizes,
    /// Each rank that has rows, with their number.
    counts: Vec<(usize, usize)>,
}

impl Gathered {
    /// `None` if the matrix is too large. Collective.
    fn new(prepared: &Prepared) -> Result<Option<Self>> {
        let (matrix, comm) = (prepared.matrix, prepared.matrix.comm);
        if comm.sum([(matrix.stored() + matrix.count()) as f64])?[0] > MOST_ENTRIES {
            return Ok(None);
        }
        // Each row as its length, and then the column and the logarithm of each entry.
        let mut parcel = Vec::<[u32; 2]>::new();
        for row in 0..matrix.count() {
            let diagonal = prepared.diagonal(row);
            let entry = |column, value: f64| [matrix.number(column) as u32, (value.abs().log2() as f32).to_bits()];
            let start = parcel.len();
            parcel.push([0; 2]);
            parcel.extend((diagonal != 0.0).then(|| entry(row, diagonal)));
            prepared.couplings(row, |column, value| parcel.extend((value != 0.0).then(|| entry(column, value))));
            parcel[start][0] = (parcel.len() - start - 1) as u32;
        }
        let (mut rows, mut counts) = (Lists::with_capacity(0, 0), Vec::new());
        for (rank, parcel) in comm.deliver([(0, parcel)])? {
            let (mut rest, before) = (&parcel[..], rows.count());
            while let Some(&[length, _]) = rest.split_off_first() {
                let row = rest.split_off(..length as usize).expect("the row was sent whole");
                rows.push(row.iter().map(|&[column, size]| (column, f32::from_bits(size))));
            }
            counts.push((rank, rows.count() - before));
        }
        Ok(Some(Self { rows, counts }))
    }
}

/// The rows whose largest entry is twice their diagonal, and has no mirror image of a like size. With one, the two make a
/// 2×2 block in which the pivoting finds its way.
fn unmirrored(rows: &Sizes) -> usize {
    let size = |row: usize, column: usize| {
        rows[row].iter().find(|entry| entry.0 as usize == column).map_or(f32::NEG_INFINITY, |entry| entry.1)
    };
    let is_unmirrored = |&row: &usize| {
        let largest = rows[row].iter().max_by(|a, b| a.1.total_cmp(&b.1));
        largest.is_some_and(|&(column, most)| most > size(row, row) + 1.0 && size(column as usize, row) < most - 2.0)
    };
    (0..rows.count()).filter(is_unmirrored).count()
}

/// The state of Duff and Koster's shortest augmenting paths. An entry's *slack* is minus its logarithm, less the duals of
/// its row and its column. It is never negative, and is zero where they are paired.
struct Assignment {
    row_of: Vec<u32>,
    column_of: Vec<u32>,
    row_duals: Vec<f64>,
    column_duals: Vec<f64>,
    /// For each column, its distance in the search, and the row from which it was reached.
    distances: Vec<f64>,
    parents: Vec<u32>,
}

impl Assignment {
    /// Rows and columns that no entry can pair are paired in their order.
    fn of(rows: &Sizes) -> Self {
        let n = rows.count();
        let least_slack =
            |row: usize| rows[row].iter().map(|entry| -f64::from(entry.1)).reduce(f64::min).unwrap_or(0.0);
        let (row_duals, mut column_duals) = ((0..n).map(least_slack).collect::<Vec<_>>(), vec![f64::INFINITY; n]);
        for (row, dual) in row_duals.iter().enumerate() {
            for &(column, size) in &rows[row] {
                column_duals[column as usize] = column_duals[column as usize].min(-f64::from(size) - dual);
            }
        }
        column_duals.iter_mut().filter(|dual| dual.is_infinite()).for_each(|dual| *dual = 0.0);
        let [row_of, column_of, parents] = [(); 3].map(|()| vec![NONE; n]);
        let mut this = Self { row_of, column_of, row_duals, column_duals, distances: vec![f64::INFINITY; n], parents };
        for row in 0..n {
            let is_free =
                |&&entry: &&(u32, f32)| this.slack(row, entry) == 0.0 && this.row_of[entry.0 as usize] == NONE;
            if let Some(&(column, _)) = rows[row].iter().find(is_free) {
                (this.column_of[row], this.row_of[column as usize]) = (column, row as u32);
            }
        }
        for row in 0..n {
            if this.column_of[row] == NONE {
                this.augment(rows, row);
            }
        }
        let left_over = (0..n as u32).filter(|&row| this.column_of[row as usize] == NONE);
        this.row_of.iter_mut().filter(|row| **row == NONE).zip(left_over).for_each(|(place, row)| *place = row);
        this
    }

    fn slack(&self, row: usize, (column, size): (u32, f32)) -> f64 {
        (-f64::from(size) - self.row_duals[row] - self.column_duals[column as usize]).max(0.0)
    }

    /// Pairs one more row along the path of least slack to a free column, by Dijkstra's search.
    fn augment(&mut self, rows: &Sizes, start: usize) {
        let (mut heap, mut reached, mut settled) = (BinaryHeap::new(), Vec::new(), Vec::new());
        let (mut row, mut distance, mut best) = (start, 0.0, (f64::INFINITY, NONE));
        loop {
            for &entry in &rows[row] {
                let (column, through) = (entry.0 as usize, distance + self.slack(row, entry));
                if through < self.distances[column].min(best.0) {
                    reached.push(column);
                    (self.distances[column], self.parents[column]) = (through, row as u32);
                    match self.row_of[column] {
                        NONE => best = (through, entry.0),
                        // Numbers that are not negative are ordered as their bits are.
                        _ => heap.push(Reverse((through.to_bits(), column))),
                    }
                }
            }
            let is_current =
                |&Reverse((bits, column)): &Reverse<(u64, usize)>| self.distances[column].to_bits() == bits;
            match std::iter::from_fn(|| heap.pop()).find(is_current) {
                Some(Reverse((_, column))) if self.distances[column] < best.0 => {
                    settled.push(column);
                    (row, distance) = (self.row_of[column] as usize, self.distances[column]);
                }
                _ => break,
            }
        }
        // No later path leads through the columns of a search that has failed, so they stay out of reach.
        let (length, mut column) = best;
        if column == NONE {
            return reached.into_iter().for_each(|column| self.distances[column] = f64::NEG_INFINITY);
        }
        self.row_duals[start] += length;
        for settled in settled {
            self.column_duals[settled] -= length - self.distances[settled];
            self.row_duals[self.row_of[settled] as usize] += length - self.distances[settled];
        }
        while column != NONE {
            let row = self.parents[column as usize];
            self.row_of[column as usize] = row;
            column = std::mem::replace(&mut self.column_of[row as usize], column);
        }
        reached.into_iter().for_each(|column| self.distances[column] = f64::INFINITY);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::uniform;

    /// Duals under which no slack is negative, and the pairs' are zero, prove that no pairing is better.
    #[test]
    fn the_duals_prove_the_pairing_best() {
        for (n, seed) in [(1, 1), (5, 2), (40, 3), (200, 4)] {
            let mut rows = Sizes::with_capacity(0, 0);
            for i in 0..n {
                let is_entry = |&j: &u32| j == (i + 3) % n || uniform((i * n + j).into(), seed) < 3.0 / f64::from(n);
                rows.push((0..n).filter(is_entry).map(|j| (j, (40.0 * uniform((i * n + j).into(), !seed)) as f32)));
            }
            let Assignment { row_of, row_duals, column_duals, .. } = Assignment::of(&rows);
            let mut pairs = 0;
            for (i, &(j, size)) in (0..n as usize).flat_map(|i| rows[i].iter().map(move |entry| (i, entry))) {
                let slack = -f64::from(size) - row_duals[i] - column_duals[j as usize];
                assert!(slack > -1e-9 && (row_of[j as usize] as usize != i || slack < 1e-9));
                pairs += u32::from(row_of[j as usize] as usize == i);
            }
            assert_eq!(pairs, n);
        }
    }
}
