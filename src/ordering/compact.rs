//! Orders a separator so that any run of its vertices is a compact patch. The tiles of such runs have low ranks, and the
//! fronts below find their rows in runs.

use super::Graph;

/// A patch of this many rows is not split further.
const LEAST_PATCH: u64 = 16;

impl Graph {
    /// The vertices by recursive bisection, each time across the longest direction of a breadth-first search.
    pub fn compact_order(&self) -> Vec<u32> {
        let mut order: Vec<u32> = (0..self.count() as u32).collect();
        self.split_patch(&mut order, &mut vec![false; self.count()], &mut Vec::new());
        order
    }

    /// `is_open` is all `false`, and `queue` is work space.
    fn split_patch(&self, patch: &mut [u32], is_open: &mut [bool], queue: &mut Vec<u32>) {
        let weight: u64 = patch.iter().map(|&vertex| u64::from(self.weights[vertex as usize])).sum();
        if weight <= LEAST_PATCH || patch.len() < 2 {
            return;
        }
        for _ in 0..2 {
            self.search_patch(patch, is_open, queue);
            patch.reverse();
        }
        let (first, second) = patch.split_at_mut(patch.len() / 2);
        self.split_patch(first, is_open, queue);
        self.split_patch(second, is_open, queue);
    }

    /// Puts a patch in breadth-first order from its first vertex.
    fn search_patch(&self, patch: &mut [u32], is_open: &mut [bool], queue: &mut Vec<u32>) {
        patch.iter().for_each(|&vertex| is_open[vertex as usize] = true);
        queue.clear();
        let mut head = 0;
        for &seed in patch.iter() {
            if std::mem::take(&mut is_open[seed as usize]) {
                queue.push(seed);
            }
            while let Some(&vertex) = queue.get(head) {
                head += 1;
                queue.extend(
                    self.neighbours(vertex).iter().filter(|&&next| std::mem::take(&mut is_open[next as usize])),
                );
            }
        }
        patch.copy_from_slice(queue);
    }
}
