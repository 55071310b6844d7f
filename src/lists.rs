//! Many short lists in one allocation.

use crate::kernels::simd::prefetch;
use std::ops::Index;

pub struct Lists<T> {
    starts: Vec<usize>,
    /// The lists, end to end.
    pub items: Vec<T>,
}

impl<T: Copy + Default> Lists<T> {
    pub fn with_capacity(lists: usize, items: usize) -> Self {
        let mut starts = Vec::with_capacity(lists + 1);
        starts.push(0);
        Self { starts, items: Vec::with_capacity(items) }
    }

    /// Sorts pairs of (list, item) into `count` lists, each of which keeps the order of its pairs.
    pub fn from_pairs(count: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut starts = vec![0; count + 2];
        pairs.clone().for_each(|(list, _)| starts[list + 2] += 1);
        (2..count + 2).for_each(|list| starts[list] += starts[list - 1]);
        let mut items = vec![T::default(); starts[count + 1]];
        pairs.for_each(|(list, item)| {
            items[starts[list + 1]] = item;
            starts[list + 1] += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Fetches where a list starts, if there is such a list.
    #[inline(always)]
    pub fn prefetch_start(&self, list: usize) {
        prefetch(self.starts.as_ptr().wrapping_add(list));
    }

    pub fn list_mut(&mut self, list: usize) -> &mut [T] {
        &mut self.items[self.starts[list]..self.starts[list + 1]]
    }

    /// Adds a list.
    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.starts.push(self.items.len());
    }

    /// Adds a list of the distinct items of `list`, ascending, and empties that.
    pub fn push_set(&mut self, list: &mut Vec<T>)
    where
        T: Ord,
    {
        list.sort_unstable();
        list.dedup();
        self.push(list.drain(..));
    }

    pub fn map<U>(self, change: impl FnMut(T) -> U) -> Lists<U> {
        let mut items: Vec<U> = self.items.into_iter().map(change).collect();
        items.shrink_to_fit();
        Lists { starts: self.starts, items }
    }
}

impl Lists<u32> {
    /// Some of the lists, with each item replaced by its entry in `places`, or left out if that is `u32::MAX`.
    pub fn renumbered(&self, lists: &[usize], places: &[u32]) -> Self {
        let mut items = vec![0; lists.iter().map(|&list| self[list].len()).sum()];
        let (mut starts, mut end) = (vec![0; lists.len() + 1], 0);
        for (&list, next_start) in lists.iter().zip(&mut starts[1..]) {
            for place in self[list].iter().map(|&item| places[item as usize]) {
                items[end] = place;
                end += usize::from(place != u32::MAX);
            }
            *next_start = end;
        }
        items.truncate(end);
        Self { starts, items }
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    #[inline(always)]
    fn index(&self, list: usize) -> &[T] {
        &self.items[self.starts[list]..self.starts[list + 1]]
    }
}

/// Appends a list to a parcel, behind its length.
pub fn write_list(parcel: &mut Vec<u64>, list: impl Iterator<Item = u64>) {
    let at = parcel.len();
    parcel.push(0);
    parcel.extend(list);
    parcel[at] = (parcel.len() - at - 1) as u64;
}

/// Takes what `write_list` wrote off the front of a parcel.
pub fn read_list<'a>(parcel: &mut &'a [u64]) -> &'a [u64] {
    let (list, rest) = parcel[1..].split_at(parcel[0] as usize);
    *parcel = rest;
    list
}
