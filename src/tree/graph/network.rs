//! A graph whose vertices are shared out over some ranks.

use crate::Result;
use crate::comm::{Comm, Reduce, Transfer};
use crate::matrix::Ownership;
use rustc_hash::FxHashMap;

/// The ranks that hold a graph. With one rank nothing here calls MPI, so the recursion is cheap once it is local.
#[derive(Clone, Copy)]
pub struct Ranks<'a>(pub Option<&'a Comm>);

impl<'a> Ranks<'a> {
    pub fn of(comm: &'a Comm) -> Self {
        Self((comm.size() > 1).then_some(comm))
    }

    pub fn reduce(self, how: Reduce, values: &mut [f64]) -> Result<()> {
        self.0.map_or(Ok(()), |comm| comm.reduce(how, values))
    }

    pub fn combine<const N: usize>(self, how: Reduce, mut values: [f64; N]) -> Result<[f64; N]> {
        self.reduce(how, &mut values).map(|()| values)
    }
}

/// A rank's vertices, with a value for each in every coordinate. A neighbour is one of them, or `count` plus a ghost's
/// position. Every method that takes `Ranks` is collective over them.
#[derive(Default)]
pub struct Network {
    /// Each vertex's global number in the matrix: that of its first row.
    pub names: Vec<u64>,
    pub coordinates: Vec<Vec<i32>>,
    starts: Vec<usize>,
    neighbours: Vec<u32>,
    /// The number of this rank's first vertex among all, and those of the ghosts.
    pub first: u64,
    ghosts: Vec<u64>,
    pub total: u64,
    halo: Transfer,
}

