//! The sparsity of a leaf, which many leaves share.

use super::inversion::Inversion;
use crate::permutation;
use std::sync::{Arc, OnceLock};

/// Writing a shape's `Inversion` takes about as long as it saves on this many leaves.
const LEAST_INVERTED: usize = 16;

/// A leaf's rows are its interior, then one run of rows for each cluster that it touches.
#[derive(Clone)]
pub struct Shape {
    pub rows: usize,
    pub interior: usize,
    /// The rows in each cluster.
    pub sides: Vec<usize>,
    /// Whether the last side is of the rows that all leaves have.
    pub has_dense_side: bool,
    /// The places (row, column) of the entries off the diagonal. A place may repeat. In a symmetric leaf each pair of
    /// mirrored entries stands once, with row > column.
    pub entries: Vec<[u32; 2]>,
    /// The rows from here on have no entry with the interior.
    pub coupled_end: usize,
    /// If so many of a rank's leaves have this shape that they can fill SIMD lanes, its number among such shapes.
    pub common: Option<usize>,
    /// Present if the interior's factors are much smaller stored sparse than dense.
    pub pattern: Option<Arc<Pattern>>,
    /// Made when it is first wanted.
    inversion: OnceLock<Option<Inversion>>,
}

/// The nonzeros of a leaf's interior factor L and of its coupling A_bi, over a compact numbering of the rows involved.
pub struct Pattern {
    pub interior: usize,
    /// The leaf's row for each compact number: the interior, then the rows coupled to it.
    pub rows: Vec<u16>,
    /// (row, column) below L's diagonal, in an order in which forward substitution can take them.
    pub factor: Vec<[u16; 2]>,
    /// (row, column) of the coupling.
    pub coupling: Vec<[u16; 2]>,
    /// The shape's entries that make the coupling, each with its place there: those under the diagonal, and those above.
    pub sources: [Vec<[u32; 2]>; 2],
}

impl Pattern {
    /// The most interior rows: one bit each in a `u128`.
    const MOST_INTERIOR: usize = 128;

    /// The values that one factor stores.
    pub fn words(&self) -> usize {
        self.factor.len() + self.interior + self.coupling.len()
    }
}

impl Shape {
    /// Reorders the interior for little fill. Also returns the given row that each of the shape's rows is.
    /// The entries keep their order.
    pub fn new(interior: usize, sides: Vec<usize>, mut entries: Vec<[u32; 2]>, symmetric: bool) -> (Self, Vec<u32>) {
        let rows = interior + sides.iter().sum::<usize>();
        let small = interior <= Pattern::MOST_INTERIOR && rows <= usize::from(u16::MAX);
        let (mut order, fill) = if small { minimum_degree(interior, &entries) } else { Default::default() };
        order.extend(order.len() as u32..rows as u32);
        let position = permutation::places(order.iter().map(|&row| row as usize));
        let mut coupling = Vec::new();
        for entry in &mut entries {
            let [row, column] = entry.map(|row| position[row as usize]);
            let lower = [row.max(column), row.min(column)];
            *entry = if symmetric { lower } else { [row, column] };
            if lower[0] as usize >= interior && (lower[1] as usize) < interior {
                coupling.push(lower);
            }
        }
        coupling.sort_unstable();
        coupling.dedup();
        let coupled_end = coupling.last().map_or(interior, |&[row, _]| row as usize + 1);
        let pattern = small.then(|| {
            let mut rows: Vec<u16> = (0..interior as u16).collect();
            let mut compact = |row: u32| {
                rows.extend((rows.last() != Some(&(row as u16))).then_some(row as u16));
                rows.len() as u16 - 1
            };
            let mut sources = [Vec::new(), Vec::new()];
            for (&[row, column], entry) in entries.iter().zip(0..) {
                let lower = [row.max(column), row.min(column)];
                if lower[0] as usize >= interior && (lower[1] as usize) < interior {
                    sources[usize::from(row < column)]
                        .push([entry, coupling.partition_point(|&other| other < lower) as u32]);
                }
            }
            let coupling = coupling.iter().map(|&[row, column]| [compact(row), column as u16]).collect();
            let mut factor = Vec::new();
            for (&later, column) in fill.iter().zip(0..) {
                factor.extend(bits(later).map(|row| [position[row] as u16, column]));
            }
            Pattern { interior, rows, factor, coupling, sources }
        });
        let dense = interior * coupled_end - interior * interior / 2;
        let pattern = pattern.filter(|pattern| interior > 0 && 2 * pattern.words() <= dense).map(Arc::new);
        (
            Self {
                rows,
                interior,
                sides,
                has_dense_side: false,
                entries,
                coupled_end,
                common: None,
                pattern,
                inversion: OnceLock::new(),
            },
            order,
        )
    }

    /// The same shape as a common one, with this number, which this many leaves have.
    pub fn numbered(self, number: usize, leaves: usize) -> Arc<Self> {
        let inversion = if leaves < LEAST_INVERTED { None.into() } else { self.inversion };
        Arc::new(Self { common: Some(number), inversion, ..self })
    }

    /// For a symmetric leaf. `None` if dense operations would be quicker.
    pub fn inversion(&self) -> Option<&Inversion> {
        self.inversion.get_or_init(|| Inversion::new(self)).as_ref()
    }
}

fn bits(mut set: u128) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}

/// An elimination order of the interior, and for each step the later rows in that column of L.
fn minimum_degree(interior: usize, entries: &[[u32; 2]]) -> (Vec<u32>, Vec<u128>) {
    let mut neighbours = vec![0u128; interior];
    for &[row, column] in entries.iter().filter(|entry| entry.iter().all(|&row| (row as usize) < interior)) {
        neighbours[row as usize] |= 1 << column;
        neighbours[column as usize] |= 1 << row;
    }
    let mut degrees: Vec<u32> = neighbours.iter().map(|set| set.count_ones()).collect();
    let step = |_| {
        let pivot = (0..interior).min_by_key(|&row| degrees[row]).expect("a row is left");
        let later = neighbours[pivot];
        degrees[pivot] = u32::MAX;
        for row in bits(later) {
            neighbours[row] = (neighbours[row] | later) & !(1 << row | 1 << pivot);
            degrees[row] = neighbours[row].count_ones();
        }
        (pivot as u32, later)
    };
    (0..interior).map(step).unzip()
}
