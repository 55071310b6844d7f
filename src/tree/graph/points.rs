//! Gives each row a leaf, through the graph of the matrix's points.

use super::bisect::{Part, bisect};
use super::network::{Network, Ranks};
use crate::Result;
use crate::matrix::{Ownership, Points, Prepared, Problem};

/// In place of a leaf, for a row with so many entries that no separator could avoid it. Its entries follow their
/// other rows.
pub const HUB: u32 = u32::MAX;

/// A hub has more neighbours than this, and than `HUB_RATIO` times the mean.
const HUB_DEGREE: f64 = 60.0;
const HUB_RATIO: f64 = 8.0;

/// Each point's neighbours through entries either way, by their first global rows, and where each point's list ends.
fn adjacency(prepared: &Prepared, size: usize) -> Result<(Vec<usize>, Vec<u64>)> {
    let (matrix, comm) = (prepared.matrix, prepared.matrix.comm);
    let origin = matrix.ownership.global(0, 0);
    let first_row = |global: u64| if size == 1 { global } else { global - (global - origin) % size as u64 };
    let mut outbox = vec![Vec::new(); comm.size()];
    for row in (0..matrix.count()).filter(|_| !prepared.symmetric) {
        prepared.couplings(row, |column, _| {
            let (rank, there) = matrix.ownership.locate(matrix.global(column));
            let link = [u64::from(there) / size as u64, first_row(matrix.global(row))];
            if outbox[rank].last() != Some(&link) {
                outbox[rank].push(link);
            }
        });
    }
    let mut mirrored: Vec<[u64; 2]> = comm.exchange(outbox)?.concat();
    mirrored.sort_unstable();
    let (mut mirrored, mut ends, mut neighbours, mut list) =
        (mirrored.into_iter().peekable(), Vec::new(), Vec::new(), Vec::new());
    for point in 0..matrix.count() / size {
        (point * size..(point + 1) * size)
            .for_each(|row| prepared.couplings(row, |column, _| list.push(first_row(matrix.global(column)))));
        list.extend(std::iter::from_fn(|| mirrored.next_if(|link| link[0] == point as u64)).map(|link| link[1]));
        list.sort_unstable();
        list.dedup();
        neighbours.extend(list.drain(..).filter(|&other| other != matrix.global(point * size)));
        ends.push(neighbours.len());
    }
    Ok((ends, neighbours))
}

/// The points' positions as integers, on a scale that all axes and ranks share.
fn quantized(prepared: &Prepared, points: &Points, rows: &[usize]) -> Result<Vec<Vec<i32>>> {
    let mut bounds = [f64::MIN; 6];
    for (d, point) in (0..3).flat_map(|d| rows.iter().map(move |&row| (d, points[row]))) {
        (bounds[d], bounds[3 + d]) = (bounds[d].max(-point[d]), bounds[3 + d].max(point[d]));
    }
    let bounds = prepared.matrix.comm.max(bounds)?;
    let along = |d: usize| {
        rows.iter()
            .map(|&row| ((points[row][d] + bounds[d]) / (bounds[d] + bounds[3 + d]) * 1e8).round() as i32)
            .collect()
    };
    Ok((0..3).filter(|&d| bounds[d] + bounds[3 + d] > 0.0).map(along).collect())
}

/// The leaf of each column of the matrix, in a tree of this depth. Collective.
pub fn leaves(problem: &Problem, points: Option<&Points>, prepared: &Prepared, depth: usize) -> Result<Vec<u32>> {
    let (matrix, comm, size) = (prepared.matrix, prepared.matrix.comm, problem.block_size);
    let (ends, neighbours) = adjacency(prepared, size)?;
    let list = |point: usize| &neighbours[point.checked_sub(1).map_or(0, |before| ends[before])..ends[point]];
    let [links, linked] =
        comm.sum([neighbours.len() as f64, (0..ends.len()).filter(|&point| !list(point).is_empty()).count() as f64])?;
    let most = HUB_DEGREE.max(HUB_RATIO * links / linked.max(1.0)) as usize;

    // Hubs and lone points stay out of the graph, whose vertices are numbered afresh.
    let vertices: Vec<usize> = (0..ends.len()).filter(|&point| (1..=most).contains(&list(point).len())).collect();
    let ownership = Ownership::new(comm, vertices.len())?;
    let mut numbers = vec![u64::MAX; matrix.count()];
    vertices
        .iter()
        .enumerate()
        .for_each(|(at, &point)| numbers[point * size] = ownership.global(comm.rank(), at) - ownership.global(0, 0));
    let theirs = matrix.look_up(&numbers, &neighbours)?;
    let (mut kept_ends, mut kept) = (Vec::with_capacity(vertices.len()), Vec::with_capacity(theirs.len()));
    for &point in &vertices {
        kept.extend(theirs[ends[point] - list(point).len()..ends[point]].iter().filter(|&&number| number != u64::MAX));
        kept_ends.push(kept.len());
    }
    // Lone points are dealt to the leaves in order.
    let total = u128::from(matrix.ownership.total());
    let unplaced = |row: usize| {
        if list(row / size).len() > most {
            HUB
        } else {
            ((u128::from(matrix.number(row / size * size)) << depth) / total) as u32
        }
    };
    let mut leaves: Vec<u32> = (0..matrix.count()).map(unplaced).collect();

    let rows: Vec<usize> = vertices.iter().map(|point| point * size).collect();
    let coordinates = points.map_or(Ok(Vec::new()), |points| quantized(prepared, points, &rows))?;
    let graph =
        Network::new(comm, rows.iter().map(|&row| matrix.global(row)).collect(), coordinates, kept_ends, &kept)?;
    drop((neighbours, theirs, kept, numbers));
    let (mut found, part) =
        (Vec::new(), Part { depth, number: 0, age: points.is_none().then_some(0), parent_cut: f64::MAX });
    bisect(Ranks::of(comm).0, graph, part, &mut found)?;

    let mut outbox = vec![Vec::new(); comm.size()];
    for [name, leaf] in found {
        let (rank, row) = matrix.ownership.locate(name);
        outbox[rank].push([row, leaf as u32]);
    }
    comm.exchange(outbox)?.into_iter().flatten().for_each(|[row, leaf]| leaves[row as usize..][..size].fill(leaf));
    matrix.extend(&mut leaves)?;
    Ok(leaves)
}
