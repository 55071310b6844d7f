//! A fixed plan that carries vector entries from sources to targets, on any ranks.

use super::Comm;
use crate::Result;
use bytemuck::Pod;
use std::collections::BTreeMap;

/// Which way a [`Transfer`] runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    ToTargets,
    ToSources,
}

impl Direction {
    pub fn reversed(self) -> Self {
        if self == Self::ToTargets { Self::ToSources } else { Self::ToTargets }
    }
}

/// Where a transfer reads, and where it writes.
pub trait Ends<T> {
    fn read(&mut self, at: usize) -> T;
    fn write(&mut self, at: usize, value: T);

    /// A run of pairs on this rank.
    #[inline]
    fn carry(&mut self, from: usize, to: usize, length: usize) {
        for k in 0..length {
            let value = self.read(from + k);
            self.write(to + k, value);
        }
    }
}

impl<T, R: FnMut(usize) -> T, W: FnMut(usize, T)> Ends<T> for (R, W) {
    #[inline]
    fn read(&mut self, at: usize) -> T {
        self.0(at)
    }

    #[inline]
    fn write(&mut self, at: usize, value: T) {
        self.1(at, value);
    }
}

/// The positions on this rank that are paired with positions on one other rank.
type Link = (usize, Vec<u32>);

/// Pairs of a source and a target position. Running it takes one message per neighbour.
#[derive(Default)]
pub struct Transfer {
    /// Where both ends are on this rank: runs of consecutive pairs, as source, target and length.
    local: Vec<[u32; 3]>,
    sources: Vec<Link>,
    targets: Vec<Link>,
}

impl Transfer {
    /// Builds the plan from each rank's list of (source's rank, source, own target). Collective.
    pub fn request(comm: &Comm, wanted: impl IntoIterator<Item = (usize, u32, u32)>) -> Result<Self> {
        Ok(Self::request_all(comm, [wanted])?.swap_remove(0))
    }

    /// Builds several plans with one exchange. Collective.
    pub fn request_all(
        comm: &Comm,
        lists: impl IntoIterator<Item = impl IntoIterator<Item = (usize, u32, u32)>>,
    ) -> Result<Vec<Self>> {
        // A parcel holds, for each plan that links the two ranks, its number, the count of sources, and those.
        let mut parcels = BTreeMap::<usize, Vec<u32>>::new();
        let mut plans = Vec::new();
        for (wanted, number) in lists.into_iter().zip(0..) {
            let mut plan = Self::default();
            let mut remote = BTreeMap::<usize, (Vec<u32>, Vec<u32>)>::new();
            for (rank, source, target) in wanted {
                if rank == comm.rank() {
                    push_pair(&mut plan.local, source, target);
                } else {
                    let (sources, targets) = remote.entry(rank).or_default();
                    sources.push(source);
                    targets.push(target);
                }
            }
            plan.local.shrink_to_fit();
            for (rank, (sources, targets)) in remote {
                parcels.entry(rank).or_default().extend([number, sources.len() as u32].into_iter().chain(sources));
                plan.targets.push((rank, targets));
            }
            plans.push(plan);
        }
        for (rank, parcel) in comm.deliver(parcels)? {
            let mut rest = &parcel[..];
            while let [number, count, tail @ ..] = rest {
                let sources;
                (sources, rest) = tail.split_at(*count as usize);
                plans[*number as usize].sources.push((rank, sources.to_vec()));
            }
        }
        Ok(plans)
    }

    /// The targets on this rank.
    pub fn targets(&self) -> impl Iterator<Item = usize> {
        let local = self.local.iter().flat_map(|&[_, target, length]| target as usize..(target + length) as usize);
        local.chain(positions(&self.targets))
    }

