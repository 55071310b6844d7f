//! The top of the dissection, which gives each rank one *domain*. A group of ranks cuts its part of the graph in
//! proportion to its two halves, which go on alone, and will share the separator's front.

use super::vertices::{HEAVIEST, Vertices};
use crate::Result;
use crate::comm::{Comm, Outbox};
use crate::lists::{Lists, read_list, write_list};
use crate::ordering::{self, Cut, Goal, Graph, NONE, Refiner, SEPARATOR};
use crate::tree::{Adjacency, Subgraph};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::rc::Rc;

/// Ranks wait for each other, so their balance counts for far more than that of two subtrees on one rank.
const STIFFNESS: f64 = 12.0;

/// The separator of a graph that is too large to gather may move this many links to either side.
const BAND: u32 = 4;

/// A vertex in one number: any number of its own, and its weight.
pub fn handle(number: u64, weight: u32) -> u64 {
    number << 8 | u64::from(weight)
}

pub fn number(handle: u64) -> u64 {
    handle >> 8
}

pub fn weight(handle: u64) -> u32 {
    handle as u32 & HEAVIEST
}

/// A separator above this rank's domain.
pub struct Ancestor {
    pub group: Rc<Comm>,
    /// The group's first rank, among all.
    pub first_rank: usize,
    /// Its rows' numbers. All rows are numbered so that the first half of a group comes before the second, and both
    /// before their separator.
    pub rows: Range<u64>,
    /// See `Separator::is_interface`.
    pub is_interface: bool,
}

/// What one rank knows after the cuts.
pub struct Division {
    /// From the root down.
    pub ancestors: Vec<Ancestor>,
    /// The rows of its domain.
    pub domain: Range<u64>,
    /// Some vertices' ids, each with a number for its first row. A domain's are yet to be put in order.
    pub numbers: Vec<[u64; 2]>,
    /// A graph with more links than this is never gathered.
    most_gathered: usize,
}

/// The graph of all ranks, with handles of addresses for ids. Collective.
pub fn subgraph<'a>(comm: &'a Comm, Vertices { graph, first, ghosts, .. }: &Vertices) -> Result<Subgraph<'a>> {
    let count = graph.count();
    let global =
        |&next: &u32| (next as usize).checked_sub(count).map_or(first + u64::from(next), |ghost| ghosts[ghost]);
    let mut neighbours = Lists::with_capacity(count, graph.links.len());
    (0..count as u32).for_each(|vertex| neighbours.push(graph.neighbours(vertex).iter().map(global)));
    let ids = graph.weights.iter().zip(*first..).map(|(&weight, number)| handle(number, weight)).collect();
    Subgraph::new(comm, Adjacency { ids, positions: vec![[0; 3]; count], neighbours })
}

impl Division {
    /// `group` is the communicator of the `subgraph`, whose marked points have the rows of the `interface`, which are the
    /// last. Collective.
    pub fn new(
        group: Rc<Comm>,
        subgraph: &Subgraph,
        marks: &[bool],
        interface: Range<u64>,
        most_gathered: usize,
    ) -> Result<Self> {
        let mut this = Self { ancestors: Vec::new(), domain: 0..0, numbers: Vec::new(), most_gathered };
        if interface.is_empty() {
            return this.divide_spread(&group, subgraph, 0, 0).map(|()| this);
        }
        let marked = (0..subgraph.count()).filter(|&point| marks[point]).map(|point| subgraph.ids[point]);
        let (before, _) = group.enumerate(marked.clone().map(|id| u64::from(weight(id))).sum())?;
        this.assign(marked, interface.start + before);
        this.ancestors.push(Ancestor { group: group.clone(), first_rank: 0, rows: interface, is_interface: true });
        let interior = subgraph.deal(&group, |point| !marks[point], 0..group.size())?;
        this.divide_spread(&group, &Subgraph::new(&group, interior)?, 0, 0)?;
        Ok(this)
    }

