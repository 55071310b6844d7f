//! Finds the ranks that hold some numbers, with no table of all ranks.
//!
//! This is the assumed partition of Baker, Falgout and Yang. The numbers are cut evenly among the ranks, and each rank
//! *keeps* a note of the true runs that overlap its part. So anyone knows whom to ask.

use super::{Comm, decode, encode};
use crate::Result;
use crate::permutation::sort_by_number;
use serde::{Serialize, de::DeserializeOwned};
use std::collections::BTreeMap;
use std::ops::Range;

/// Consecutive numbers, with what is to be known of them. No two runs overlap.
pub trait Run: Clone + Serialize + DeserializeOwned {
    fn numbers(&self) -> Range<u64>;
}

#[derive(Clone)]
pub struct Directory<T> {
    /// The numbers in a rank's part.
    each: u64,
    kept: Vec<T>,
    /// This rank's runs and those that it has learnt of, ascending. None is empty.
    known: Vec<T>,
}

impl<T: Run> Directory<T> {
    /// Takes this rank's runs, and learns those of the `wanted` numbers. All ranks' runs fill `0..total`. Collective.
    pub fn new(comm: &Comm, total: u64, mut own: Vec<T>, wanted: impl IntoIterator<Item = u64>) -> Result<Self> {
        own.retain(|run| !run.numbers().is_empty());
        sort_by_number(&mut own, |run| run.numbers().start);
        let (each, mut notes) = (total.div_ceil(comm.size() as u64).max(1), BTreeMap::<usize, Vec<T>>::new());
        for run in &own {
            for keeper in run.numbers().start / each..run.numbers().end.div_ceil(each) {
                notes.entry(keeper as usize).or_default().push(run.clone());
            }
        }
        let mut directory = Self { each, kept: Vec::new(), known: own };
        directory.consult(comm, notes, wanted)?;
        Ok(directory)
    }

    /// Learns the runs of further numbers. Collective.
    pub fn learn(&mut self, comm: &Comm, wanted: impl IntoIterator<Item = u64>) -> Result<()> {
        self.consult(comm, BTreeMap::new(), wanted)
    }

    /// Each keeper that gets some `notes`, or is asked for a number, answers with all that it keeps.
    fn consult(
        &mut self,
        comm: &Comm,
        mut notes: BTreeMap<usize, Vec<T>>,
        wanted: impl IntoIterator<Item = u64>,
    ) -> Result<()> {
        if comm.size() == 1 {
            return Ok(());
        }
        for number in wanted.into_iter().filter(|&number| self.search(number).is_none()) {
            notes.entry((number / self.each) as usize).or_default();
        }
        let asked = comm.deliver(notes.iter().map(|(&keeper, runs)| (keeper, encode(runs))))?;
        self.kept.extend(asked.iter().flat_map(|(_, runs)| decode::<Vec<T>>(runs)));
        let answer = encode(&self.kept);
        let answers = comm.deliver(asked.iter().map(|(rank, _)| (*rank, answer.clone())))?;
        self.known.extend(answers.iter().flat_map(|(_, runs)| decode::<Vec<T>>(runs)));
        sort_by_number(&mut self.known, |run| run.numbers().start);
        self.known.dedup_by_key(|run| run.numbers().start);
        Ok(())
    }

    #[inline]
    fn search(&self, number: u64) -> Option<&T> {
        let run = self.known.get(self.known.partition_point(|run| run.numbers().end <= number))?;
        (run.numbers().start <= number).then_some(run)
    }

    /// The run of a number that is this rank's, or that it has asked for.
    #[inline]
    pub fn find(&self, number: u64) -> &T {
        self.search(number).expect("the number was asked for")
    }
}
