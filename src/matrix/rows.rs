//! The input of a setup, borrowed from its owner.

/// The integer type of the matrix's own index arrays.
#[cfg(index64)]
pub type Index = i64;
/// The integer type of the matrix's own index arrays.
#[cfg(not(index64))]
pub type Index = i32;

/// Compressed sparse rows, each with ascending columns. An empty `starts` stands for rows without entries.
#[derive(Clone, Copy, Default)]
pub struct Csr<'a> {
    pub starts: &'a [Index],
    pub columns: &'a [Index],
    pub values: &'a [f64],
}

impl Csr<'_> {
    /// A block without rows has none.
    pub fn columns_of(&self, row: usize) -> &[Index] {
        self.starts.get(row..row + 2).map_or(&[], |ends| &self.columns[ends[0] as usize..ends[1] as usize])
    }

    /// Calls `work` with the rows, or with a copy if some have their columns out of order or repeated, as arrays that a user
    /// has lent to PETSc may. Each value has this many parts.
    pub fn in_order<T>(self, parts: usize, work: impl FnOnce(Csr) -> T) -> T {
        let sorted = self.sorted(parts);
        work(sorted.as_ref().map_or(self, Arrays::lend))
    }

    /// The arrays for `in_order`. `None` if the rows are in order already.
    fn sorted(self, parts: usize) -> Option<Arrays> {
        let ranges = || self.starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize);
        // A column may fall only where a row starts.
        let falls = self.columns.iter().zip(self.columns.iter().skip(1)).filter(|(a, b)| a >= b).count();
        let starts = ranges().filter(|row| row.start > 0 && !row.is_empty()).map(|row| row.start);
        if falls == starts.filter(|&start| self.columns[start - 1] >= self.columns[start]).count() {
            return None;
        }
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        for row in ranges() {
            let mut places: Vec<usize> = row.collect();
            places.sort_by_key(|&place| self.columns[place]);
            for twins in places.chunk_by(|&a, &b| self.columns[a] == self.columns[b]) {
                columns.push(self.columns[twins[0]]);
                values
                    .extend((0..parts).map(|part| twins.iter().map(|at| self.values[at * parts + part]).sum::<f64>()));
            }
            starts.push(columns.len() as Index);
        }
        Some(Arrays { starts, columns, values })
    }
}

/// The arrays of a `Csr`, which grow row by row.
#[derive(Default)]
pub struct Arrays {
    pub starts: Vec<Index>,
    pub columns: Vec<Index>,
    pub values: Vec<f64>,
}

impl Arrays {
    pub fn with_room(entries: usize) -> Self {
        Self { starts: vec![0], columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    #[inline(always)]
    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as Index);
        self.values.push(value);
    }

    pub fn end_row(&mut self) {
        self.starts.push(self.columns.len() as Index);
    }

    pub fn lend(&self) -> Csr<'_> {
        Csr { starts: &self.starts, columns: &self.columns, values: &self.values }
    }
}

/// One rank's consecutive rows of a square matrix, whose columns are shared out like its rows.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    /// Rows on this rank.
    pub count: usize,
    /// The entries in this rank's columns, which are numbered from 0.
    pub own: Csr<'a>,
    /// The other entries; their columns are positions in `ghosts`.
    pub ghost: Csr<'a>,
    /// Global column numbers, ascending.
    pub ghosts: &'a [Index],
}

impl<'a> Rows<'a> {
    /// The same pattern, with other values for `own` and `ghost`.
    pub fn with_values(self, [own, ghost]: &'a [Vec<f64>; 2]) -> Self {
        Self { own: Csr { values: own, ..self.own }, ghost: Csr { values: ghost, ..self.ghost }, ..self }
    }

    /// Calls `work` with the rows, or with a copy of their second block if the `ghosts` do not ascend yet. Each value has
    /// this many parts.
    pub fn with_sorted_ghosts<T>(self, parts: usize, work: impl FnOnce(Rows) -> T) -> T {
        if self.ghosts.is_sorted() {
            return work(self);
        }
        let mut ghosts = self.ghosts.to_vec();
        ghosts.sort_unstable();
        let position = |&column: &Index| ghosts.partition_point(|&other| other < self.ghosts[column as usize]) as Index;
        let columns: Vec<Index> = self.ghost.columns.iter().map(position).collect();
        Csr { columns: &columns, ..self.ghost }.in_order(parts, |ghost| work(Rows { ghost, ghosts: &ghosts, ..self }))
    }