    fn divide_spread(
        &mut self,
        group: &Rc<Comm>,
        subgraph: &Subgraph,
        first_rank: usize,
        first_row: u64,
    ) -> Result<()> {
        let ids = &subgraph.ids[..subgraph.count()];
        if group.size() == 1 {
            self.domain = first_row..self.assign(ids.iter().copied(), first_row);
            return Ok(());
        }
        if group.sum([subgraph.neighbours.items.len() as f64 + ids.len() as f64])?[0] <= self.most_gathered as f64 {
            let (graph, ids) = gather(group, subgraph, |_| true)?;
            return self.divide_whole(group, graph, ids, first_rank, first_row);
        }
        let sides = cut_spread(group, subgraph)?;
        let of_side = |side: u8| ids.iter().zip(&sides).filter(move |pair| *pair.1 == side).map(|pair| *pair.0);
        let weights = [0, 1, SEPARATOR].map(|side| of_side(side).map(|id| u64::from(weight(id))).sum::<u64>());
        let totals = group.sum(weights.map(|weight| weight as f64))?.map(|total| total as u64);
        let (separator, separator_ids) = gather(group, subgraph, |point| sides[point] == SEPARATOR)?;
        if group.rank() == 0 {
            let ordered = separator.compact_order().into_iter().map(|vertex| separator_ids[vertex as usize]);
            self.assign(ordered, first_row + totals[0] + totals[1]);
        }
        let halves = halves(group);
        let first = subgraph.deal(group, |point| sides[point] == 0, halves[0].clone())?;
        let second = subgraph.deal(group, |point| sides[point] == 1, halves[1].clone())?;
        let adjacency = if halves[0].contains(&group.rank()) { first } else { second };
        self.descend(group, totals, first_rank, first_row, |this, half, first_rank, first_row| {
            this.divide_spread(half, &Subgraph::new(half, adjacency)?, first_rank, first_row)
        })
    }

    /// Each rank tries a cut of its own, and the best one is taken.
    fn divide_whole(
        &mut self,
        group: &Rc<Comm>,
        graph: Graph,
        ids: Vec<u64>,
        first_rank: usize,
        first_row: u64,
    ) -> Result<()> {
        if group.size() == 1 {
            self.domain = first_row..self.assign(ids.into_iter(), first_row);
            return Ok(());
        }
        let Cut { mut sides, weights, .. } = ordering::bisect(&graph, goal(group), group.rank() as u64);
        // A cost is not negative, so its bits are in its order.
        let entry = [!goal(group).cost(weights).to_bits(), !(group.rank() as u64)];
        let winner = !group.greatest(entry)?[1] as usize;
        group.broadcast_now(winner, &mut sides);
        let totals = Cut::new(&graph, sides.clone()).weights.map(|weight| weight as u64);
        if group.rank() == 0 {
            let (separator, names) = graph.breadth_first(graph.count(), |vertex| sides[vertex as usize] == SEPARATOR);
            let ordered = separator.compact_order().into_iter().map(|vertex| ids[names[vertex as usize] as usize]);
            self.assign(ordered, first_row + totals[0] + totals[1]);
        }
        let own = u8::from(halves(group)[1].contains(&group.rank()));
        let (part, kept) = graph.breadth_first(graph.count(), |vertex| sides[vertex as usize] == own);
        let ids = kept.into_iter().map(|vertex| ids[vertex as usize]).collect();
        drop((graph, sides));
        self.descend(group, totals, first_rank, first_row, |this, half, first_rank, first_row| {
            this.divide_whole(half, part, ids, first_rank, first_row)
        })
    }

    /// Notes a cut whose sides have these rows, and goes on in this rank's half of the group.
    fn descend(
        &mut self,
        group: &Rc<Comm>,
        [first, second, separator]: [u64; 3],
        first_rank: usize,
        first_row: u64,
        go_on: impl FnOnce(&mut Self, &Rc<Comm>, usize, u64) -> Result<()>,
    ) -> Result<()> {
        let start = first_row + first + second;
        self.ancestors.push(Ancestor {
            group: group.clone(),
            first_rank,
            rows: start..start + separator,
            is_interface: false,
        });
        let [low, high] = halves(group);
        let (ranks, offset) = if low.contains(&group.rank()) { (low, 0) } else { (high, first) };
        let half = Rc::new(group.split(ranks.clone())?);
        half.guard(|| go_on(self, &half, first_rank + ranks.start, first_row + offset))
    }

