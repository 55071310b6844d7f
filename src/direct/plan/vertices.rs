//! The graph of a matrix. A *vertex* is a few rows of one rank that have much the same pattern, such as the components at
//! a mesh's node. Any grouping is correct, and a good one makes the graph several times smaller.

use crate::comm::Outbox;
use crate::direct::System;
use crate::lists::Lists;
use crate::ordering::{Graph, NONE};
use crate::tree::{address, rank_and_point};
use crate::{Result, random};
use rustc_hash::FxHashMap;

/// The most rows in a vertex.
pub const HEAVIEST: u32 = 255;

/// Rows count as blocks if their entries fill this share of the blocks that they touch. A scalar stencil fills half.
const LEAST_BLOCK_DENSITY: f64 = 0.58;

/// Hashes of where the entries are.
pub struct Patterns {
    /// Of each row's stored entries and its diagonal.
    rows: Vec<u64>,
    /// Of all nonzero entries on all ranks, of the rows' layout, of whether they are matched, and of the interface.
    pub whole: u64,
    /// Whether every nonzero entry has a mirror image.
    is_symmetric: bool,
}

impl Patterns {
    /// Collective.
    pub fn new(system: System) -> Result<Self> {
        let (matrix, comm) = (system.prepared.matrix, system.prepared.matrix.comm);
        let key = |row| if system.prepared.is_peeled(row) { 0 } else { random::hash(matrix.number(row), 0) };
        let keys: Vec<u64> = (0..matrix.count()).map(key).collect();
        let (by_column, mut rows) = (system.by_column(&keys)?, vec![0; matrix.count()]);
        let (mut whole, mut mirrored) = (0u64, 0u64);
        for row in system.rows() {
            let (own, mut stored, mut nonzero, mut turned) = (keys[row], keys[row], keys[row], 0u64);
            matrix.entries(row, |column, value| {
                let key = if by_column[column] == own { 0 } else { by_column[column] };
                stored = stored.wrapping_add(key);
                let key = if system.is_link(value) { key } else { 0 };
                (nonzero, turned) = (nonzero.wrapping_add(key), turned.wrapping_add(key.swap_bytes()));
            });
            rows[row] = stored;
            // Σ f(i) g(j) over the entries is Σ g(i) f(j) if they are symmetric, and else all but never.
            whole = whole.wrapping_add(nonzero.wrapping_mul(own.swap_bytes()));
            mirrored = mirrored.wrapping_add(turned.wrapping_add(own.swap_bytes()).wrapping_mul(own));
        }
        let layout = random::hash(2 * matrix.count() as u64 + u64::from(system.matching.is_some()), comm.rank() as u64);
        let [whole, mirrored, layout] = comm.wrapping_sum([whole, mirrored, layout])?;
        let interface = system.extras.interface.iter().fold(0, |hash, &number| random::hash(number + 1, hash));
        Ok(Self { rows, whole: whole ^ layout ^ interface, is_symmetric: whole == mirrored })
    }
}

/// One rank's vertices.
pub struct Vertices {
    /// Each row's vertex, or `NONE` if it is peeled.
    pub of_row: Vec<u32>,
    /// Two vertices are linked if a nonzero entry joins them, either way. Links beyond the count lead to `ghosts`.
    pub graph: Graph,
    /// The `address` of this rank's first vertex. The others' follow it.
    pub first: u64,
    /// The addresses of the other ranks' vertices.
    pub ghosts: Vec<u64>,
    /// For each vertex, whether its rows are in the interface.
    pub marks: Vec<bool>,
}

impl Vertices {
    /// Collective.
    pub fn new(system: System, patterns: &Patterns) -> Result<Self> {
        let matrix = system.prepared.matrix;
        let (of_row, count) = group(system, patterns);
        let first = address(matrix.comm.rank(), 0);
        let number = |&vertex: &u32| if vertex == NONE { u64::MAX } else { first + u64::from(vertex) };
        let numbers = system.by_column(&of_row.iter().map(number).collect::<Vec<_>>())?;
        let mut names = Names { first, count, ghosts: Vec::new(), known: FxHashMap::default() };
        // Peeled columns, and zeros, lead to a last vertex that is never linked.
        let of_column: Vec<u32> = numbers.iter().map(|&number| names.local(number)).collect();
        let nowhere = (count + names.ghosts.len()) as u32;

        let members =
            Lists::from_pairs(count, system.rows().collect::<Vec<_>>().iter().map(|&row| (of_row[row] as usize, row)));
        let (mut graph, mut marks) = (Graph::with_capacity(count, 0), vec![NONE; nowhere as usize + 1]);
        let mut found = vec![0; nowhere as usize + 1];
        for vertex in 0..count {
            (marks[vertex], marks[nowhere as usize]) = (vertex as u32, vertex as u32);
            let mut end = 0;
            for &row in &members[vertex] {
                matrix.entries(row, |column, value| {
                    let next = if system.is_link(value) { of_column[column].min(nowhere) } else { nowhere };
                    found[end] = next;
                    end += usize::from(std::mem::replace(&mut marks[next as usize], vertex as u32) != vertex as u32);
                });
            }
            graph.push(members[vertex].len() as u32, found[..end].iter().copied());
        }
        if !patterns.is_symmetric {
            graph = with_mirrors(system, &graph, &mut names)?;
        }
        let by_row = system.marks();
        let marks = (0..count).map(|vertex| by_row[members[vertex][0]]).collect();
        Ok(Self { of_row, graph, first, ghosts: names.ghosts, marks })
    }
}

