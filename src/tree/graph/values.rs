//! Brings a matrix's values to its leaves. A leaf reads those of its own rank where they lie.

use super::leaves::{LeafLayout, LeafLayouts};
use super::origins::{ABSENT, Origins};
use crate::Result;
use crate::kernels::simd::prefetch;
use crate::matrix::Prepared;
use crate::tree::{Key, Leaf, Leaves, Placement};

/// A rank's leaves with the values of one matrix.
pub struct Filled<'a> {
    layouts: &'a LeafLayouts,
    origins: Origins,
    shares: Values<'a>,
    factors: LeafScale,
}

/// The values that places stand for, before they are scaled.
struct Values<'a> {
    own: &'a [f64],
    ghost: &'a [f64],
    /// Each is already one leaf's share.
    received: Vec<f64>,
}

enum LeafScale {
    /// For all rows, and for all columns.
    Uniform([f64; 2]),
    /// The same, but for the slots that are marked as peeled.
    Peeled([f64; 2], Vec<u8>),
    /// `Prepared::factors` for each slot.
    Slots(Vec<[f64; 2]>),
}

impl Values<'_> {
    /// One leaf's share of an entry.
    #[inline(always)]
    fn at(&self, sharers: &[u16], place: u32) -> f64 {
        let at = place as usize;
        match sharers.get(at) {
            Some(&count) => self.own.get(at).unwrap_or_else(|| &self.ghost[at - self.own.len()]) / f64::from(count),
            None if place == ABSENT => 0.0,
            None => self.received[at - sharers.len()],
        }
    }
}

impl<'a> Filled<'a> {
    /// `None` on all ranks if some entry has no leaf. Collective.
    pub fn new(
        layouts: &'a LeafLayouts,
        origins: Origins,
        prepared: &Prepared<'a>,
        placement: &Placement,
    ) -> Result<Option<Self>> {
        let matrix = prepared.matrix;
        let mut misfits = [f64::from(origins.miss_some(prepared))];
        let mut shares = Values { own: matrix.rows.own.values, ghost: matrix.rows.ghost.values, received: Vec::new() };
        let parcel = |places: &[u32]| places.iter().map(|&place| shares.at(&origins.sharers, place)).collect();
        let parcels = origins.parcels.iter().map(|(rank, places)| (*rank, parcel(places)));
        let parcels: Vec<(usize, Vec<f64>)> = matrix.comm.deliver_and_sum(parcels, &mut misfits)?;
        if misfits[0] > 0.0 {
            return Ok(None);
        }
        shares.received.reserve_exact(parcels.iter().map(|(_, parcel)| parcel.len()).sum());
        parcels.into_iter().for_each(|(_, parcel)| shares.received.extend(parcel));
        let factors = match prepared.uniform_factors() {
            Some(factors) if prepared.has_peeled() => {
                let by_row: Vec<u8> = (0..matrix.count()).map(|row| prepared.is_peeled(row).into()).collect();
                LeafScale::Peeled(factors, placement.fetch(matrix.comm, 1, &by_row)?)
            }
            Some(factors) => LeafScale::Uniform(factors),
            None => {
                let by_row: Vec<[f64; 2]> = (0..matrix.count()).map(|row| prepared.factors(row)).collect();
                LeafScale::Slots(placement.fetch(matrix.comm, 1, &by_row)?)
            }
        };
        Ok(Some(Self { layouts, origins, shares, factors }))
    }
}

impl Leaves for Filled<'_> {
    fn keys(&self, index: usize) -> Vec<Key> {
        let LeafLayouts { first, leaves, keys, .. } = self.layouts;
        let sides = leaves[index - first].clusters.iter().map(|&cluster| keys[cluster as usize].clone());
        std::iter::once(Key::new(&[index as u32], 0)).chain(sides).collect()
    }

    fn leaf(&self, index: usize) -> Leaf {
        let number = index - self.layouts.first;
        let LeafLayout { shape, slots, .. } = &self.layouts.leaves[number];
        for &place in &self.origins.places[number] {
            prefetch(self.shares.own.as_ptr().wrapping_add(place as usize));
            prefetch(self.origins.sharers.as_ptr().wrapping_add(place as usize));
        }
        let shares = self.origins.places[number].iter().map(|&place| self.shares.at(&self.origins.sharers, place));
        let own: Vec<[f64; 2]> = match &self.factors {
            LeafScale::Uniform(factors) => vec![*factors; slots.len()],
            LeafScale::Peeled(factors, marks) => {
                slots.iter().map(|&slot| if marks[slot as usize] == 0 { *factors } else { [0.0; 2] }).collect()
            }
            LeafScale::Slots(factors) => slots.iter().map(|&slot| factors[slot as usize]).collect(),
        };
        let scaled = |(share, &[i, j]): (f64, &[u32; 2])| own[i as usize][0] * share * own[j as usize][1];
        let values = shares.zip(&shape.entries).map(scaled).collect();
        Leaf { shape: shape.clone(), slots: slots.to_vec(), values }
    }
}
