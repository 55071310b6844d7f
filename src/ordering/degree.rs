//! Greedy orders, for the parts of a graph that are too small to dissect, or have no small separator.

use super::graph::{Graph, NONE};
use crate::kernels::simd::widened;

/// Appends a few of a graph's vertices to `order`, each time the one whose elimination promises the least fill.
/// Their other neighbours come later, and count too. `places` is all `NONE`, before and after.
pub fn least_fill(graph: &Graph, vertices: &[u32], places: &mut [u32], order: &mut Vec<u32>) {
    let mut known = vertices.to_vec();
    vertices.iter().zip(0..).for_each(|(&vertex, place)| places[vertex as usize] = place);
    for &neighbour in vertices.iter().flat_map(|&vertex| graph.neighbours(vertex)) {
        if places[neighbour as usize] == NONE {
            places[neighbour as usize] = known.len() as u32;
            known.push(neighbour);
        }
    }
    // Each vertex's neighbours as bits, in whole vectors.
    let words = known.len().div_ceil(256) * 4;
    let mut sets = vec![0u64; words * vertices.len()];
    for (set, &vertex) in sets.chunks_exact_mut(words).zip(vertices) {
        for place in graph.neighbours(vertex).iter().map(|&neighbour| places[neighbour as usize] as usize) {
            set[place / 64] |= 1 << (place % 64);
        }
    }
    known.iter().for_each(|&vertex| places[vertex as usize] = NONE);
    let sets = sets.as_chunks_mut::<4>().0;
    widened(
        #[inline(always)]
        || eliminate(sets, vertices, order),
    );
}

#[inline(always)]
fn eliminate(sets: &mut [[u64; 4]], vertices: &[u32], order: &mut Vec<u32>) {
    let (count, width) = (vertices.len(), sets.len() / vertices.len());
    let size = |set: &[[u64; 4]]| set.as_flattened().iter().map(|word| word.count_ones()).sum::<u32>();
    // The pairs among a vertex's neighbours, less those in the last clique that it joined; then the vertex's place.
    let score = |degree: u32, clique: u32, place: usize| {
        let (degree, clique) = (degree.min(2000), clique.min(2000));
        (degree * degree - clique * clique) << 10 | place as u32
    };
    assert!(count <= 1 << 10);
    let mut scores: Vec<u32> = sets.chunks_exact(width).zip(0..).map(|(set, at)| score(size(set), 0, at)).collect();
    let mut clique = vec![[0; 4]; width];
    for _ in 0..count {
        let pivot = (scores.iter().fold(u32::MAX, |least, &score| least.min(score)) % (1 << 10)) as usize;
        scores[pivot] = u32::MAX;
        order.push(vertices[pivot]);
        clique.copy_from_slice(&sets[pivot * width..][..width]);
        let others = size(&clique).saturating_sub(1);
        for (word, mut bits) in clique.as_flattened()[..count.div_ceil(64)].iter().copied().enumerate() {
            while bits != 0 {
                let member = 64 * word + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                if member >= count {
                    break;
                }
                let (set, mut degree) = (&mut sets[member * width..][..width], 0);
                for (own, added) in set.iter_mut().zip(&clique) {
                    *own = [0, 1, 2, 3].map(|lane| own[lane] | added[lane]);
                    degree += own.iter().map(|word| word.count_ones()).sum::<u32>();
                }
                for place in [pivot, member] {
                    set.as_flattened_mut()[place / 64] &= !(1 << (place % 64));
                }
                scores[member] = score(degree - 2, others, member);
            }
        }
    }
}

/// All of a graph's vertices, by approximate minimum degree.
pub fn minimum_degree(graph: &Graph) -> Vec<u32> {
    // The library takes the diagonal for granted in its counts.
    let (mut starts, mut links) = (vec![0], Vec::with_capacity(graph.links.len() + graph.count()));
    for vertex in 0..graph.count() {
        links.push(vertex);
        links.extend(graph.neighbours(vertex as u32).iter().map(|&link| link as usize));
        starts.push(links.len());
    }
    let (order, ..) = amd::order(graph.count(), &starts, &links, &amd::Control::default()).expect("the graph is valid");
    order.into_iter().map(|vertex| vertex as u32).collect()
}
