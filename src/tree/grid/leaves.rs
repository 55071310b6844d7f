//! Builds a grid's leaves from the few templates that they follow.

use super::Boxes;
use super::bearings::CENTRE;
use super::stencil::Stencil;
use crate::kernels::simd::prefetch;
use crate::permutation;
use crate::tree::{Key, Leaf, Leaves, Shape};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A leaf's extent along one axis.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Extent {
    points: usize,
    /// Whether the first and the last plane are shared.
    shared: [bool; 2],
    /// Whether the leaf holds a whole periodic axis.
    wraps: bool,
}

impl Extent {
    /// 0 on the first plane and 2 on the last, if they are shared; else 1.
    fn part(&self, point: usize) -> usize {
        1 + usize::from(self.shared[1] && point + 1 == self.points) - usize::from(self.shared[0] && point == 0)
    }

    /// The point that a step of 0, 1 or 2 (−1, 0, +1) leads to.
    fn step(&self, point: usize, step: usize) -> Option<usize> {
        if self.wraps && self.points > 2 {
            return Some((point + self.points + step - 1) % self.points);
        }
        (point + step).checked_sub(1).filter(|&next| next < self.points)
    }
}

/// Where an entry's value comes from.
struct Origin {
    row: u32,
    /// Its place among that row's stencil values.
    offset: u32,
    /// An entry within a shared plane is split evenly.
    share: f32,
}

/// What the leaves of one extent have in common.
struct Template {
    shape: Arc<Shape>,
    /// The point in the leaf, and the component, of each row.
    places: Vec<[u32; 4]>,
    /// The `Extent::part`s of each side.
    parts: Vec<[usize; 3]>,
    sources: Vec<Origin>,
}

impl Template {
    /// Takes its number, and how many leaves follow it.
    fn new(spans: [Extent; 3], stencil: &Stencil, symmetric: bool, [number, leaves]: [usize; 2]) -> Self {
        let ([nx, ny, nz], components) = (spans.map(|span| span.points), stencil.components);
        let index = |[x, y, z, c]: [usize; 4]| ((z * ny + y) * nx + x) * components + c;
        let part = |place: &[usize; 4]| [0, 1, 2].map(|d| spans[d].part(place[d]));
        let points = (0..nx * ny * nz).map(|point| [point % nx, point / nx % ny, point / nx / ny]);
        let mut places: Vec<_> = points.flat_map(|[x, y, z]| (0..components).map(move |c| [x, y, z, c])).collect();
        places.sort_by_cached_key(|place| (part(place).iter().filter(|&&part| part != 1).count(), part(place)));
        let row_of = permutation::places(places.iter().copied().map(index));

        let (mut entries, mut sources) = (Vec::new(), Vec::new());
        for (from, row) in places.iter().zip(0..) {
            for (at, &direction) in stencil.directions.iter().enumerate() {
                let steps = [direction % 3, direction / 3 % 3, direction / 9];
                let [Some(x), Some(y), Some(z)] = [0, 1, 2].map(|d| spans[d].step(from[d], steps[d])) else { continue };
                let planes = (0..3).filter(|&d| steps[d] == 1 && spans[d].part(from[d]) != 1).count();
                for c in (0..components).filter(|&c| direction != CENTRE || c < from[3] || c > from[3] && !symmetric) {
                    entries.push([row, row_of[index([x, y, z, c])]]);
                    sources.push(Origin {
                        row,
                        offset: (at * components + c) as u32,
                        share: 0.5f32.powi(planes as i32),
                    });
                }
            }
        }
        entries.shrink_to_fit();
        sources.shrink_to_fit();
        let interior = places.partition_point(|place| part(place) == [1; 3]);
        let sides = places[interior..].chunk_by(|a, b| part(a) == part(b));
        let (parts, sides) = sides.map(|side| (part(&side[0]), side.len())).unzip();
        let (shape, order) = Shape::new(interior, sides, entries, symmetric);
        let position = permutation::places(order.iter().map(|&row| row as usize));
        sources.iter_mut().for_each(|source| source.row = position[source.row as usize]);
        Self {
            shape: shape.numbered(number, leaves),
            places: order.iter().map(|&row| places[row as usize].map(|at| at as u32)).collect(),
            parts,
            sources,
        }
    }
}

/// The templates of a rank's leaves, which last as long as the stencil has the same directions.
pub struct Templates {
    directions: Vec<usize>,
    symmetric: bool,
    list: Vec<Template>,
    /// Each leaf's place in that, from the rank's first leaf on.
    of_leaves: Vec<u16>,
}

impl Templates {
    pub fn new(boxes: &Boxes, stencil: &Stencil, symmetric: bool) -> Self {
        let (mut list, mut known) = (Vec::new(), FxHashMap::default());
        let template = |leaf: usize| {
            *known.entry(spans(boxes, boxes.place(leaf))).or_insert_with_key(|&spans| {
                // All ranks' leaves count, so that a leaf's arithmetic does not depend on the ranks.
                let alike =
                    |d: usize| (0..boxes.axes[d].cells).filter(|&cell| extent(boxes, d, cell) == spans[d]).count();
                list.push(Template::new(spans, stencil, symmetric, [list.len(), (0..3).map(alike).product()]));
                list.len() as u16 - 1
            })
        };
        let of_leaves = boxes.patches.iter().flat_map(|patch| patch.leaves.clone()).map(template).collect();
        Self { directions: stencil.directions.clone(), symmetric, list, of_leaves }
    }

