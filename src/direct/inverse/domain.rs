//! The way down through the fronts of a rank's own domain. Each thread takes those that it has factored.

use super::fronts::{Panel, rows_of};
use super::square::{Deal, Square, Workspace};
use crate::Result;
use crate::crew::Crew;
use crate::kernels::number::Number;
use crate::lists::Lists;
use std::ops::Range;
use std::sync::{Arc, Mutex};

/// Fronts are numbered in the order of their elimination. The number after the last stands for all above the domain.
pub struct Tree<'a, T> {
    /// The row in each slot, as `Domain::slot` numbers them.
    rows: &'a [u32],
    panels: Vec<Panel<'a, T>>,
    /// Each front's panels.
    fronts: Vec<Range<usize>>,
    /// Each tape's fronts. The last tape has those above the threads' subtrees.
    tapes: Vec<Range<usize>>,
    children: Lists<usize>,
    /// For each row, the first front that eliminates it or moves its equation.
    homes: Vec<u32>,
}

impl<'a, T: Number> Tree<'a, T> {
    /// The domain and its halo have `count` rows.
    pub fn new(tapes: Vec<Vec<Panel<'a, T>>>, rows: &'a [u32], count: usize) -> Self {
        let mut fronts = Vec::new();
        let mut panels = Vec::new();
        let mut ranges = Vec::new();
        let mut marks = vec![usize::MAX; count];
        for tape in tapes {
            let first = fronts.len();
            for panel in tape {
                // A panel goes on with a front if its rows are just those that the last one has left.
                let is_left = |row: u32| marks[row as usize] == fronts.len();
                let own = rows_of::<T>(panel.pivots, rows).chain(rows_of::<T>(panel.rows, rows));
                let fits = |last: &Panel<T>| last.rows.len() == panel.pivots.len() + panel.rows.len();
                if !(fronts.len() > first && panels.last().is_some_and(fits) && own.clone().all(is_left)) {
                    fronts.push(panels.len()..panels.len());
                    own.for_each(|row| marks[row as usize] = fronts.len());
                }
                panels.push(panel);
                fronts.last_mut().expect("pushed above").end = panels.len();
            }
            ranges.push(first..fronts.len());
        }

        let above = fronts.len() as u32;
        let mut homes = vec![above; count];
        let mut parents = Vec::new();
        for (number, front) in fronts.iter().enumerate().rev() {
            let update = rows_of::<T>(panels[front.end - 1].rows, rows);
            parents.push((update.map(|row| homes[row as usize]).min().unwrap_or(above) as usize, number));
            for slots in panels[front.clone()].iter().flat_map(|panel| [panel.pivots, panel.targets]) {
                rows_of::<T>(slots, rows).for_each(|row| homes[row as usize] = number as u32);
            }
        }
        let children = Lists::from_pairs(fronts.len() + 1, parents.iter().copied());
        Self { rows, panels, fronts, tapes: ranges, children, homes }
    }

    /// The rows that the domain leaves to the separators: those that it has delayed, and its halo.
    pub fn left_over(&self) -> Vec<u32> {
        let mut is_left = vec![true; self.homes.len()];
        for panel in &self.panels {
            rows_of::<T>(panel.pivots, self.rows).for_each(|row| is_left[row as usize] = false);
        }
        (0..is_left.len() as u32).filter(|&row| is_left[row as usize]).collect()
    }

    /// Z's entry for each pair of an unknown's row and an equation's that some front has, with the pair's place. `top` is Z
    /// on the rows that are left over.
    pub fn descend(
        &self,
        top: Square<T>,
        wanted: &[[u32; 2]],
        crew: &Crew,
        mut space: Workspace<T>,
    ) -> Result<Vec<(u32, T)>> {
        let home = |&[unknown, equation]: &[u32; 2]| self.homes[unknown as usize].min(self.homes[equation as usize]);
        let by_front =
            Lists::from_pairs(self.fronts.len() + 1, wanted.iter().map(|pair| home(pair) as usize).zip(0u32..));
        // A square lives until its last child has taken its part.
        let parents: Vec<Mutex<Option<Arc<Square<T>>>>> = self.fronts.iter().map(|_| Mutex::default()).collect();
        let parent_of = |front: usize| parents[front].lock().expect("no thread panics with the lock");
        let finish = |front: usize, square: Square<T>, space: &Workspace<T>, found: &mut Vec<(u32, T)>| {
            for &place in &by_front[front] {
                let [unknown, equation] = wanted[place as usize];
                found.extend(square.find(unknown, equation, space).map(|entry| (place, entry)));
            }
            let square = Arc::new(square);
            self.children[front].iter().for_each(|&child| *parent_of(child) = Some(square.clone()));
        };
        let walk = |fronts: &Range<usize>, space: &mut Workspace<T>, found: &mut Vec<(u32, T)>| {
            for front in fronts.clone().rev() {
                let panels = &self.panels[self.fronts[front].clone()];
                let mut order: Vec<u32> =
                    panels.iter().flat_map(|panel| rows_of::<T>(panel.pivots, self.rows)).collect();
                let pivots = order.len();
                order.extend(rows_of::<T>(panels[panels.len() - 1].rows, self.rows));
                let mut square = Square::new(order, pivots, Deal::ALONE, space)?;
                let parent = parent_of(front).take().expect("a parent comes before its children");
                square.inherit(&parent, space);
                drop(parent);
                square.undo(panels, self.rows, None, space)?;
                finish(front, square, space, found);
            }
            Ok(())
        };

        let (upper, lower) = self.tapes.split_last().expect("there is a tape for the upper fronts");
        let mut found = vec![Vec::new(); lower.len()];
        space.look_at(&top);
        finish(self.fronts.len(), top, &space, &mut found[0]);
        walk(upper, &mut space, &mut found[0])?;
        let Workspace { ledger, symmetry, .. } = space;
        crew.try_each(lower.iter().zip(&mut found), |(fronts, found)| {
            walk(fronts, &mut Workspace::new(ledger.clone(), symmetry, self.homes.len()), found)
        })?;
        Ok(found.concat())
    }
}
