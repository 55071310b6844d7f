//! Each entry's mirror image, and the scaling of the rows that makes the two equal.

use super::{Distributed, Facts};
use crate::Result;
use crate::comm::Outbox;

/// Entries that agree to this share of their rows' diagonals count as equal. A difference quotient's error is far less.
const NEARLY: f64 = 1e-4;

/// The rows whose entries are compared as the scaling spreads, so that a matrix that has none is soon given up.
const WATCHED: usize = 256;

/// For each stored entry a_ij, the entry a_ji.
pub struct Mirror<'a> {
    matrix: &'a Distributed<'a>,
    /// By place.
    values: Vec<f64>,
}

impl<'a> Mirror<'a> {
    /// `None` if the stored pattern is not symmetric. Collective.
    pub fn new(matrix: &'a Distributed<'a>, facts: &Facts) -> Result<Option<Self>> {
        let (count, own) = (matrix.count(), matrix.rows.own);
        let mut outbox = Outbox::new();
        for row in (0..count).filter(|_| !matrix.rows.ghosts.is_empty()) {
            matrix.entries(row, |column, value| {
                if column >= count {
                    let (rank, there) = matrix.ownership.owner(matrix.number(column));
                    outbox.to(rank).push([u64::from(there), matrix.number(row), value.to_bits()]);
                }
            });
        }
        let (mut values, mut has_image) = (vec![0.0; matrix.stored()], vec![false; matrix.rows.ghost.values.len()]);
        for [row, number, bits] in matrix.comm.deliver(outbox)?.into_iter().flat_map(|(_, parcel)| parcel) {
            let mut places = matrix.places_from(row as usize, number);
            if let Some(place) = places.next().filter(|&place| matrix.number(matrix.entry(place).0) == number) {
                (values[place], has_image[place - own.values.len()]) = (f64::from_bits(bits), true);
            }
        }
        let may_lack_image = |(column, value): (usize, f64)| value == 0.0 || facts.peeled[column] != 0;
        let mut is_whole =
            (own.values.len()..).zip(has_image).all(|(place, has)| has || may_lack_image(matrix.entry(place)));

        // The rows ask in ascending order, so one cursor goes through each row's columns.
        let mut cursors: Vec<usize> = own.starts.iter().map(|&start| start as usize).collect();
        for row in 0..count {
            let [places, _] = matrix.places(row);
            for place in places {
                let column = own.columns[place] as usize;
                let (cursor, end) = (&mut cursors[column], own.starts[column + 1] as usize);
                while *cursor < end && (own.columns[*cursor] as usize) < row {
                    *cursor += 1;
                }
                if *cursor < end && own.columns[*cursor] as usize == row {
                    values[place] = own.values[*cursor];
                } else {
                    is_whole &= may_lack_image((column, own.values[place]));
                }
            }
        }
        Ok((matrix.comm.any([!is_whole])? == [false]).then_some(Self { matrix, values }))
    }

    /// Visits a row's stored entries as (column, value, mirror image).
    #[inline(always)]
    pub fn entries(&self, row: usize, mut visit: impl FnMut(usize, f64, f64)) {
        for place in self.matrix.places(row).into_iter().flatten() {
            let (column, value) = self.matrix.entry(place);
            visit(column, value, self.values[place]);
        }
    }

    /// Positive, extended factors v for which v_i a_ij is nearly v_j a_ji, if there are any. Collective.
    pub fn symmetrizer(&self, facts: &Facts) -> Result<Option<Vec<f64>>> {
        let (matrix, comm, count) = (self.matrix, self.matrix.comm, self.matrix.count());
        let is_balanced = |factors: &[f64], row: usize| {
            let (mut excess, own) = (0.0, factors[row]);
            self.entries(row, |column, value, image| {
                let is_compared = facts.peeled[column] == 0 && factors[column] > 0.0;
                excess += if is_compared { (own * value - factors[column] * image).abs() } else { 0.0 };
            });
            excess <= NEARLY * own * facts.diagonal[row].abs()
        };
        let kept = || (0..count).filter(|&row| facts.peeled[row] == 0);
        let ones = vec![1.0; matrix.columns()];
        if comm.any([!kept().all(|row| is_balanced(&ones, row))])? == [false] {
            return Ok(Some(ones));
        }

        // The factors spread from rank to rank, and from a new seed whenever they can go no farther.
        let mut factors: Vec<f64> = facts.peeled.iter().map(|&peeled| f64::from(peeled)).collect();
        let is_link = |column: usize, value: f64, image: f64| value * image > 0.0 && facts.peeled[column] == 0;
        let at_edge: Vec<usize> = kept().filter(|&row| matrix.has_ghosts(row)).collect();
        let (mut queue, mut has_failed) = (Vec::<usize>::new(), false);
        for round in 0.. {
            for &row in &at_edge {
                self.entries(row, |column, value, image| {
                    if factors[row] == 0.0 && factors[column] > 0.0 && is_link(column, value, image) {
                        factors[row] = factors[column] * image / value;
                        queue.push(row);
                    }
                });
            }
            let is_open = |&row: &usize| factors[row] == 0.0;
            let own_turn = if at_edge.iter().any(is_open) { (comm.size() - comm.rank()) as f64 } else { 0.0 };
            let [turn, spreading, failed] = comm.max([own_turn, queue.len() as f64, f64::from(has_failed)])?;
            if failed > 0.0 || round > 64 + 8 * comm.size() {
                return Ok(None);
            }
            let is_last = turn == 0.0 && spreading == 0.0;
            let mut seed = at_edge.iter().copied().find(is_open).filter(|_| spreading == 0.0 && own_turn == turn);
            // What is left at the end touches no other rank.
            let (mut head, mut seeds) = (0, 0..if is_last { count } else { 0 });
            while !has_failed {
                if head == queue.len() {
                    let Some(row) = seed.take().or_else(|| seeds.find(|&row| factors[row] == 0.0)) else { break };
                    factors[row] = 1.0;
                    queue.push(row);
                }
                let row = queue[head];
                self.entries(row, |column, value, image| {
                    if column < count && factors[column] == 0.0 && is_link(column, value, image) {
                        factors[column] = factors[row] * value / image;
                        queue.push(column);
                    }
                });
                has_failed = !(1e-60..1e60).contains(&factors[row]) || head < WATCHED && !is_balanced(&factors, row);
                head += 1;
            }
            queue.clear();
            matrix.extend(&mut factors)?;
            if is_last {
                break;
            }
        }
        Ok((comm.any([has_failed || !kept().all(|row| is_balanced(&factors, row))])? == [false]).then_some(factors))
    }
}
