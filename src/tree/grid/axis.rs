//! One axis of a grid, cut into cells for the tree and into ranges for the ranks.

use std::ops::Range;

/// Where a point lies among the ranks along an axis.
#[derive(Clone, Copy)]
pub struct Owner {
    pub rank: usize,
    pub offset: usize,
    pub width: usize,
}

pub struct Axis {
    pub length: usize,
    pub periodic: bool,
    /// Leaves along the axis: a power of 2.
    pub cells: usize,
    /// Each rank's first point, and the length.
    starts: Vec<usize>,
}

impl Axis {
    pub fn new(widths: &[usize], periodic: bool) -> Self {
        let mut starts = vec![0];
        widths.iter().for_each(|width| starts.push(starts[starts.len() - 1] + width));
        Self { length: starts[widths.len()], periodic, cells: 1, starts }
    }

    /// A leaf's mean width.
    pub fn width(&self) -> f64 {
        self.length as f64 / self.cells as f64
    }

    /// The links between planes. An open axis counts one to an absent plane beyond each end.
    fn links(&self) -> usize {
        self.length + usize::from(!self.periodic)
    }

    /// Whether the halves would still have a plane between their two shared ones.
    pub fn can_bisect(&self) -> bool {
        self.links() >= 4 * self.cells
    }

    /// The plane between cells `cut` − 1 and `cut`.
    fn plane(&self, cut: usize) -> usize {
        ((cut * self.links() + self.cells / 2) / self.cells).saturating_sub(usize::from(!self.periodic))
    }

    /// Whether a cell shares its first plane, and its last.
    pub fn shared(&self, cell: usize) -> [bool; 2] {
        [cell > 0, cell + 1 < self.cells].map(|inner| inner || self.periodic && self.cells > 1)
    }

    /// The points of some cells, shared planes included. Point `length` is point 0.
    pub fn points(&self, cells: Range<usize>) -> Range<usize> {
        let beyond = self.shared(cells.end - 1)[1] && cells.len() < self.cells;
        self.plane(cells.start)..self.own_end(cells.end - 1) + usize::from(beyond)
    }

    /// The end of a cell's points without the plane that it shares with the next cell.
    pub fn own_end(&self, cell: usize) -> usize {
        self.plane(cell + 1)
    }

    pub fn owner(&self, point: usize) -> Owner {
        let rank = self.starts.partition_point(|&start| start <= point) - 1;
        Owner { rank, offset: point - self.starts[rank], width: self.starts[rank + 1] - self.starts[rank] }
    }

    /// 0, 1 or 2 for a step of −1, 0 or +1 between two points; `None` if they are farther apart.
    pub fn step(&self, from: usize, to: usize) -> Option<usize> {
        match to.wrapping_sub(from).wrapping_add(1) {
            step @ 0..=2 => Some(step),
            _ if self.periodic && from.abs_diff(to) + 1 == self.length => Some(if to == 0 { 2 } else { 0 }),
            _ => None,
        }
    }
}
