//! Orders of elimination that keep the fill small, for a graph on one rank: nested dissection, and greedy orders under it.

mod bisect;
mod coarsen;
mod compact;
mod degree;
mod graph;
mod refine;

use bisect::Effort;
pub use graph::{Graph, NONE};
pub use refine::{Cut, Goal, Refiner, SEPARATOR};

/// A separator with more than this share of the weight is worse than a greedy order.
const WORST_SEPARATOR: f64 = 0.3;

/// The most vertices that `degree::least_fill` is given.
const MOST_FOR_LEAST_FILL: usize = 1000;

/// Least fill orders a part of this many vertices about as well as dissection does, and faster.
pub const LEAF_SIZE: usize = 250;

/// A part with fewer vertices is not worth starting a thread for.
const LEAST_SHARED: usize = 2000;

const QUICK: Effort = Effort { group: 4, patience: 0.5 };
const CAREFUL: Effort = Effort { group: 2, patience: 3.0 };

/// From this payoff on a careful cut repays its time, and from the second one a further attempt does.
const HIGH_PAYOFF: [f64; 2] = [800.0, 8000.0];

/// The side of each vertex. The hubs go to the separator.
pub fn bisect(graph: &Graph, goal: Goal, seed: u64) -> Cut {
    let hubs = graph.hubs();
    let (mesh, names) = graph.breadth_first(graph.count(), |vertex| !hubs[vertex as usize]);
    let mut sides = vec![SEPARATOR; graph.count()];
    if mesh.count() > 0 {
        let cut = bisect::bisect(&mesh, goal, CAREFUL, seed, &mut Refiner::default());
        names.iter().zip(cut.sides).for_each(|(&vertex, side)| sides[vertex as usize] = side);
    }
    Cut::new(graph, sides)
}

/// What an order is wanted for.
#[derive(Clone, Copy, Default)]
pub struct Request {
    pub leaf_size: Option<usize>,
    /// Whether large fronts will be cut to low rank. A better cut then saves too little to repay further attempts.
    pub is_for_tiles: bool,
    /// The order does not depend on them.
    pub threads: usize,
}

/// The graph's vertices in their order of elimination. Its links may lead to `halo` further ones, which come later.
pub fn order(graph: &Graph, halo: usize, request: Request) -> Vec<u32> {
    let further_attempts = if request.is_for_tiles { 0 } else { 5 };
    let leaf_size = request.leaf_size.unwrap_or(LEAF_SIZE).clamp(1, MOST_FOR_LEAST_FILL);
    let (hubs, bound) = (graph.hubs(), graph.count() + halo);
    let (mesh, names) = graph.breadth_first(bound, |vertex| !hubs[vertex as usize]);
    let (places, order) = (vec![NONE; bound], Vec::with_capacity(graph.count()));
    let mut orderer = Orderer { whole: graph, leaf_size, further_attempts, places, refiner: Refiner::default(), order };
    orderer.dissect(mesh, names, None, request.threads);
    orderer.order.extend((0..graph.count() as u32).filter(|&vertex| hubs[vertex as usize]));
    orderer.order
}

/// What a separator's front will cost, over what it costs to look for a better one: its rows cubed, over the links.
fn payoff_of(part: &Graph, cut: &Cut) -> f64 {
    (cut.weights[2] as f64).powi(3) / (part.links.len() + 4 * part.count()) as f64
}

struct Orderer<'a> {
    whole: &'a Graph,
    leaf_size: usize,
    /// The most careful cuts of one part, after the first.
    further_attempts: u8,
    /// Work space, all `NONE`.
    places: Vec<u32>,
    refiner: Refiner,
    order: Vec<u32>,
}

impl Orderer<'_> {
    /// Orders a part, whose vertices have these `names` in the whole.
    fn dissect(&mut self, part: Graph, names: Vec<u32>, payoff: Option<f64>, threads: usize) {
        let leaf = self.leaf_size;
        if names.len() <= leaf {
            return self.order_greedily(&names);
        }
        let cut = self.cut(&part, payoff);
        let payoff = Some(payoff_of(&part, &cut) / 2.0);
        let [first, second, separator] = cut.weights;
        if 20 * first.min(second) < first + second || separator as f64 > WORST_SEPARATOR * part.weight() as f64 {
            if names.len() <= MOST_FOR_LEAST_FILL {
                return self.order_greedily(&names);
            }
            return self.order.extend(degree::minimum_degree(&part).into_iter().map(|vertex| names[vertex as usize]));
        }
        let mut members = [(); 3].map(|()| Vec::new());
        let mut places = vec![NONE; names.len()];
        for (vertex, &side) in cut.sides.iter().enumerate() {
            let members = &mut members[usize::from(side)];
            places[vertex] = if side == SEPARATOR { NONE } else { members.len() as u32 };
            members.push(vertex as u32);
        }
        let is_leaf = |side: usize| members[side].len() <= leaf;
        let halves =
            [0, 1].map(|side| if is_leaf(side) { Graph::default() } else { part.among(&members[side], &places) });
        members.iter_mut().flatten().for_each(|vertex| *vertex = names[*vertex as usize]);
        drop((part, names, places, cut));
        let [first, second, separator] = members;
        let [first_half, second_half] = halves;
        if threads > 1 && second.len() >= LEAST_SHARED {
            let places = vec![NONE; self.places.len()];
            let mut other = Self { places, refiner: Refiner::default(), order: Vec::new(), ..*self };
            std::thread::scope(|scope| {
                scope.spawn(|| other.dissect(second_half, second, payoff, threads / 2));
                self.dissect(first_half, first, payoff, threads - threads / 2);
            });
            self.order.append(&mut other.order);
        } else {
            self.dissect(first_half, first, payoff, threads);
            self.dissect(second_half, second, payoff, threads);
        }
        self.order.extend(separator);
    }

    /// Spends more on a cut the higher its `payoff` is. If that is not known, a quick cut shows it.
    fn cut(&mut self, part: &Graph, payoff: Option<f64>) -> Cut {
        let goal = Goal { share: 0.5, stiffness: 1.0 };
        let mut attempt = |effort: Effort, seed: u64| {
            bisect::bisect(part, goal, effort, seed + part.count() as u64, &mut self.refiner)
        };
        let first = payoff.is_none_or(|payoff| payoff < HIGH_PAYOFF[0]).then(|| attempt(QUICK, 0));
        let payoff = payoff.or(first.as_ref().map(|cut| payoff_of(part, cut))).unwrap_or(0.0);
        let attempts = if payoff < HIGH_PAYOFF[0] {
            0
        } else {
            1 + (payoff / HIGH_PAYOFF[1]).sqrt().min(f64::from(self.further_attempts)) as u64
        };
        let cuts = first.into_iter().chain((1..=attempts).map(|seed| attempt(CAREFUL, seed)));
        cuts.min_by(|a, b| goal.cost(a.weights).total_cmp(&goal.cost(b.weights))).expect("one attempt was made")
    }

    fn order_greedily(&mut self, names: &[u32]) {
        if !names.is_empty() {
            degree::least_fill(self.whole, names, &mut self.places, &mut self.order);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_find_the_order_that_one_does() {
        let graph = Graph::lattice([21; 3]);
        let on = |threads: usize| order(&graph, 0, Request { leaf_size: None, is_for_tiles: false, threads });
        assert!(graph.count() > 4 * LEAST_SHARED);
        assert!(on(1) == on(2) && on(1) == on(5));
    }
}