impl Network {
    /// `ends[v]` ends vertex v's `neighbours`, which are numbers among all ranks' vertices. Collective.
    pub fn new(
        comm: &Comm,
        names: Vec<u64>,
        coordinates: Vec<Vec<i32>>,
        ends: Vec<usize>,
        neighbours: &[u64],
    ) -> Result<Self> {
        let (count, ownership) = (names.len() as u64, Ownership::new(comm, names.len())?);
        let (origin, mut ghosts, mut places) = (ownership.global(0, 0), Vec::new(), FxHashMap::default());
        let first = ownership.global(comm.rank(), 0) - origin;
        let local = |&other: &u64| match other.wrapping_sub(first) {
            own if own < count => own as u32,
            _ => *places.entry(other).or_insert_with(|| {
                ghosts.push(other);
                (count as usize + ghosts.len() - 1) as u32
            }),
        };
        let neighbours = neighbours.iter().map(local).collect();
        let wanted = ghosts.iter().map(|ghost| ownership.locate(origin + ghost)).zip(0..);
        let halo = Transfer::request(comm, wanted.map(|((rank, vertex), ghost)| (rank, vertex, ghost)))?;
        let starts = [0].into_iter().chain(ends).collect();
        Ok(Self { names, coordinates, starts, neighbours, first, ghosts, total: ownership.total(), halo })
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// The vertices and the ghosts.
    pub fn extent(&self) -> usize {
        self.count() + self.ghosts.len()
    }

    #[inline]
    pub fn neighbours(&self, vertex: usize) -> &[u32] {
        &self.neighbours[self.starts[vertex]..self.starts[vertex + 1]]
    }

    /// A vertex's or a ghost's number among all.
    pub fn number(&self, vertex: usize) -> u64 {
        vertex.checked_sub(self.count()).map_or(self.first + vertex as u64, |ghost| self.ghosts[ghost])
    }

    /// The vertex with a number among all, if it is this rank's.
    pub fn own(&self, number: u64) -> Option<usize> {
        Some(number.wrapping_sub(self.first) as usize).filter(|&vertex| vertex < self.count())
    }

    /// Gives the ghosts their vertices' values.
    pub fn refresh<T: bytemuck::Pod>(&self, ranks: Ranks, values: &mut Vec<T>) -> Result<()> {
        values.resize(self.extent(), T::zeroed());
        let (own, ghosts) = values.split_at_mut(self.count());
        ranks.0.map_or(Ok(()), |comm| self.halo.copy(comm, 1, own, ghosts))
    }

    /// The two halves of a graph on one rank.
    pub fn halves(self, is_upper: &[bool]) -> [Self; 2] {
        let mut counts = [0; 2];
        let place = |&upper: &bool| {
            counts[usize::from(upper)] += 1;
            counts[usize::from(upper)] - 1
        };
        let places: Vec<u32> = is_upper.iter().map(place).collect();
        [false, true].map(|upper| {
            let vertices: Vec<usize> = (0..self.count()).filter(|&vertex| is_upper[vertex] == upper).collect();
            let (mut starts, mut neighbours) = (vec![0], Vec::with_capacity(self.neighbours.len() * 2 / 3));
            for &vertex in &vertices {
                let kept = self.neighbours(vertex).iter().filter(|&&other| is_upper[other as usize] == upper);
                neighbours.extend(kept.map(|&other| places[other as usize]));
                starts.push(neighbours.len());
            }
            let names = vertices.iter().map(|&vertex| self.names[vertex]).collect();
            let coordinates =
                self.coordinates.iter().map(|values| vertices.iter().map(|&vertex| values[vertex]).collect()).collect();
            Self { names, coordinates, starts, neighbours, total: vertices.len() as u64, ..Self::default() }
        })
    }

    /// Deals the lower half evenly to the ranks before `middle`, and the upper half to the others. Returns the half that
    /// this rank then shares with those of `own`. Collective.
    pub fn migrate(self, comm: &Comm, own: &Comm, middle: usize, is_upper: &[bool]) -> Result<Self> {
        let uppers = is_upper.iter().filter(|&&upper| upper).count() as u64;
        let counts = comm.all_gather(&[[self.count() as u64 - uppers, uppers]])?;
        let sum = |ranks: usize| [0, 1].map(|half| counts[..ranks].iter().map(|count| count[half]).sum::<u64>());
        let (mut next, totals) = (sum(comm.rank()), sum(comm.size()));
        // A vertex's half, and its number there.
        let renumber = |&upper: &bool| {
            next[usize::from(upper)] += 1;
            2 * (next[usize::from(upper)] - 1) + u64::from(upper)
        };
        let mut numbers: Vec<u64> = is_upper.iter().map(renumber).collect();
        self.refresh(Ranks(Some(comm)), &mut numbers)?;

        let mut outbox = vec![Vec::new(); comm.size()];
        for (vertex, &number) in numbers[..self.count()].iter().enumerate() {
            let ranks = if number % 2 == 0 { 0..middle } else { middle..comm.size() };
            let parcel =
                &mut outbox[ranks.start + (number / 2 * ranks.len() as u64 / totals[number as usize % 2]) as usize];
            let kept = self
                .neighbours(vertex)
                .iter()
                .map(|&other| numbers[other as usize])
                .filter(|other| other % 2 == number % 2);
            parcel.extend([self.names[vertex], kept.clone().count() as u64]);
            parcel
                .extend(self.coordinates.iter().map(|values| values[vertex] as u64).chain(kept.map(|other| other / 2)));
        }
        let mut coordinates = vec![Vec::new(); self.coordinates.len()];
        drop(self);
        let (mut names, mut ends, mut neighbours) = (Vec::new(), Vec::new(), Vec::new());
        let mut words = comm.exchange(outbox)?.into_iter().flatten();
        while let (Some(name), Some(degree)) = (words.next(), words.next()) {
            names.push(name);
            coordinates.iter_mut().for_each(|values| values.extend(words.next().map(|word| word as i32)));
            neighbours.extend(words.by_ref().take(degree as usize));
            ends.push(neighbours.len());
        }
        own.guard(|| Self::new(own, names, coordinates, ends, &neighbours))
    }
}
