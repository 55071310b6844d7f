//! The symbolic factorization of one rank's domain: its supernodes, and the rows of their fronts.

use crate::lists::Lists;
use crate::ordering::{Graph, NONE};
use std::ops::Range;

/// Times, in the flops that take as long: of any front, of passing on each entry of its update, and of storing and
/// sweeping a word of the factors.
const FRONT_FLOPS: f64 = 20000.0;
const UPDATE_FLOPS: f64 = 12.0;
const WORD_FLOPS: f64 = 150.0;

/// The share of a large supernode's entries that may be zeros.
const MOST_ZEROS: f64 = 0.1;

/// Rows that are eliminated in one front.
pub struct Supernode {
    pub pivots: Range<u32>,
    pub children: u32,
    /// The supernodes under it, and itself. They are consecutive, and it is the last.
    pub subtree: u32,
}

/// The supernodes, each after its children. The domain's rows are numbered in the order of their elimination, and then
/// come those of its *halo*: the rows next to it, in separators between ranks.
pub struct Forest {
    pub supernodes: Vec<Supernode>,
    /// For each supernode, its front's rows after the pivots, ascending.
    pub boundaries: Lists<u32>,
}

/// The flops and the factor's entries of one half of a front.
pub fn cost(pivots: usize, boundary: usize) -> [f64; 2] {
    let (s, b) = (pivots as f64, boundary as f64);
    [s * (s * s / 3.0 + s * b + b * b), s * ((s + 1.0) / 2.0 + b)]
}

/// The elimination tree, with the vertices in postorder.
struct EliminationTree {
    /// The vertex in each place.
    order: Vec<u32>,
    /// Each vertex's place. The halo's follow the domain's.
    places: Vec<u32>,
    /// By place. A root's is the number of vertices.
    parents: Vec<u32>,
}

impl EliminationTree {
    fn new(graph: &Graph, halo: usize, order: &[u32]) -> Self {
        let n = graph.count() as u32;
        let places_in = |order: &[u32]| {
            let mut places: Vec<u32> = (0..n + halo as u32).collect();
            order.iter().zip(0..).for_each(|(&vertex, place)| places[vertex as usize] = place);
            places
        };
        // Liu's algorithm.
        let (places, mut parents, mut ancestors) = (places_in(order), vec![n; n as usize], vec![n; n as usize]);
        for (&vertex, own) in order.iter().zip(0..) {
            for mut place in graph.neighbours(vertex).iter().map(|&next| places[next as usize]) {
                while place < own {
                    let ancestor = std::mem::replace(&mut ancestors[place as usize], own);
                    if ancestor == n {
                        parents[place as usize] = own;
                    }
                    place = ancestor;
                }
            }
        }
        let mut sizes = vec![1u32; n as usize + 1];
        (0..n as usize).for_each(|place| sizes[parents[place] as usize] += sizes[place]);
        // From the top down, each subtree takes the last places that its parent's has free.
        let (mut new, mut free_ends) = (vec![n; n as usize + 1], vec![n; n as usize + 1]);
        for place in (0..n as usize).rev() {
            let end = &mut free_ends[parents[place] as usize];
            new[place] = *end - 1;
            *end -= sizes[place];
            free_ends[place] = new[place];
        }
        let (mut new_order, mut new_parents) = (vec![0; n as usize], vec![0; n as usize]);
        for (place, &vertex) in order.iter().enumerate() {
            (new_order[new[place] as usize], new_parents[new[place] as usize]) = (vertex, new[parents[place] as usize]);
        }
        Self { places: places_in(&new_order), order: new_order, parents: new_parents }
    }

    /// For each place, the rows under its columns of the factor, by Gilbert, Ng and Peyton's algorithm; and its first
    /// neighbour's place. `weights` are by place.
    fn boundary_sizes(&self, graph: &Graph, weights: &[u32]) -> (Vec<i64>, Vec<u32>) {
        let n = self.order.len();
        let (mut sizes, mut ancestors) = (vec![0i64; n + 1], (0..=n as u32).collect::<Vec<_>>());
        let (mut latest, mut earliest) = (vec![NONE; weights.len()], (0..weights.len() as u32).collect::<Vec<_>>());
        let mut first_under: Vec<u32> = (0..=n as u32).collect();
        for (own, &vertex) in self.order.iter().enumerate() {
            for row in graph.neighbours(vertex).iter().map(|&next| self.places[next as usize] as usize) {
                if row < own {
                    continue;
                }
                // The row is in the columns on the paths from its neighbours up to itself.
                let (previous, weight) = (std::mem::replace(&mut latest[row], own as u32), i64::from(weights[row]));
                if previous == NONE {
                    earliest[row] = own as u32;
                    sizes[own] += weight;
                    sizes[row.min(n)] -= weight;
                } else if previous < first_under[own] {
                    let mut join = previous as usize;
                    while ancestors[join] as usize != join {
                        ancestors[join] = ancestors[ancestors[join] as usize];
                        join = ancestors[join] as usize;
                    }
                    sizes[own] += weight;
                    sizes[join] -= weight;
                }
            }
            let parent = self.parents[own] as usize;
            (ancestors[own], first_under[parent]) = (parent as u32, first_under[parent].min(first_under[own]));
            sizes[parent] += sizes[own];
        }
        (sizes, earliest)
    }

