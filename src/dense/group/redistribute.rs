//! Moves entries between distributions. Both ends walk them in one order, so only values travel.

use super::{Group, Mesh, piece};
use crate::Result;
use crate::comm::{Comm, Outbox};
use crate::dense::{Matrix, View};
use std::ops::Range;

/// A block on some of a communicator's ranks, and the place of each of its rows and columns in a larger matrix.
pub struct Source<'a> {
    pub mesh: Mesh,
    /// Where the block starts in its matrix.
    pub corner: [usize; 2],
    /// Present on the mesh's ranks.
    pub block: Option<View<'a>>,
    pub rows: &'a [u32],
    pub cols: &'a [u32],
}

/// An index of a source's piece: its position there, its index in the block, and its place in the large matrix.
type Line = (usize, usize, usize);

impl Source<'_> {
    /// Visits the entries that rank `from` holds and that belong to rank `to` of `target`, as their positions in those
    /// two ranks' pieces. With `lower`, an entry that would land above the diagonal goes to its mirror image.
    fn entries(
        &self,
        from: usize,
        target: Mesh,
        to: usize,
        lower: bool,
        mut visit: impl FnMut([usize; 2], [usize; 2]),
    ) {
        let (from, to) = (self.mesh.place(from), target.place(to));
        let [rows, cols] = [(0, self.rows), (1, self.cols)].map(|(axis, map)| {
            let held = self.mesh.held(axis, from[axis], self.corner[axis]..self.corner[axis] + map.len());
            held.into_iter()
                .enumerate()
                .map(|(position, index)| (position, index, map[index] as usize))
                .collect::<Vec<Line>>()
        });
        for flipped in [false, true].into_iter().filter(|&flipped| lower || !flipped) {
            let [rows, cols] = [(0, &rows), (1, &cols)].map(|(axis, lines)| {
                let axis = axis ^ usize::from(flipped);
                let landing = lines.iter().filter(|line| target.owner(axis, line.2) == to[axis]);
                landing.map(|&line| (line, target.before(axis, to[axis], line.2))).collect::<Vec<_>>()
            });
            for &((j, col, col_place), col_landing) in &cols {
                let first = if lower { rows.partition_point(|(line, _)| line.1 < col) } else { 0 };
                for &((i, _, row_place), row_landing) in &rows[first..] {
                    if !lower || flipped == (row_place < col_place) {
                        visit([i, j], if flipped { [col_landing, row_landing] } else { [row_landing, col_landing] });
                    }
                }
            }
        }
    }
}

impl Group {
    /// `mapped::add` for each source, or with `lower` `assemble::add_block_columns`. Collective.
    pub fn add_mapped(&self, target: &mut Matrix, sources: &[Source], lower: bool) -> Result<()> {
        self.mesh.add_mapped(&self.comm, Some(target), sources, lower)
    }

    /// Adds a block that the first rank has whole to these rows and columns. Collective.
    pub(in crate::dense) fn add_whole(
        &self,
        target: &mut Matrix,
        rows: Range<usize>,
        cols: Range<usize>,
        block: Option<View>,
    ) -> Result<()> {
        let [rows, cols] = [rows, cols].map(|range| range.map(|index| index as u32).collect::<Vec<_>>());
        let corner = block.map_or([0, 0], |block| block.corner);
        self.add_mapped(target, &[Source { mesh: Mesh::new(1, 1), corner, block, rows: &rows, cols: &cols }], false)
    }

    /// The reverse of `add_mapped`: fills `part`, which is present on the mesh's ranks, from its places in `whole`.
    /// Collective.
    pub fn take_mapped(&self, whole: View, places: &Source, part: Option<&mut Matrix>) -> Result<()> {
        let (rank, own, mut outbox) = (self.comm.rank(), self.piece(whole).block, Outbox::new());
        for to in places.mesh.ranks() {
            places.entries(to, self.mesh, rank, false, |_, [r, c]| outbox.to(to).push(own.get(r, c)));
        }
        let inbox = self.comm.deliver(outbox)?;
        let Some(part) = part.map(Matrix::edit) else { return Ok(()) };
        let held = part.within_piece(piece(places.mesh, places.mesh.place(rank), *part).block);
        for (from, values) in inbox {
            let mut values = values.into_iter();
            places.entries(rank, self.mesh, from, false, |[i, j], _| {
                held.set(i, j, values.next().expect("both ends count alike"))
            });
        }
        Ok(())
    }

    /// Copies each block whole to its rank, in one exchange, and returns this rank's. Collective.
    pub(in crate::dense) fn gather(&self, blocks: &[(View, usize)]) -> Result<Vec<Matrix>> {
        let (rank, mut outbox) = (self.comm.rank(), Outbox::new());
        let longest = blocks.iter().flat_map(|(block, _)| block.shape).max().unwrap_or(0);
        let all: Vec<u32> = (0..longest as u32).collect();
        let source = |block: &View| Source {
            mesh: self.mesh,
            corner: block.corner,
            block: None,
            rows: &all[..block.shape[0]],
            cols: &all[..block.shape[1]],
        };
        let alone = |first: usize| Mesh { first, ..Mesh::new(1, self.mesh.block) };
        for &(block, to) in blocks {
            let (own, parcel) = (self.piece(if block.transposed { block.t() } else { block }).block, outbox.to(to));
            source(&block).entries(rank, alone(to), to, false, |[i, j], _| parcel.push(own.get(i, j)));
        }
        let wanted = || blocks.iter().filter(|(_, to)| *to == rank).map(|(block, _)| block);
        let mut wholes: Vec<Matrix> = wanted().map(|block| Matrix::zeros(block.rows(), block.cols())).collect();
        for (from, values) in self.comm.deliver(outbox)? {
            let mut values = values.into_iter();
            for (block, whole) in wanted().zip(&mut wholes) {
                let whole = if block.transposed { whole.edit().flipped() } else { whole.edit() };
                source(block).entries(from, alone(rank), rank, false, |_, [r, c]| {
                    whole.set(r, c, values.next().expect("both ends count alike"))
                });
            }
        }
        Ok(wholes)
    }
}

impl Mesh {
    /// `Group::add_mapped` for a `target` that is present on this mesh's ranks, from sources on any ranks of `comm`.
    /// Collective.
    pub fn add_mapped(self, comm: &Comm, target: Option<&mut Matrix>, sources: &[Source], lower: bool) -> Result<()> {
        let held = target.map(Matrix::edit);
        let held = held.map(|target| target.within_piece(piece(self, self.place(comm.rank()), *target).block));
        let (rank, mut outbox) = (comm.rank(), Outbox::new());
        for (source, block) in sources.iter().filter_map(|source| Some((source, source.block?))) {
            let own = piece(source.mesh, source.mesh.place(rank), block).block;
            for to in self.ranks() {
                match held {
                    Some(held) if to == rank => {
                        source.entries(rank, self, to, lower, |[i, j], [r, c]| held.add(r, c, own.get(i, j)))
                    }
                    _ => {
                        let parcel = outbox.to(to);
                        source.entries(rank, self, to, lower, |[i, j], _| parcel.push(own.get(i, j)))
                    }
                }
            }
        }
        let inbox = comm.deliver(outbox)?;
        let Some(held) = held else { return Ok(()) };
        for (from, values) in inbox {
            let mut values = values.into_iter();
            for source in sources.iter().filter(|source| source.mesh.ranks().contains(&from)) {
                source.entries(from, self, rank, lower, |_, [r, c]| {
                    held.add(r, c, values.next().expect("both ends count alike"))
                });
            }
        }
        Ok(())
    }
}
