//! P, whose columns are the smooth vectors on each aggregate.

use super::{Aggregates, Fine, Nodes};
use crate::dense::truncate::dot;
use crate::matrix::{Distributed, Problem};
use crate::{Result, random};

/// A vector depends on those before it if no more than this share of its length is left beside them.
const DEPENDENT: f64 = 1e-7;

/// The near-null vectors that do not depend on earlier ones. Empty if constants per component would do. Collective.
pub fn smooth_vectors<'a>(problem: &'a Problem, matrix: &Distributed, nodes: Nodes) -> Result<Vec<&'a [f64]>> {
    if problem.near_null.is_empty() {
        return Ok(Vec::new());
    }
    // Adds the part of a vector that is new to an orthonormal basis, and tells whether there is one.
    let extend = |basis: &mut Vec<Vec<f64>>, mut vector: Vec<f64>| -> Result<bool> {
        let [before] = matrix.comm.sum([dot(&vector, &vector)])?;
        for unit in basis.iter() {
            let [weight] = matrix.comm.sum([dot(unit, &vector)])?;
            vector.iter_mut().zip(unit).for_each(|(entry, unit)| *entry -= weight * unit);
        }
        let [after] = matrix.comm.sum([dot(&vector, &vector)])?;
        let is_new = after > DEPENDENT * DEPENDENT * before;
        if is_new {
            let shrink = after.sqrt().recip();
            vector.iter_mut().for_each(|entry| *entry *= shrink);
            basis.push(vector);
        }
        Ok(is_new)
    };
    let (mut basis, mut independent) = (Vec::new(), Vec::new());
    for vector in &problem.near_null {
        if extend(&mut basis, vector.clone())? {
            independent.push(&vector[..]);
        }
    }
    if independent.len() <= nodes.components {
        for component in 0..nodes.components {
            extend(
                &mut basis,
                (0..matrix.count()).map(|row| f64::from(nodes.component_of(row) == component)).collect(),
            )?;
        }
        if basis.len() == nodes.components {
            independent.clear();
        }
    }
    Ok(independent)
}

/// One rank's rows of P.
pub struct Prolongation {
    /// The coarse rows of one aggregate.
    pub(super) width: usize,
    pub(super) coarse_rows: usize,
    /// Each row's coarse one; with `values`, the first of its aggregate's. It is `coarse_rows` if there is none.
    pub(super) targets: Vec<u32>,
    /// `width` entries for each row. Empty if P has a 1 in each row.
    pub(super) values: Vec<f64>,
    /// Each smooth vector as the coarse vector that P takes to it. Empty with `values`.
    pub(super) coarse_vectors: Vec<Vec<f64>>,
    /// Those with which the coarse matrix was made, if any.
    row_factors: Option<Vec<f64>>,
}

impl Prolongation {
    /// Takes the `smooth_vectors`.
    pub fn new(fine: &Fine, aggregates: &Aggregates, vectors: &[&[f64]]) -> Self {
        let (nodes, count) = (fine.nodes, fine.matrix.count());
        let width = if vectors.is_empty() { nodes.components } else { vectors.len() };
        let coarse_rows = width * aggregates.count();
        let mut targets = vec![coarse_rows as u32; count];
        let step = usize::from(vectors.is_empty());
        for aggregate in 0..aggregates.count() {
            for &node in &aggregates.members[aggregate] {
                let first = node as usize * nodes.components;
                for row in nodes.rows_of(node as usize).filter(|&row| fine.facts.peeled[row] == 0) {
                    targets[row] = (aggregate * width + step * (row + nodes.skipped - first)) as u32;
                }
            }
        }
        let row_factors = fine.symmetrizer.map(|factors| factors[..count].to_vec());
        let row_factors = row_factors.filter(|factors| factors.iter().any(|&factor| factor != 1.0));
        let mut this =
            Self { width, coarse_rows, targets, values: Vec::new(), coarse_vectors: Vec::new(), row_factors };
        if !vectors.is_empty() {
            this.orthogonalize(fine, aggregates, vectors);
        }
        this
    }