    /// Changes the positions on this rank, sources and targets alike.
    pub fn renumber(&mut self, mut change: impl FnMut(&mut u32)) {
        self.sources.iter_mut().chain(&mut self.targets).flat_map(|(_, list)| list).for_each(&mut change);
        for [source, target, length] in std::mem::take(&mut self.local) {
            for mut pair in (0..length).map(|k| [source + k, target + k]) {
                pair.iter_mut().for_each(&mut change);
                push_pair(&mut self.local, pair[0], pair[1]);
            }
        }
        self.local.shrink_to_fit();
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.local[..]) + 4 * (total(&self.sources) + total(&self.targets))
    }

    /// Counts the traffic of one run with an `f64` per pair.
    pub fn count(&self, comm: &Comm, direction: Direction) {
        self.links(direction).0.iter().for_each(|(_, list)| comm.count_parcel(8 * list.len()));
    }

    /// The links that send and those that receive.
    fn links(&self, direction: Direction) -> (&[Link], &[Link]) {
        match direction {
            Direction::ToTargets => (&self.sources, &self.targets),
            Direction::ToSources => (&self.targets, &self.sources),
        }
    }

    /// For each pair, calls `write` at one end with what `read` gave at the other. Collective among neighbours,
    /// without a handshake; both run under [`Comm::locally`]. It allocates only if `buffer` must grow.
    #[inline]
    pub fn run<T: Pod>(
        &self,
        comm: &Comm,
        direction: Direction,
        buffer: &mut Vec<T>,
        read: impl FnMut(usize) -> T,
        write: impl FnMut(usize, T),
    ) {
        self.run_between(comm, direction, buffer, &mut (read, write));
    }

    /// The same between two ends.
    #[inline]
    pub fn run_between<T: Pod>(&self, comm: &Comm, direction: Direction, buffer: &mut Vec<T>, ends: &mut impl Ends<T>) {
        let (outgoing, incoming) = self.links(direction);
        buffer.clear();
        comm.locally(|| buffer.extend(positions(outgoing).map(|at| ends.read(at))));
        let sent = total(outgoing);
        buffer.resize(sent + total(incoming), T::zeroed());
        let mut carry_own = || {
            for [source, target, length] in self.local.iter().map(|run| run.map(|number| number as usize)) {
                let (from, to) = if direction == Direction::ToTargets { (source, target) } else { (target, source) };
                ends.carry(from, to, length);
            }
        };
        swap(comm, outgoing, incoming, 1, buffer, &mut || comm.locally(&mut carry_own));
        comm.locally(|| positions(incoming).zip(&buffer[sent..]).for_each(|(at, &value)| ends.write(at, value)));
    }

    /// Copies `width` consecutive values from each source to its target. Collective.
    pub fn copy<T: Pod>(&self, comm: &Comm, width: usize, sources: &[T], targets: &mut [T]) -> Result<()> {
        if width == 0 {
            return Ok(());
        }
        let of = |position: usize| position * width..(position + 1) * width;
        let mut buffer = Vec::with_capacity(width * (total(&self.sources) + total(&self.targets)));
        positions(&self.sources).for_each(|at| buffer.extend_from_slice(&sources[of(at)]));
        let sent = buffer.len();
        buffer.resize(sent + width * total(&self.targets), T::zeroed());
        for [source, target, length] in self.local.iter().map(|run| run.map(|number| number as usize * width)) {
            targets[target..][..length].copy_from_slice(&sources[source..][..length]);
        }
        comm.check()?;
        swap(comm, &self.sources, &self.targets, width, &mut buffer, &mut || ());
        for (k, at) in positions(&self.targets).enumerate() {
            targets[of(at)].copy_from_slice(&buffer[sent..][of(k)]);
        }
        Ok(())
    }
}

fn push_pair(runs: &mut Vec<[u32; 3]>, source: u32, target: u32) {
    match runs.last_mut() {
        Some([s, t, length]) if [*s + *length, *t + *length] == [source, target] => *length += 1,
        _ => runs.push([source, target, 1]),
    }
}

fn total(links: &[Link]) -> usize {
    links.iter().map(|(_, list)| list.len()).sum()
}

fn positions(links: &[Link]) -> impl Iterator<Item = usize> {
    links.iter().flat_map(|(_, list)| list).map(|&at| at as usize)
}

/// Sends the head of `buffer` and receives into its tail.
#[inline]
fn swap<T: Pod>(comm: &Comm, out: &[Link], into: &[Link], width: usize, buffer: &mut [T], meanwhile: &mut dyn FnMut()) {
    let (head, mut tail) = buffer.split_at_mut(width * total(out));
    let mut head = &*head;
    let sends = out.iter().map(|(rank, list)| (*rank, head.split_off(..width * list.len()).expect("sized above")));
    let receives = into.iter().map(|(rank, list)| (*rank, tail.split_off_mut(..width * list.len()).expect("sized")));
    comm.swap_now(sends, receives, meanwhile);
}