    /// Numbers some vertices' rows from `row` on, and returns the end.
    fn assign(&mut self, ids: impl Iterator<Item = u64>, mut row: u64) -> u64 {
        for id in ids {
            self.numbers.push([id, row]);
            row += u64::from(weight(id));
        }
        row
    }
}

/// The ranks of the group that are under each child of a separator.
pub fn children(group: &Comm, is_interface: bool) -> Vec<Range<usize>> {
    if is_interface { std::iter::once(0..group.size()).collect() } else { halves(group).into() }
}

fn halves(group: &Comm) -> [Range<usize>; 2] {
    [0..group.size() / 2, group.size() / 2..group.size()]
}

fn goal(group: &Comm) -> Goal {
    Goal { share: (group.size() / 2) as f64 / group.size() as f64, stiffness: STIFFNESS }
}

/// The graph among some of a subgraph's points on every rank, in the ranks' order, and their ids. `keep` is asked about
/// ghosts too. Collective.
fn gather(group: &Comm, subgraph: &Subgraph, keep: impl Fn(usize) -> bool) -> Result<(Graph, Vec<u64>)> {
    let kept: Vec<usize> = (0..subgraph.count()).filter(|&point| keep(point)).collect();
    let (first, total) = group.enumerate(kept.len() as u64)?;
    let mut places = vec![NONE; subgraph.count()];
    kept.iter().zip(first as u32..).for_each(|(&point, place)| places[point] = place);
    subgraph.extend(&mut places)?;
    let mut parcel = Vec::new();
    for point in kept {
        let start = parcel.len();
        parcel.extend([(subgraph.ids[point] >> 32) as u32, subgraph.ids[point] as u32, 0]);
        parcel.extend(
            subgraph.neighbours[point].iter().map(|&next| places[next as usize]).filter(|&place| place != NONE),
        );
        parcel[start + 2] = (parcel.len() - start - 3) as u32;
    }
    let all = group.concatenate(&parcel)?;
    drop(parcel);
    let (mut graph, mut ids) = (Graph::with_capacity(total as usize, all.len()), Vec::with_capacity(total as usize));
    let mut rest = &all[..];
    while let Some((&[high, low, degree], tail)) = rest.split_first_chunk() {
        ids.push(u64::from(high) << 32 | u64::from(low));
        graph.push(low & HEAVIEST, tail[..degree as usize].iter().copied());
        rest = &tail[degree as usize..];
    }
    Ok((graph, ids))
}

/// The side of each point of a graph that is too large to gather: a cut along made-up coordinates, refined within a
/// band around it. Collective.
fn cut_spread(group: &Comm, subgraph: &Subgraph) -> Result<Vec<u8>> {
    let (axis, points) = (subgraph.longest_axis()?, 0..subgraph.count());
    let (mut low, mut high) = (i64::from(i32::MIN), i64::from(i32::MAX));
    while low < high {
        let middle = (low + high) >> 1;
        let below = subgraph.count_where(|point| i64::from(axis[point]) <= middle)?;
        if (below as f64) < goal(group).share * subgraph.total as f64 { low = middle + 1 } else { high = middle }
    }
    let is_beyond = |vertex: usize| i64::from(axis[vertex]) > low;
    let side = |point: usize| match subgraph.neighbours[point].iter().any(|&next| is_beyond(next as usize)) {
        _ if is_beyond(point) => 1,
        true => SEPARATOR,
        false => 0,
    };
    let mut sides: Vec<u8> = points.clone().map(side).collect();
    let distances = subgraph.distances(|point| sides[point] == SEPARATOR)?;
    let in_band = |point: usize| distances[point] <= BAND;
    let side_weight = |side: u8| {
        points.clone().filter(|&point| sides[point] == side).map(|point| f64::from(weight(subgraph.ids[point]))).sum()
    };
    let weights = group.sum([0, 1, SEPARATOR].map(side_weight))?;

    let (mut band, _) = gather(group, subgraph, in_band)?;
    let own: Vec<(u8, bool)> =
        points.clone().filter(|&point| in_band(point)).map(|point| (sides[point], distances[point] == BAND)).collect();
    let all = group.concatenate_values(&own)?;
    // The band's rim must stay on its side, so it is too heavy for any good separator.
    let heavy = (weights[2] as u32).min(1 << 20) + 1;
    band.weights.iter_mut().zip(&all).filter(|pair| pair.1.1).for_each(|(weight, _)| *weight = heavy);
    let before: Vec<u8> = all.iter().map(|pair| pair.0).collect();
    let mut cut = Cut { weights: weights.map(|weight| weight as i64), ..Cut::new(&band, before.clone()) };
    Refiner::default().refine(&band, goal(group), &mut cut, 4 * BAND as usize, 2.0);
    let has_kept_the_rim = all.iter().zip(&cut.sides).all(|(&(side, is_rim), &now)| !is_rim || now != 1 - side.min(1));
    let refined = if has_kept_the_rim { cut.sides } else { before };
    let first = group.enumerate(own.len() as u64)?.0 as usize;
    points.filter(|&point| in_band(point)).zip(&refined[first..]).for_each(|(point, &side)| sides[point] = side);
    Ok(sides)
}

