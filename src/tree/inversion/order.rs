//! The order in which a whole leaf is eliminated.

use std::ops::{BitAnd, BitOr};

/// Larger leaves are quicker one by one.
pub const MOST_ROWS: usize = 256;

/// A row's fill is counted only if it has at most this many neighbours more than another.
const MOST_EXCESS: usize = 4;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct RowSet([u64; MOST_ROWS / 64]);

impl RowSet {
    /// Each row's neighbours.
    pub fn of_links(rows: usize, links: impl Iterator<Item = [usize; 2]>) -> Vec<Self> {
        let mut neighbours = vec![Self::default(); rows];
        for [i, j] in links.filter(|[i, j]| i != j) {
            neighbours[i].insert(j);
            neighbours[j].insert(i);
        }
        neighbours
    }

    #[inline]
    pub fn insert(&mut self, row: usize) {
        self.0[row / 64] |= 1 << (row % 64);
    }

    #[inline]
    pub fn remove(&mut self, row: usize) {
        self.0[row / 64] &= !(1 << (row % 64));
    }

    #[inline]
    pub fn contains(&self, row: usize) -> bool {
        self.0[row / 64] >> (row % 64) & 1 == 1
    }

    #[inline(always)]
    pub fn count(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Ascending.
    #[inline(always)]
    pub fn rows(mut self) -> impl Iterator<Item = usize> {
        let mut at = 0;
        std::iter::from_fn(move || {
            while *self.0.get(at)? == 0 {
                at += 1;
            }
            let bit = self.0[at].trailing_zeros() as usize;
            self.0[at] &= self.0[at] - 1;
            Some(64 * at + bit)
        })
    }
}

impl FromIterator<usize> for RowSet {
    fn from_iter<I: IntoIterator<Item = usize>>(rows: I) -> Self {
        let mut set = Self::default();
        rows.into_iter().for_each(|row| set.insert(row));
        set
    }
}

impl BitOr for RowSet {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] | other.0[at]))
    }
}

impl BitAnd for RowSet {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] & other.0[at]))
    }
}

/// Takes the row that makes the least fill, time after time. The result is a postorder of that elimination's tree, in which a
/// column follows the largest of its children.
pub fn for_little_fill(neighbours: &[RowSet]) -> Vec<usize> {
    let (count, mut neighbours) = (neighbours.len(), neighbours.to_vec());
    let mut degrees: Vec<usize> = neighbours.iter().map(|set| set.count()).collect();
    let (mut left, mut order) = ((0..count).collect::<Vec<_>>(), Vec::with_capacity(count));
    while let Some(least) = left.iter().map(|&row| degrees[row]).min() {
        let fill = |&at: &usize| {
            let (own, degree) = (neighbours[left[at]], degrees[left[at]]);
            own.rows().map(|other| degree - 1 - (own & neighbours[other]).count()).sum::<usize>()
        };
        let candidates = (0..left.len()).filter(|&at| degrees[left[at]] <= least + MOST_EXCESS);
        let best = if least + 1 == left.len() { Some(0) } else { candidates.min_by_key(fill) };
        let pivot = left.remove(best.expect("a row has the least degree"));
        for row in neighbours[pivot].rows() {
            neighbours[row] = neighbours[row] | neighbours[pivot];
            [row, pivot].into_iter().for_each(|gone| neighbours[row].remove(gone));
            degrees[row] = neighbours[row].count();
        }
        order.push(pivot);
    }

    let places = crate::permutation::places(order.iter().copied());
    let (mut children, mut stack) = (vec![Vec::new(); count], Vec::new());
    order.sort_by_key(|&row| degrees[row]);
    for &row in &order {
        neighbours[row]
            .rows()
            .min_by_key(|&later| places[later])
            .map_or(&mut stack, |parent| &mut children[parent])
            .push(row);
    }
    order.clear();
    while let Some(row) = stack.pop() {
        order.push(row);
        stack.append(&mut children[row]);
    }
    order.reverse();
    order
}