    pub fn fit(&self, stencil: &Stencil, symmetric: bool) -> bool {
        self.directions == stencil.directions && self.symmetric == symmetric
    }
}

/// A rank's boxes with the values of one matrix.
pub struct BoxLeaves<'a> {
    boxes: &'a Boxes,
    /// By slot.
    stencil: Stencil,
    templates: Arc<Templates>,
    /// For each axis and place along it, the bits that it sets in a leaf's index.
    bits: [Vec<u32>; 3],
}

impl<'a> BoxLeaves<'a> {
    pub fn new(boxes: &'a Boxes, stencil: Stencil, templates: Arc<Templates>) -> Self {
        let mut bits = [vec![0], vec![0], vec![0]];
        for (bit, &d) in (0..boxes.bisections.len()).rev().zip(&boxes.bisections) {
            bits[d] = bits[d].iter().flat_map(|&high| [high, high | 1 << bit]).collect();
        }
        Self { boxes, stencil, templates, bits }
    }

    fn template(&self, leaf: usize) -> &Template {
        &self.templates.list[usize::from(self.templates.of_leaves[leaf - self.boxes.patches[0].leaves.start])]
    }

    /// The keys of a leaf's interior, and of the sides that have these parts.
    fn keys_at(&self, place: [usize; 3], parts: &[[usize; 3]]) -> Vec<Key> {
        // For each axis and part: the bits of the lower cell and of the higher, and the seam's.
        let ends = [0, 1, 2].map(|d| {
            let (bits, own) = (&self.bits[d], place[d]);
            [0, 1, 2].map(|part| {
                let other = bits[(own + bits.len() + part - 1) & (bits.len() - 1)];
                let is_seam = own + part == 0 || own + part == bits.len() + 1;
                (bits[own].min(other), bits[own].max(other), u8::from(is_seam) << d)
            })
        });
        let key = |parts: &[usize; 3]| {
            let [x, y, z] = [0, 1, 2].map(|d| ends[d][parts[d]]);
            // With the axis of the lowest differing bits first, the cells come out ascending.
            let [a, b, c] = [x, y, z].map(|(low, high, _)| low ^ high);
            let (least, most) = (a.min(b).min(c), a.max(b).max(c));
            let steps = [least, a ^ b ^ c ^ least ^ most, most];
            let cell = |k: u32| (0..3).fold(x.0 | y.0 | z.0, |cell, at| cell ^ (steps[at] * (k >> at & 1)));
            let open = steps.iter().filter(|&&step| step == 0).count();
            Key::new(&[0, 1, 2, 3, 4, 5, 6, 7].map(|k| cell(k << open))[..8 >> open], x.2 | y.2 | z.2)
        };
        [[1; 3]].iter().chain(parts).map(key).collect()
    }
}

fn extent(boxes: &Boxes, d: usize, cell: usize) -> Extent {
    let axis = &boxes.axes[d];
    Extent {
        points: axis.points(cell..cell + 1).len(),
        shared: axis.shared(cell),
        wraps: axis.periodic && axis.cells == 1,
    }
}

fn spans(boxes: &Boxes, place: [usize; 3]) -> [Extent; 3] {
    [0, 1, 2].map(|d| extent(boxes, d, place[d]))
}

impl Leaves for BoxLeaves<'_> {
    fn keys(&self, index: usize) -> Vec<Key> {
        self.keys_at(self.boxes.place(index), &self.template(index).parts)
    }

    fn leaf(&self, index: usize) -> Leaf {
        let (boxes, place, template) = (self.boxes, self.boxes.place(index), self.template(index));
        let patch = &boxes.patches[boxes.patches.partition_point(|patch| patch.leaves.end <= index)];
        let start = |d: usize| boxes.axes[d].points(place[d]..place[d] + 1).start - patch.points[d].start;
        let corner = [0, 1, 2].map(|d| start(d) as u32);
        let extent = [0, 1, 2].map(|d| patch.points[d].len() as u32);
        let (first, components) = (patch.first_slot as u32, self.stencil.components as u32);
        // A patch that holds a whole periodic axis has its first plane once.
        let along = |d: usize, at: u32| if corner[d] + at == extent[d] { 0 } else { corner[d] + at };
        let slot = |&[x, y, z, c]: &[u32; 4]| {
            first + ((along(2, z) * extent[1] + along(1, y)) * extent[0] + along(0, x)) * components + c
        };
        let (origin, across, up) = (slot(&[0; 4]), extent[0] * components, extent[0] * extent[1] * components);
        let slots: Vec<u32> = if boxes.axes.iter().any(|axis| axis.periodic) {
            template.places.iter().map(slot).collect()
        } else {
            template.places.iter().map(|[x, y, z, c]| origin + z * up + y * across + x * components + c).collect()
        };
        let (width, values) = (self.stencil.width(), &self.stencil.values[..]);
        slots.iter().for_each(|&slot| prefetch(values.as_ptr().wrapping_add(slot as usize * width)));
        let value =
            |s: &Origin| f64::from(s.share) * values[slots[s.row as usize] as usize * width + s.offset as usize];
        Leaf { shape: template.shape.clone(), values: template.sources.iter().map(value).collect(), slots }
    }
}
