//! The order of the work in a front whose panels are tiled. `tiles` has the mathematics.

use super::tiles::{Factors, Source, Tile, TileSpace, TiledPanel, update_strip};
use super::{FrontalMatrix, SKETCH, Strip};
use crate::Result;
use crate::crew::Crew;
use crate::dense::panel::{Pivots, Symmetry};
use crate::dense::{Ledger, count_flops, take_flops};
use crate::kernels::flush::FlushToZero;
use crate::kernels::number::Number;
use crate::kernels::registers::Real;
use std::sync::{Arc, Mutex, OnceLock};

/// A front is tiled from this many rows, and this many candidates. Under those its tiles are too near each other to be cut.
const LEAST_ROWS: usize = 800;
const LEAST_CANDIDATES: usize = 32;

/// If a front's first panel keeps over this share of its tiles' entries, only fronts that are larger by the factor are
/// tried from then on.
const MOST_KEPT: f64 = 0.85;
const GROWTH: f64 = 1.3;

/// The panels that update a front together.
const BATCH: usize = 8;

/// A tolerance under this many units of rounding leaves a panel's tiles dense.
const LEAST_TOLERANCE: f64 = 16.0;

/// A term that an update leaves out is under this share of a cut's error, since many add up in one entry. It is an error in
/// the matrix itself, so it is also under the second share of the tolerance times the modes' energy, 1 / `softness`.
const NEGLIGIBLE: [f64; 2] = [0.01, 0.5];

/// The tiled panels of one front that have not updated all its strips.
pub struct Backlog<T: Number> {
    tolerance: f64,
    /// Of a front that is tiled.
    least_rows: usize,
    pub panels: Vec<TiledPanel<T>>,
    /// One for each thread.
    spaces: Vec<TileSpace<T>>,
}

impl<T: Number> Backlog<T> {
    /// With the tolerance 0 no front is tiled.
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, least_rows: LEAST_ROWS, panels: Vec::new(), spaces: Vec::new() }
    }

    pub fn takes(&self, front: &FrontalMatrix<T>) -> bool {
        self.tolerance > 0.0 && front.candidates >= LEAST_CANDIDATES && front.size() >= self.least_rows
    }

    pub fn is_full(&self) -> bool {
        self.panels.len() >= BATCH
    }

    /// Cuts a panel, whose `halves` start at its first pivot's row.
    pub fn push(
        &mut self,
        front: &FrontalMatrix<T>,
        (halves, stride): ([&[T]; 2], usize),
        pivots: &Pivots,
        symmetry: Symmetry,
        ledger: &Arc<Ledger>,
        crew: Option<&Crew>,
    ) -> Result<()> {
        let sketch = front.size()..front.size() + SKETCH;
        let softness = softness(&halves[0][sketch.start - front.eliminated..], stride, pivots.count);
        let tolerance = self.tolerance / softness.sqrt();
        let ranges =
            std::iter::once(sketch.clone()).chain(front.strips.iter().rev().map(|strip| strip.columns.clone()));
        let mut tiles: Vec<_> = ranges.map(|rows| (rows, None)).collect();
        share(crew, &mut self.spaces, tiles.iter_mut(), |(rows, tile), space| {
            let mut factors = |half: usize| {
                let entries = &halves[half][rows.start - front.eliminated..];
                let source = Source { entries, stride, rows: rows.len(), cols: pivots.count };
                let factors = if *rows == sketch || tolerance < LEAST_TOLERANCE * T::Part::EPSILON {
                    Factors::dense(source, ledger)
                } else {
                    Factors::cut(source, tolerance, ledger, space)
                };
                factors.map(Arc::new)
            };
            let lower = factors(0)?;
            let upper = if front.halves == 1 { lower.upper(pivots, symmetry, ledger)? } else { factors(1)? };
            *tile = Some(Tile { rows: rows.clone(), halves: [lower, upper] });
            Ok(())
        })?;
        let tiles: Vec<_> = tiles.into_iter().filter_map(|(_, tile)| tile).collect();
        let kept: usize = tiles.iter().map(|tile| tile.halves[0].kept(tile.rows.len(), pivots.count)).sum();
        let whole: usize = tiles.iter().map(|tile| tile.rows.len() * pivots.count).sum();
        if front.eliminated == 0 && kept as f64 > MOST_KEPT * whole as f64 {
            self.least_rows = (GROWTH * front.size() as f64) as usize;
        }
        let negligible = (NEGLIGIBLE[0] * tolerance).min(NEGLIGIBLE[1] * self.tolerance / softness) as f32;
        self.panels.push(TiledPanel { pivots: pivots.count, negligible, tiles });
        Ok(())
    }

    /// Updates the front's first `count` strips, as far as this rank holds them.
    pub fn update(
        &mut self,
        front: &mut FrontalMatrix<T>,
        count: usize,
        ledger: &Arc<Ledger>,
        crew: Option<&Crew>,
    ) -> Result<()> {
        let (panels, halves) = (&self.panels[..], front.halves);
        let places = (1..=front.strips.len()).rev();
        let held = front.strips.iter_mut().zip(places).take(count).filter(|(strip, _)| strip.is_held());
        share(crew.filter(|_| count > 1), &mut self.spaces, held, |(strip, place): (&mut Strip<T>, usize), space| {
            let (length, stride) = (strip.half_length(), strip.stride);
            for (half, entries) in strip.entries_mut().chunks_mut(length).enumerate().take(halves) {
                update_strip(panels, place, half, (entries, stride), ledger, space)?;
            }
            Ok(())
        })
    }
}

/// The mean of ‖v‖² / |vᵀA v| over the vectors v that a panel's pivots stand for, and at least 1. It is the mean square of
/// the sketch's entries. An error in a tile weighs more the softer the modes are, so the tolerance follows this.
fn softness<T: Number>(sketch: &[T], stride: usize, pivots: usize) -> f64 {
    let entries = sketch.chunks(stride).take(pivots).flat_map(|column| &column[..SKETCH]);
    (entries.map(|entry| entry.modulus().powi(2)).sum::<f64>() / (SKETCH * pivots) as f64).max(1.0)
}

/// Deals the items out to the threads as they become free, and counts all their flops on this one.
fn share<I: Send, S: Send + Default>(
    crew: Option<&Crew>,
    spaces: &mut Vec<S>,
    mut items: impl Iterator<Item = I> + Send,
    work: impl Fn(I, &mut S) -> Result<()> + Sync,
) -> Result<()> {
    let threads = crew.map_or(1, Crew::threads);
    spaces.resize_with(spaces.len().max(threads), S::default);
    let Some(crew) = crew.filter(|_| threads > 1) else { return items.try_for_each(|item| work(item, &mut spaces[0])) };
    let (queue, earlier) = (Mutex::new(items), take_flops());
    let flops: Vec<OnceLock<f64>> = vec![OnceLock::new(); threads];
    let result = crew.try_each(spaces.iter_mut().zip(&flops), |(space, flops)| {
        let _flush = FlushToZero::start();
        take_flops();
        std::iter::from_fn(|| queue.lock().ok()?.next()).try_for_each(|item| work(item, space))?;
        flops.get_or_init(take_flops);
        Ok(())
    });
    count_flops(earlier + flops.iter().filter_map(OnceLock::get).sum::<f64>());
    result
}
