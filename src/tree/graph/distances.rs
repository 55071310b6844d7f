//! Coordinates for a graph that has none, from distances along its edges.
//!
//! Cutting by a smooth coordinate leaves flat separators that meet in few, large clusters. That matters more to the
//! compression than the last few edges of a cut, which a multilevel partitioner saves at the price of ragged ones.

use super::network::{Network, Ranks};
use crate::Result;
use crate::comm::Reduce;

const UNREACHED: i32 = i32::MAX / 2;

/// Every method is collective.
pub struct Surveyor<'a> {
    pub graph: &'a Network,
    pub ranks: Ranks<'a>,
}

impl Surveyor<'_> {
    /// The distance from the nearest of some vertices.
    ///
    /// Ranks search on their own up to a horizon, and then correct each other. The horizon grows geometrically, so that
    /// a long graph takes few rounds and a shuffled one few corrections.
    fn distances(&self, sources: impl Iterator<Item = usize>) -> Result<Vec<i32>> {
        let (graph, count) = (self.graph, self.graph.count());
        let (mut distances, mut queue) = (vec![UNREACHED; graph.extent()], Vec::with_capacity(count));
        queue.extend(sources.map(|source| source as u32));
        queue.iter().for_each(|&source| distances[source as usize] = 0);
        let Some(comm) = self.ranks.0 else {
            spread(graph, &mut distances, &mut queue, UNREACHED);
            return Ok(distances);
        };
        let border: Vec<usize> = (0..count)
            .filter(|&vertex| graph.neighbours(vertex).iter().any(|&other| other as usize >= count))
            .collect();
        let mut horizon = 4;
        loop {
            spread(graph, &mut distances, &mut queue, horizon);
            graph.refresh(self.ranks, &mut distances)?;
            for &vertex in &border {
                let through = graph
                    .neighbours(vertex)
                    .iter()
                    .map(|&other| distances[other as usize] + 1)
                    .min()
                    .unwrap_or(UNREACHED);
                if through < distances[vertex] {
                    distances[vertex] = through;
                    queue.push(vertex as u32);
                }
            }
            if comm.any([!queue.is_empty()])? == [false] {
                distances.truncate(count);
                return Ok(distances);
            }
            queue.sort_unstable_by_key(|&vertex| distances[vertex as usize]);
            horizon = UNREACHED.min(horizon + 2 + horizon / 8);
        }
    }

    fn distances_from(&self, number: u64) -> Result<Vec<i32>> {
        self.distances(self.graph.own(number).into_iter())
    }

    /// The number of the first reached vertex with the greatest distance.
    fn farthest(&self, distances: &[i32]) -> Result<u64> {
        let own = distances.iter().copied().filter(|&distance| distance < UNREACHED).max().unwrap_or(0);
        let [greatest] = self.ranks.combine(Reduce::Max, [own.into()])?;
        let first = distances.iter().position(|&distance| f64::from(distance) == greatest);
        let [first] =
            self.ranks.combine(Reduce::Max, [first.map_or(f64::MIN, |vertex| -(self.graph.number(vertex) as f64))])?;
        Ok(-first as u64)
    }

    /// For each vertex, the least number in its connected component.
    fn components(&self) -> Result<Vec<u64>> {
        let (graph, count) = (self.graph, self.graph.count());
        let (mut roots, mut stack) = (vec![usize::MAX; count], Vec::new());
        for root in 0..count {
            stack.push(root);
            while let Some(vertex) = stack.pop() {
                if roots.get(vertex) == Some(&usize::MAX) {
                    roots[vertex] = root;
                    stack.extend(graph.neighbours(vertex).iter().map(|&other| other as usize));
                }
            }
        }
        let mut labels: Vec<u64> = roots.iter().map(|&root| graph.number(root)).collect();
        while let Some(comm) = self.ranks.0 {
            graph.refresh(self.ranks, &mut labels)?;
            let before = labels[..count].to_vec();
            for (vertex, &root) in roots.iter().enumerate() {
                let ghosts = graph.neighbours(vertex).iter().filter(|&&other| other as usize >= count);
                labels[root] = ghosts.map(|&ghost| labels[ghost as usize]).fold(labels[root], u64::min);
            }
            labels = roots.iter().map(|&root| labels[root]).collect();
            if comm.any([labels != before])? == [false] {
                break;
            }
        }
        Ok(labels)
    }

    /// Coordinates to cut by. A graph in pieces gets one that tells them apart, and the rest are for a large piece.
    pub fn coordinates(&self) -> Result<Vec<Vec<i32>>> {
        let (graph, mut coordinates) = (self.graph, Vec::new());
        let mut from_any = self.distances_from(0)?;
        if self.ranks.combine(Reduce::Max, [f64::from(from_any.contains(&UNREACHED))])? == [1.0] {
            let labels = self.components()?;
            // Whatever piece a cut between pieces cannot avoid is the one at the median.
            let (mut low, mut high) = (0, graph.total - 1);
            while low < high {
                let middle = low.midpoint(high);
                let [below] = self
                    .ranks
                    .combine(Reduce::Sum, [labels.iter().filter(|&&label| label <= middle).count() as f64])?;
                if 2.0 * below < graph.total as f64 { low = middle + 1 } else { high = middle }
            }
            coordinates.push(labels.iter().map(|label| label.cmp(&low) as i32).collect());
            from_any = self.distances_from(low)?;
        }

        // Landmarks, each as far as can be from those before it. Each pair's difference runs across the graph.
        let corner = self.farthest(&from_any)?;
        let mut landmarks = vec![self.distances_from(corner)?];
        let mut nearest = landmarks[0].clone();
        for _ in 0..3 {
            let next = self.distances_from(self.farthest(&nearest)?)?;
            nearest.iter_mut().zip(&next).for_each(|(nearest, &next)| *nearest = next.min(*nearest));
            let difference = |(&a, &b): (&i32, &i32)| if a < UNREACHED { a - b } else { -UNREACHED };
            coordinates.extend(landmarks.iter().map(|earlier| earlier.iter().zip(&next).map(difference).collect()));
            landmarks.push(next);
        }
        coordinates.extend(self.layers(corner, &landmarks[0])?);
        Ok(coordinates)
    }

    /// The vertices nearer to one end of an edge than to the other lie on one side of a surface, which in a mesh of
    /// quadrilaterals or hexahedra follows the mesh's lines. For a few edges at a corner, the signed distances from it.
    fn layers(&self, corner: u64, from_corner: &[i32]) -> Result<Vec<Vec<i32>>> {
        let graph = self.graph;
        let mut ends = [-1.0; 3];
        for (end, &other) in ends.iter_mut().zip(graph.own(corner).map_or(&[][..], |vertex| graph.neighbours(vertex))) {
            *end = graph.number(other as usize) as f64;
        }
        let ends = self.ranks.combine(Reduce::Max, ends)?;
        let layer = |&end: &f64| {
            let from_end = self.distances_from(end as u64)?;
            let mut is_beyond: Vec<u8> =
                from_end.iter().zip(from_corner).map(|(end, corner)| u8::from(end < corner)).collect();
            graph.refresh(self.ranks, &mut is_beyond)?;
            let is_on_surface = |&vertex: &usize| {
                graph.neighbours(vertex).iter().any(|&other| is_beyond[other as usize] != is_beyond[vertex])
            };
            let distances = self.distances((0..graph.count()).filter(is_on_surface))?;
            Ok(distances
                .iter()
                .zip(is_beyond)
                .map(|(&distance, beyond)| if beyond == 1 { distance } else { -1 - distance })
                .collect())
        };
        ends.iter().filter(|&&end| end >= 0.0).map(layer).collect()
    }
}

/// A breadth-first search over this rank's vertices. It leaves in the queue those that lie at the horizon or beyond.
fn spread(graph: &Network, distances: &mut [i32], queue: &mut Vec<u32>, horizon: i32) {
    let (own, mut later, mut at) = (&mut distances[..graph.count()], Vec::new(), 0);
    while let Some(&vertex) = queue.get(at) {
        let next = own[vertex as usize] + 1;
        at += 1;
        if next > horizon {
            later.push(vertex);
            continue;
        }
        for &other in graph.neighbours(vertex as usize) {
            if let Some(distance) = own.get_mut(other as usize).filter(|distance| **distance > next) {
                *distance = next;
                queue.push(other);
            }
        }
    }
    queue.clear();
    queue.append(&mut later);
}