    /// Whether there is a nonzero entry under the diagonal, and if not, whether there is one above it. The rank's rows
    /// start at the global number `first`, and each value has this many parts.
    pub fn triangles(self, first: Index, parts: usize) -> [bool; 2] {
        let mut has_upper = false;
        for (block, is_own) in [(self.own, true), (self.ghost, false)] {
            for (ends, row) in block.starts.windows(2).zip(first..) {
                for place in ends[0] as usize..ends[1] as usize {
                    let local = block.columns[place];
                    let column = if is_own { first + local } else { self.ghosts[local as usize] };
                    let is_nonzero = block.values[parts * place..][..parts].iter().any(|&part| part != 0.0);
                    if is_nonzero && column < row {
                        return [true, false];
                    }
                    has_upper |= is_nonzero && column > row;
                }
            }
        }
        [false, has_upper]
    }
}

/// A structured grid. Each rank owns a box, ranks and points both run with x fastest, and a point's components are
/// consecutive. An unused axis has one point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grid {
    /// For each axis, the widths of the ranks' boxes along it.
    pub widths: [Vec<usize>; 3],
    pub periodic: [bool; 3],
    pub components: usize,
}

impl Grid {
    /// A rank's points along each axis.
    pub fn points(&self, rank: usize) -> [std::ops::Range<u64>; 3] {
        let [across, up, _] = self.widths.each_ref().map(Vec::len);
        let place = [rank % across, rank / across % up, rank / across / up];
        [0, 1, 2].map(|d| {
            let first: usize = self.widths[d][..place[d]].iter().sum();
            first as u64..(first + self.widths[d][place[d]]) as u64
        })
    }
}

/// A position for each of a rank's rows. Unused axes are 0.
pub type Points = Vec<[f64; 3]>;

/// The complex matrix of which a real one is the *real form*: each entry a + ib has become the block [a −b; b a], with
/// all four entries stored.
#[derive(Clone, Copy)]
pub struct ComplexSource<'a> {
    /// The pattern, with the entries' moduli.
    pub moduli: Rows<'a>,
    /// Whether the blocks' second rows are negated, which makes a complex symmetric matrix's real form symmetric.
    pub is_conjugated: bool,
}

/// What an exact factorization is to provide beyond solves. It is the same on all ranks.
#[derive(Clone, Copy, Default)]
pub struct Extras<'a> {
    /// The rows of a Schur complement, by their distinct numbers. Those of a real form count complex rows.
    pub interface: &'a [u64],
    /// Whether every stored entry, even a zero, must lie in a front. No row is then peeled.
    pub keeps_pattern: bool,
}

impl Extras<'_> {
    /// For each of these rows, whether it is in the interface.
    pub fn marks(&self, rows: &std::ops::Range<u64>) -> Vec<bool> {
        let mut marks = vec![false; (rows.end - rows.start) as usize];
        for number in self.interface.iter().filter(|number| rows.contains(number)) {
            marks[(number - rows.start) as usize] = true;
        }
        marks
    }
}

/// A matrix with what else is known about it. Every rank has the same kinds of knowledge.
pub struct Problem<'a> {
    pub rows: Rows<'a>,
    /// Present if the rows are a grid's, in its order. Entries may still lie outside its stencil.
    pub grid: Option<Grid>,
    pub points: Option<Points>,
    /// Consecutive rows that belong to one point, at least 1. It divides every rank's row count.
    pub block_size: usize,
    /// This rank's part of the vectors that the compression must keep. If empty, a constant per component is kept.
    pub near_null: Vec<Vec<f64>>,
    /// Present if the rows are a real form.
    pub complex: Option<ComplexSource<'a>>,
    pub extras: Extras<'a>,
}