/// Numbers the vertices that a rank knows of: its own, and then the ghosts.
struct Names {
    first: u64,
    count: usize,
    ghosts: Vec<u64>,
    known: FxHashMap<u64, u32>,
}

impl Names {
    fn local(&mut self, number: u64) -> u32 {
        match number.wrapping_sub(self.first) {
            _ if number == u64::MAX => NONE,
            own if own < self.count as u64 => own as u32,
            _ => *self.known.entry(number).or_insert_with(|| {
                self.ghosts.push(number);
                (self.count + self.ghosts.len() - 1) as u32
            }),
        }
    }
}

/// Each row's vertex, and their number. Rows join if they are in one declared block, or else if they have one stored
/// pattern. If few have, they may still fall into blocks from which some zeros were left out.
fn group(system: System, patterns: &Patterns) -> (Vec<u32>, usize) {
    if system.block_size > 1 && system.matching.is_none() {
        return group_by(system, patterns, system.block_size as u64);
    }
    let (of_row, count) = group_by(system, patterns, 1);
    let has_twins = 4 * count < 3 * system.rows().count() || system.matching.is_some();
    match [6, 4, 3, 2].into_iter().find(|&block| !has_twins && has_blocks(system, block)) {
        Some(block) => group_by(system, patterns, block),
        None => (of_row, count),
    }
}

/// By blocks, or if they have one row by patterns.
fn group_by(system: System, patterns: &Patterns, block: u64) -> (Vec<u32>, usize) {
    let matrix = system.prepared.matrix;
    let (mut of_row, mut weights) = (vec![NONE; matrix.count()], Vec::<u32>::new());
    let mut latest = FxHashMap::with_capacity_and_hasher(matrix.count() / block as usize, Default::default());
    let marks = system.marks();
    for row in system.rows() {
        let key = if block > 1 { matrix.number(row) / block } else { patterns.rows[row] };
        let key = key << 1 | u64::from(marks[row]);
        let vertex = latest.entry(key).or_insert(NONE);
        if *vertex == NONE || weights[*vertex as usize] == HEAVIEST {
            *vertex = weights.len() as u32;
            weights.push(0);
        }
        weights[*vertex as usize] += 1;
        of_row[row] = *vertex;
    }
    (of_row, weights.len())
}

/// Whether a sample of the rows falls into dense blocks of this size.
fn has_blocks(system: System, block: u64) -> bool {
    let (matrix, mut touched) = (system.prepared.matrix, Vec::new());
    let (mut entries, mut blocks) = (0, 0);
    for sample in 0..64 {
        let row = (random::hash(sample, block) % matrix.count().max(1) as u64) as usize;
        let Some(first) = (row..matrix.count()).find(|&row| matrix.number(row).is_multiple_of(block)) else { continue };
        touched.clear();
        for row in first..matrix.count().min(first + block as usize) {
            matrix.entries(row, |column, _| touched.push(matrix.number(column) / block));
        }
        entries += touched.len();
        touched.sort_unstable();
        touched.dedup();
        blocks += touched.len();
    }
    blocks > 0 && entries as f64 >= LEAST_BLOCK_DENSITY * (block * block) as f64 * blocks as f64
}

/// Adds each link's mirror image. Collective.
fn with_mirrors(system: System, graph: &Graph, names: &mut Names) -> Result<Graph> {
    let (comm, count) = (system.prepared.matrix.comm, graph.count());
    let links =
        || (0..count as u32).flat_map(|vertex| graph.neighbours(vertex).iter().map(move |&next| (next, vertex)));
    let mut outbox = Outbox::new();
    for (ghost, vertex) in links().filter(|link| link.0 as usize >= count) {
        let (rank, next) = rank_and_point(names.ghosts[ghost as usize - count]);
        outbox.to(rank).push([u64::from(next), names.first + u64::from(vertex)]);
    }
    let arrived = comm.deliver(outbox)?.into_iter().flat_map(|(_, parcel)| parcel);
    let arrived: Vec<_> = arrived.map(|[vertex, number]| (vertex as u32, names.local(number))).collect();
    let mirrors = links().filter(|link| (link.0 as usize) < count).chain(arrived.iter().copied());
    let mirrors = Lists::from_pairs(count, mirrors.map(|(vertex, next)| (vertex as usize, next)));
    let (mut both, mut marks) =
        (Graph::with_capacity(count, graph.links.len()), vec![NONE; count + names.ghosts.len()]);
    for vertex in 0..count as u32 {
        let all = graph.neighbours(vertex).iter().chain(&mirrors[vertex as usize]).copied();
        let is_new = |&next: &u32| std::mem::replace(&mut marks[next as usize], vertex) != vertex;
        both.push(graph.weights[vertex as usize], all.filter(is_new));
    }
    Ok(both)
}