    /// For each place, that of the highest vertex in its supernode. A child joins its parent where the zeros that this
    /// stores cost less than a front of its own.
    fn amalgamate(&self, weights: &[u32], boundaries: &[i64]) -> Vec<u32> {
        let n = self.order.len();
        let children = (0..n).rev().map(|place| (self.parents[place] as usize, place as u32));
        let children = Lists::from_pairs(n + 1, children);
        let (mut pivots, mut zeros) =
            (weights[..n].iter().map(|&weight| f64::from(weight)).collect::<Vec<_>>(), vec![0.0; n]);
        let (mut tops, mut by_size) = ((0..n as u32).collect::<Vec<_>>(), Vec::new());
        for parent in 0..n {
            by_size.splice(.., children[parent].iter().map(|&child| child as usize));
            by_size.sort_by_key(|&child| -boundaries[child]);
            for &child in &by_size {
                let (own, joined) = (boundaries[child] as f64, pivots[parent] + boundaries[parent] as f64);
                let added = pivots[child] * (joined - own);
                let loss = added * (pivots[child] + joined + own + WORD_FLOPS);
                let all_zeros = zeros[parent] + zeros[child] + added;
                let [_, entries] = cost((pivots[parent] + pivots[child]) as usize, boundaries[parent] as usize);
                if added == 0.0
                    || loss <= FRONT_FLOPS + UPDATE_FLOPS * own * own
                        && all_zeros <= MOST_ZEROS * entries + FRONT_FLOPS / WORD_FLOPS
                {
                    (tops[child], zeros[parent]) = (parent as u32, all_zeros);
                    pivots[parent] += pivots[child];
                }
            }
        }
        (0..n).rev().for_each(|place| tops[place] = tops[tops[place] as usize]);
        tops
    }
}

impl Forest {
    /// Analyses the elimination of a graph in some order, with the weights of its `halo`'s vertices. Also returns each
    /// vertex's first row.
    pub fn new(graph: &Graph, halo: &[u32], order: &[u32]) -> (Self, Vec<u32>) {
        let (n, tree) = (graph.count(), EliminationTree::new(graph, halo.len(), order));
        let weights: Vec<u32> =
            tree.order.iter().map(|&vertex| graph.weights[vertex as usize]).chain(halo.iter().copied()).collect();
        let (sizes, earliest) = tree.boundary_sizes(graph, &weights);
        let top_of = tree.amalgamate(&weights, &sizes);
        let mut members = Lists::from_pairs(n, top_of.iter().zip(0u32..).map(|(&top, place)| (top as usize, place)));
        let tops = || (0..n).filter(|&place| top_of[place] as usize == place);

        // A separator's rows are sorted by the first front that touches them, so that its descendants' rows form runs.
        tops().for_each(|top| members.list_mut(top).sort_unstable_by_key(|&place| (earliest[place as usize], place)));
        let (mut first_rows, mut ends) = (vec![0; weights.len()], Vec::with_capacity(weights.len()));
        for place in members.items.iter().copied().chain(n as u32..weights.len() as u32) {
            let vertex = tree.order.get(place as usize).copied().unwrap_or(place);
            first_rows[vertex as usize] = ends.len() as u32;
            let end = ends.len() + weights[place as usize] as usize;
            ends.resize(end, end as u32);
        }

        let mut forest = Self { supernodes: Vec::new(), boundaries: Lists::with_capacity(0, 0) };
        // The supernodes whose parents are to come, each with its parent's top, and the first rows of the vertices in a boundary.
        let (mut open, mut found, mut marks) =
            (Vec::<(usize, u32)>::new(), vec![0; weights.len() + 1], vec![NONE; ends.len()]);
        for top in tops() {
            let (number, start) = (forest.supernodes.len(), forest.supernodes.last().map_or(0, |last| last.pivots.end));
            let end = start + members[top].iter().map(|&place| weights[place as usize]).sum::<u32>();
            let (mut count, mut children, mut subtree) = (0, 0, 1);
            let mut add = |row: u32| {
                found[count] = row;
                count += usize::from((std::mem::replace(&mut marks[row as usize], end) != end) & (row >= end));
            };
            while let Some((child, _)) = open.pop_if(|&mut (_, parent)| parent as usize == top) {
                let mut rows = &forest.boundaries[child];
                while let Some(&row) = rows.first() {
                    add(row);
                    rows = &rows[(ends[row as usize] - row) as usize..];
                }
                (children, subtree) = (children + 1, subtree + forest.supernodes[child].subtree);
            }
            for &place in &members[top] {
                graph.neighbours(tree.order[place as usize]).iter().for_each(|&next| add(first_rows[next as usize]));
            }
            found[..count].sort_unstable();
            forest.boundaries.push(found[..count].iter().flat_map(|&row| row..ends[row as usize]));
            forest.supernodes.push(Supernode { pivots: start..end, children, subtree });
            open.push((number, top_of.get(tree.parents[top] as usize).copied().unwrap_or(NONE)));
        }
        first_rows.truncate(n);
        (forest, first_rows)
    }