/// What a rank learns of the vertices that it leads: those of its domain, and of each separator whose group it is the
/// first of.
pub struct Arrival {
    /// The domain, with links to the halo.
    pub graph: Graph,
    /// The halo's vertices, as handles of their first rows, ascending.
    pub halo: Vec<u64>,
    /// For each ancestor that this rank leads, the later vertices next to it, in the same form and in no order.
    pub beside_separators: Vec<Vec<u64>>,
    /// Some ranks, each with the domain's vertices that it sent, in its order.
    pub senders: Vec<(usize, Range<usize>)>,
}

/// Sends each vertex to its leader with its neighbours. `handles` are those of the first rows, with the ghosts'. Collective.
pub fn deliver(
    comm: &Comm,
    subgraph: &Subgraph,
    handles: &[u64],
    division: &Division,
    leader: impl Fn(u64) -> usize,
) -> Result<Arrival> {
    let mut outbox = Outbox::new();
    for (point, &own) in handles[..subgraph.count()].iter().enumerate() {
        let parcel = outbox.to(leader(number(own)));
        parcel.push(own);
        write_list(parcel, subgraph.neighbours[point].iter().map(|&next| handles[next as usize]));
    }
    let (inbox, domain) = (comm.deliver(outbox)?, &division.domain);
    let (mut lists, mut senders) = (Vec::new(), Vec::new());
    let mut beside_separators = vec![Vec::new(); division.ancestors.len()];
    let mut places = vec![NONE; (domain.end - domain.start) as usize];
    for (rank, parcel) in &inbox {
        let (mut parcel, before) = (&parcel[..], lists.len());
        while let Some(&own) = parcel.split_off_first() {
            let list = read_list(&mut parcel);
            if let Some(at) = division.ancestors.iter().position(|ancestor| ancestor.rows.contains(&number(own))) {
                let end = division.ancestors[at].rows.end;
                beside_separators[at].extend(list.iter().filter(|&&next| number(next) >= end));
            } else {
                places[(number(own) - domain.start) as usize] = lists.len() as u32;
                lists.push((weight(own), list));
            }
        }
        senders.push((*rank, before..lists.len()));
    }
    let mut halo: Vec<u64> =
        lists.iter().flat_map(|list| list.1).copied().filter(|&next| number(next) >= domain.end).collect();
    halo.sort_unstable();
    halo.dedup();
    let in_halo: FxHashMap<u64, u32> = halo.iter().copied().zip(lists.len() as u32..).collect();
    let local =
        |next: &u64| places.get((number(*next) - domain.start) as usize).map_or_else(|| in_halo[next], |&place| place);
    let mut graph = Graph::with_capacity(lists.len(), lists.iter().map(|list| list.1.len()).sum());
    lists.iter().for_each(|&(weight, list)| graph.push(weight, list.iter().map(local)));
    Ok(Arrival { graph, halo, beside_separators, senders })
}