    /// Gram and Schmidt's process on each aggregate, in the norm of the diagonal. The columns keep the length of a constant,
    /// and one that depends on the others becomes zero.
    fn orthogonalize(&mut self, fine: &Fine, aggregates: &Aggregates, vectors: &[&[f64]]) {
        let width = self.width;
        self.values = vec![0.0; width * self.targets.len()];
        self.coarse_vectors = vec![vec![0.0; self.coarse_rows]; width];
        let (mut rows, mut roots, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        for aggregate in 0..aggregates.count() {
            rows.clear();
            let all = aggregates.members[aggregate].iter().flat_map(|&node| fine.nodes.rows_of(node as usize));
            rows.extend(all.filter(|&row| fine.facts.peeled[row] == 0));
            roots.clear();
            roots.extend(rows.iter().map(|&row| (fine.factor(row) * fine.facts.diagonal[row]).abs().sqrt()));
            let (height, mass) = (rows.len(), dot(&roots, &roots));
            columns.clear();
            for (k, vector) in vectors.iter().enumerate() {
                columns.extend(rows.iter().zip(&roots).map(|(&row, root)| root * vector[row]));
                let (earlier, column) = columns.split_at_mut(k * height);
                let before = dot(column, column);
                let weights = &mut self.coarse_vectors[k][aggregate * width..][..width];
                // A rotation about a far point is nearly a translation, so once is not enough.
                for (at, unit) in (0..2).flat_map(|_| earlier.chunks(height.max(1)).enumerate()) {
                    let weight = dot(unit, column) / mass;
                    column.iter_mut().zip(unit).for_each(|(entry, unit)| *entry -= weight * unit);
                    weights[at] += weight;
                }
                let after = dot(column, column);
                weights[k] = if after > DEPENDENT * DEPENDENT * before { (after / mass).sqrt() } else { 0.0 };
                let shrink = if weights[k] > 0.0 { weights[k].recip() } else { 0.0 };
                for ((entry, &row), root) in column.iter_mut().zip(&rows).zip(&roots) {
                    *entry *= shrink;
                    self.values[row * width + k] = *entry / root;
                }
            }
        }
    }

    pub fn coarse_rows(&self) -> usize {
        self.coarse_rows
    }

    /// The length that a coarse vector must have, with room for the rows that have no aggregate.
    pub fn coarse_room(&self) -> usize {
        self.coarse_rows + self.width
    }

    /// coarse = Pᵀ fine, where the fine vector is first multiplied by the rows' factors if it `is_scaled`.
    pub fn restrict(&self, fine: &[f64], is_scaled: bool, coarse: &mut [f64]) {
        coarse[..self.coarse_room()].fill(0.0);
        match &self.row_factors {
            Some(factors) if is_scaled => {
                self.add_transposed(fine.iter().zip(factors).map(|(x, factor)| x * factor), coarse)
            }
            _ => self.add_transposed(fine.iter().copied(), coarse),
        }
    }

    #[inline(always)]
    fn add_transposed(&self, fine: impl Iterator<Item = f64>, coarse: &mut [f64]) {
        let rows = self.targets.iter().zip(fine);
        if self.values.is_empty() {
            return rows.for_each(|(&target, x)| coarse[target as usize] += x);
        }
        with_width(
            self.width,
            #[inline(always)]
            |width| {
                for ((&target, x), values) in rows.zip(self.values.chunks_exact(width)) {
                    coarse[target as usize..][..width]
                        .iter_mut()
                        .zip(values)
                        .for_each(|(sum, value)| *sum += value * x);
                }
            },
        );
    }

    /// The transpose of `restrict`. The coarse vector is zero beyond its rows.
    pub fn prolong(&self, coarse: &[f64], is_scaled: bool, fine: &mut [f64]) {
        self.multiply(coarse, fine);
        if let Some(factors) = self.row_factors.as_ref().filter(|_| is_scaled) {
            fine.iter_mut().zip(factors).for_each(|(x, factor)| *x *= factor);
        }
    }

    fn multiply(&self, coarse: &[f64], fine: &mut [f64]) {
        let rows = self.targets.iter().zip(fine);
        if self.values.is_empty() {
            return rows.for_each(|(&target, x)| *x = coarse[target as usize]);
        }
        with_width(
            self.width,
            #[inline(always)]
            |width| {
                for ((&target, x), values) in rows.zip(self.values.chunks_exact(width)) {
                    *x = coarse[target as usize..][..width].iter().zip(values).map(|(x, value)| x * value).sum();
                }
            },
        );
    }

    /// Noise with the diagonal for its covariance, less its part along the aggregates' smooth vectors. That is about the
    /// covariance that the two-level method has on the modes which the aggregates miss. It is divided by the rows' factors.
    pub fn rough_noise(&self, fine: &Fine) -> Vec<f64> {
        let masses: Vec<f64> = (0..self.targets.len())
            .map(|row| f64::from(1 - fine.facts.peeled[row]) * (fine.factor(row) * fine.facts.diagonal[row]).abs())
            .collect();
        let noise = |(row, mass): (usize, &f64)| mass.sqrt() * random::unit(fine.matrix.number(row), 12);
        let mut noise: Vec<f64> = masses.iter().enumerate().map(noise).collect();
        // The columns of an aggregate are orthogonal, and each has the mass of the rows that lead to it.
        let (mut weights, mut lengths) = (vec![0.0; self.coarse_room()], vec![0.0; self.coarse_room()]);
        self.restrict(&noise, false, &mut weights);
        self.targets.iter().zip(&masses).for_each(|(&target, mass)| lengths[target as usize] += mass);
        for (row, weight) in weights.iter_mut().enumerate() {
            let length = lengths[if self.values.is_empty() { row } else { row - row % self.width }];
            *weight = if row < self.coarse_rows && length > 0.0 { *weight / length } else { 0.0 };
        }
        let mut smooth = vec![0.0; noise.len()];
        self.multiply(&weights, &mut smooth);
        for (row, entry) in noise.iter_mut().enumerate() {
            *entry = (*entry - masses[row] * smooth[row]) / fine.factor(row);
        }
        noise
    }

    /// In a restriction and a prolongation.
    pub fn flops(&self) -> f64 {
        (self.targets.len() + 4 * self.values.len()) as f64
    }

    pub fn bytes(&self) -> usize {
        4 * self.targets.len() + 8 * (self.values.len() + self.row_factors.as_ref().map_or(0, Vec::len))
    }
}

/// Calls `work` with the width, which is a constant for the rigid modes of the plane and of space.
#[inline(always)]
pub(super) fn with_width<T>(width: usize, work: impl FnOnce(usize) -> T) -> T {
    match width {
        3 => work(3),
        6 => work(6),
        _ => work(width),
    }
}