    pub fn cost(&self, supernode: usize) -> [f64; 2] {
        cost(self.supernodes[supernode].pivots.len(), self.boundaries[supernode].len())
    }

    /// The flops in the subtrees that have up to this many rows, and of larger ones the share that so many would have.
    pub fn lowest_flops(&self, most_rows: f64) -> f64 {
        let of = |(number, supernode): (usize, &Supernode)| {
            let under = f64::from(supernode.pivots.start - self.supernodes[self.subtree(number).start].pivots.start);
            self.cost(number)[0] * ((most_rows - under) / supernode.pivots.len() as f64).clamp(0.0, 1.0)
        };
        self.supernodes.iter().enumerate().map(of).sum()
    }

    /// The supernodes under and at `top`.
    pub fn subtree(&self, top: usize) -> Range<usize> {
        top + 1 - self.supernodes[top].subtree as usize..top + 1
    }

    /// The highest supernodes in a run of whole subtrees, the last first.
    pub fn tops(&self, run: Range<usize>) -> impl Iterator<Item = usize> {
        let before = move |end: usize| (end > run.start).then(|| end - 1);
        std::iter::successors(before(run.end), move |&top| before(self.subtree(top).start))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    /// Eliminates the rows one by one, with sets.
    #[test]
    fn every_front_holds_the_fill_of_its_pivots_and_little_more() {
        for (size, halo) in [([1, 1, 1], 0), ([9, 1, 1], 1), ([30, 25, 1], 30), ([9, 8, 11], 72), ([12, 12, 12], 0)] {
            let whole = Graph::lattice(size);
            let weight = |vertex: u32| 1 + vertex % 3;
            let (n, mut graph) = (whole.count() as u32 - halo, Graph::with_capacity(0, 0));
            (0..n).for_each(|vertex| graph.push(weight(vertex), whole.neighbours(vertex).iter().copied()));
            let halo: Vec<u32> = (n..n + halo).map(weight).collect();
            let (forest, mut first_rows) =
                Forest::new(&graph, &halo, &crate::ordering::order(&graph, halo.len(), Default::default()));
            first_rows.extend(
                halo.iter().scan(graph.weight() as u32, |end, weight| Some(std::mem::replace(end, *end + weight))),
            );
            let rows = |vertex: u32| first_rows[vertex as usize]..first_rows[vertex as usize] + weight(vertex);
            let mut columns = vec![BTreeSet::new(); graph.weight() as usize];
            for (vertex, row) in (0..n).flat_map(|vertex| rows(vertex).map(move |row| (vertex, row))) {
                let near = graph.neighbours(vertex).iter().chain([&vertex]).flat_map(|&next| rows(next));
                columns[row as usize].extend(near.filter(|&other| other > row));
            }
            let (mut needed, mut stored) = (0.0, 0.0);
            for (number, supernode) in forest.supernodes.iter().enumerate() {
                for row in supernode.pivots.clone() {
                    let mut column = std::mem::take(&mut columns[row as usize]);
                    assert!(
                        column
                            .iter()
                            .all(|row| supernode.pivots.contains(row) || forest.boundaries[number].contains(row))
                    );
                    needed += column.len() as f64 + 1.0;
                    if let Some(parent) = column.pop_first().and_then(|parent| columns.get_mut(parent as usize)) {
                        parent.extend(column);
                    }
                }
                stored += forest.cost(number)[1];
                assert_eq!(forest.tops(forest.subtree(number).start..number).count(), supernode.children as usize);
            }
            assert!(stored < 1.5 * needed + 200.0, "{size:?}: {stored} entries for {needed}");
        }
    }
}
