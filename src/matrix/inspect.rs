//! What the entries say about a matrix: few programs declare it.

use super::scaling::{Unpeeled, Weights, unit_factor};
use super::{Distributed, Problem};
use crate::{Error, Result, random};
use std::sync::OnceLock;

/// Two numbers that agree to this, relative to their row, are equal but for rounding.
const ROUNDING: f64 = 1e-13;

/// A row is dominant if its diagonal falls short of the other entries' sum by no more than this share.
const DOMINANCE_SLACK: f64 = 1e-11;

/// A row's sum is clearly of the wrong sign beyond this share of its diagonal.
const CLEAR_DEFICIT: f64 = 1e-5;

/// A diagonal is substantial if no row's other entries sum to more than this many times its own: either as the rows are, or
/// once D A D has a unit diagonal.
const SUBSTANTIAL: f64 = 32.0;

/// A row is peeled too if eliminating it changes the others by under this share: it is a penalty on a boundary value. Its
/// right-hand side is so large that the least mixing with other rows would swamp them.
const PENALTY: f64 = 1e-14;

/// The properties of the matrix that is left once the rows that hold only their diagonal are peeled off.
pub struct Facts {
    pub diagonal: Vec<f64>,
    /// For each row that is not peeled, the sum of its other entries' magnitudes.
    pub others: Vec<f64>,
    /// For each column, 1 if its row is peeled.
    pub peeled: Vec<u8>,
    /// Peeled rows on all ranks.
    pub peeled_rows: u64,
    /// Of those, the rows that are all zero.
    pub zero_rows: u64,
    /// Present unless the diagonal is substantial.
    pub(super) weights: Option<Weights>,
    pub symmetric: bool,
    /// The sign that the whole diagonal has, if it has one.
    pub sign: Option<f64>,
    pub dominant: bool,
    /// See `SUBSTANTIAL`. A saddle point's is not, even when it is regularized.
    pub substantial: bool,
    /// Whether every entry off the diagonal has the opposite sign to it.
    pub opposed: bool,
    /// The sum of the entries off the diagonal that have its sign, over the diagonal: the mean over the rows.
    pub allied_share: f64,
    /// The share of the rows whose sum has clearly not the diagonal's sign, as a constant's is with a negative shift.
    pub deficient_share: f64,
    /// Whether any row's has, beyond rounding.
    pub has_deficit: bool,
    /// The mean binary exponent of the diagonal.
    pub exponent: i32,
    /// How far the least and the greatest of them lie from the mean.
    exponent_reach: [i32; 2],
    /// What `proves_indefinite` has found.
    is_indefinite: OnceLock<bool>,
    /// What `Setup::soft_share` has found.
    pub soft_share: OnceLock<f64>,
}

impl Facts {
    /// Reads the entries twice. Collective.
    pub fn measure(matrix: &Distributed) -> Result<Self> {
        let (diagonal, peeled) = diagonal_and_peeled(matrix, true)?;
        Self::of_rest(matrix, diagonal, peeled)
    }

    /// The facts with the penalties left in. Collective.
    pub fn with_penalties(matrix: &Distributed) -> Result<Self> {
        let (diagonal, peeled) = diagonal_and_peeled(matrix, false)?;
        Self::of_rest(matrix, diagonal, peeled)
    }

    /// The facts with those rows left in that the problem's extras need, and with a complex row's two parts alike.
    /// Collective.
    pub fn fitted(self, matrix: &Distributed, problem: &Problem) -> Result<Self> {
        let parts = 1 + usize::from(problem.complex.is_some());
        if self.peeled_rows == 0 || parts == 1 && problem.extras.interface.is_empty() && !problem.extras.keeps_pattern {
            return Ok(self);
        }
        let own = &matrix.ownership.own;
        let marks = problem.extras.marks(&(own.start / parts as u64..own.end / parts as u64));
        let mut peeled = self.peeled[..matrix.count()].to_vec();
        for (flags, is_marked) in peeled.chunks_mut(parts).zip(marks) {
            if is_marked || problem.extras.keeps_pattern || flags.contains(&0) {
                flags.fill(0);
            }
        }
        let [has_changed] = matrix.comm.any([peeled != self.peeled[..matrix.count()]])?;
        if has_changed { Self::of_rest(matrix, self.diagonal, peeled) } else { Ok(self) }
    }

    /// The facts with no row peeled. Collective.
    pub fn with_all_rows(matrix: &Distributed) -> Result<Self> {
        Self::with_peeled(matrix, vec![0; matrix.count()])
    }

    /// The power of 2, with the diagonal's sign, that brings the diagonal near +1 on average.
    pub fn unit_scale(&self) -> f64 {
        self.sign.unwrap_or(1.0) * 2f64.powi(-self.exponent)
    }

    /// The binary orders between the least entry of the diagonal and the greatest.
    pub fn exponent_range(&self) -> i32 {
        self.exponent_reach[0] + self.exponent_reach[1]
    }

    /// The farthest that a diagonal entry's exponent lies from the mean.
    pub fn exponent_spread(&self) -> i32 {
        self.exponent_reach[0].max(self.exponent_reach[1])
    }

    /// The facts with the zero rows left in, if another row has an entry in the column of one. Peeling such a row fixes
    /// its unknown, which a singular rest may need. Collective.
    pub fn with_zero_rows(&self, matrix: &Distributed) -> Result<Option<Self>> {
        let mut is_zero: Vec<u8> =
            self.diagonal.iter().zip(&self.peeled).map(|(&d, &peeled)| peeled & u8::from(d == 0.0)).collect();
        matrix.extend(&mut is_zero)?;
        let mut is_used = false;
        (0..matrix.count())
            .for_each(|row| matrix.entries(row, |column, value| is_used |= is_zero[column] == 1 && value != 0.0));
        let peeled =
            self.peeled.iter().zip(is_zero).take(matrix.count()).map(|(peeled, is_zero)| peeled - is_zero).collect();
        matrix.comm.any([is_used])?[0].then(|| Self::of_rest(matrix, self.diagonal.clone(), peeled)).transpose()
    }

    /// The facts of a surrogate, which has the same rows peeled. Collective.
    pub fn of_surrogate(&self, surrogate: &Distributed) -> Result<Self> {
        Self::with_peeled(surrogate, self.peeled[..surrogate.count()].to_vec())
    }

    /// The facts of a matrix of which these rows are to be peeled. Collective.
    pub(super) fn with_peeled(matrix: &Distributed, peeled: Vec<u8>) -> Result<Self> {
        let diagonal = |row: usize| {
            let mut d = 0.0;
            matrix.entries(row, |column, value| d += if column == row { value } else { 0.0 });
            d
        };
        Self::of_rest(matrix, (0..matrix.count()).map(diagonal).collect(), peeled)
    }

    fn of_rest(matrix: &Distributed, diagonal: Vec<f64>, mut peeled: Vec<u8>) -> Result<Self> {
        let (comm, count) = (matrix.comm, matrix.count());
        matrix.extend(&mut peeled)?;
        let kept = || (0..count).filter(|&row| peeled[row] == 0);

        let unit_factors: Vec<f64> = diagonal.iter().map(|&d| unit_factor(d)).collect();
        let mut others = vec![0.0; count];
        let [mut weak, mut slight_in_row, mut has_large, mut has_deficit] = [false; 4];
        let [mut allied_sum, mut deficient] = [0.0; 2];
        let mut skew = is_skew(matrix, &diagonal, &peeled, &unit_factors, |row, sums| {
            let d = diagonal[row].abs();
            others[row] = sums.others;
            weak |= d < sums.others * (1.0 - DOMINANCE_SLACK);
            slight_in_row |= SUBSTANTIAL * d < sums.others;
            has_large |= sums.weighted * unit_factors[row] > 2.0 * SUBSTANTIAL;
            allied_sum += if d == 0.0 { 0.0 } else { sums.allied / d };
            let row_sum = d + 2.0 * sums.allied - sums.others;
            deficient += f64::from(row_sum < -CLEAR_DEFICIT * d);
            has_deficit |= row_sum < -ROUNDING * d;
        })?;

        let [mut positive, mut negative, mut zero] = [false; 3];
        let (mut exponents, mut nonzero, mut lowest, mut highest) = (0, 0, i32::MAX, i32::MIN);
        for d in kept().map(|row| diagonal[row]) {
            (positive, negative, zero) = (positive | (d > 0.0), negative | (d < 0.0), zero | (d == 0.0));
            if d != 0.0 {
                let exponent = (d.abs().to_bits() >> 52) as i32 - 1023;
                (exponents, nonzero) = (exponents + i64::from(exponent), nonzero + 1);
                (lowest, highest) = (lowest.min(exponent), highest.max(exponent));
            }
        }
        let [positive, negative, zero, weak, slight_in_row, has_large, has_deficit] =
            comm.any([positive, negative, zero, weak, slight_in_row, has_large, has_deficit])?;
        let substantial = !(slight_in_row && (zero || has_large));
        let mut weights = None;
        if zero || !substantial {
            let found = Unpeeled { matrix, peeled: &peeled }.weights(&diagonal, has_large)?;
            skew = is_skew(matrix, &diagonal, &peeled, &found.factors[..count], |_, _| {})?;
            weights = Some(found);
        }

        let zero_rows = (0..count).filter(|&row| peeled[row] == 1 && diagonal[row] == 0.0).count();
        let counts = [exponents as f64, f64::from(nonzero), (count - kept().count()) as f64, zero_rows as f64];
        let [exponents, nonzero, peeled_rows, zero_rows] = comm.sum(counts)?;
        let [allied_sum, deficient, skew] = comm.sum([allied_sum, deficient, f64::from(skew)])?;
        let mean = (exponents / nonzero.max(1.0)).round();
        let reach = comm.max([mean - f64::from(lowest), f64::from(highest) - mean])?;
        Ok(Self {
            diagonal,
            others,
            peeled,
            peeled_rows: peeled_rows as u64,
            zero_rows: zero_rows as u64,
            weights,
            symmetric: skew == 0.0,
            sign: (!(zero || positive && negative)).then_some(if negative { -1.0 } else { 1.0 }),
            dominant: !weak,
            substantial,
            opposed: allied_sum == 0.0,
            allied_share: allied_sum / nonzero.max(1.0),
            deficient_share: deficient / nonzero.max(1.0),
            has_deficit,
            exponent: mean as i32,
            exponent_reach: reach.map(|reach| reach.max(0.0) as i32),
            is_indefinite: OnceLock::new(),
            soft_share: OnceLock::new(),
        })
    }

    /// The variance of the eigenvalues once the diagonal is 1, from a sample of the rows. If a share s of them is near 0,
    /// it is at least s / (1 − s). The diagonal has no zeros. Collective.
    pub fn spectral_variance(&self, matrix: &Distributed) -> Result<f64> {
        let (mut squares, mut rows) = (0.0, 0.0);
        for row in matrix.sample_rows().filter(|&row| self.peeled[row] == 0) {
            rows += 1.0;
            matrix.entries(row, |column, value| {
                if column != row && self.peeled[column] == 0 {
                    let other = self.diagonal.get(column).unwrap_or(&self.diagonal[row]);
                    squares += value / self.diagonal[row] * value / other;
                }
            });
        }
        let [squares, rows] = matrix.comm.sum([squares, rows])?;
        Ok(squares / f64::max(rows, 1.0))
    }

    /// Whether the matrix is dominant, and a path leads from every row to one that is strictly so. It is then nonsingular.
    /// `false` proves nothing. Collective.
    pub fn proves_nonsingular(&self, matrix: &Distributed) -> Result<bool> {
        const MOST_SWEEPS: usize = 64;
        let is_strict = |row: usize| self.others[row] < self.diagonal[row].abs() * (1.0 - DOMINANCE_SLACK);
        let mut reached: Vec<u8> =
            (0..matrix.count()).map(|row| u8::from(self.peeled[row] == 0 && is_strict(row))).collect();
        let mut open: Vec<usize> =
            (0..matrix.count()).filter(|&row| self.peeled[row] == 0 && reached[row] == 0).collect();
        for _ in (0..MOST_SWEEPS).take_while(|_| self.dominant) {
            matrix.extend(&mut reached)?;
            let before = open.len();
            open.retain(|&row| {
                let mut is_reached = 0;
                matrix.entries(row, |column, value| is_reached |= reached[column] & u8::from(value != 0.0));
                reached[row] = is_reached;
                is_reached == 0
            });
            open.reverse();
            let [is_open, has_spread] = matrix.comm.any([!open.is_empty(), open.len() < before])?;
            if !is_open || !has_spread {
                return Ok(!is_open);
            }
        }
        Ok(false)
    }

    /// Looks for a smooth x with xᵀA x of the wrong sign, which spares a Cholesky factorization that would fail near
    /// the root. Jacobi's iteration finds one quickly for a shifted Laplacian. `false` proves nothing. Collective.
    pub fn proves_indefinite(&self, matrix: &Distributed) -> Result<bool> {
        if let Some(&known) = self.is_indefinite.get() {
            return Ok(known);
        }
        let looks_shifted = !self.dominant && (self.opposed || self.deficient_share > 0.5);
        let found = looks_shifted && self.finds_negative_energy(matrix)?;
        Ok(*self.is_indefinite.get_or_init(|| found))
    }

    fn finds_negative_energy(&self, matrix: &Distributed) -> Result<bool> {
        let mut x: Vec<f64> = self.peeled[..matrix.count()].iter().map(|&peeled| f64::from(1 - peeled)).collect();
        for _ in 0..8 {
            let product = matrix.multiply(x.clone())?;
            let (mut energy, mut size) = (0.0, 0.0);
            for row in (0..matrix.count()).filter(|&row| self.peeled[row] == 0) {
                energy += x[row] * product[row];
                size += x[row] * x[row] * self.diagonal[row];
                // High-order elements need this damping.
                let d = self.diagonal[row];
                x[row] -= product[row] / d.abs().max((d.abs() + self.others[row]) / 2.0).copysign(d);
            }
            let [energy, size] = matrix.comm.sum([energy, size])?;
            if energy / size < -1e-10 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Sums over a row's entries off the diagonal and outside the peeled columns.
struct RowSums {
    /// Of their magnitudes.
    others: f64,
    /// Of the magnitudes of those with the diagonal's sign.
    allied: f64,
    /// Of their magnitudes times their columns' weights, and times random numbers from 1 to 2.
    weighted: f64,
}

/// Whether some row of this rank differs from its column, as A x does from Aᵀ x for a random x. Its entries follow the
/// `weights`, so that no row's units hide another's asymmetry. Each row that is not peeled goes to `take`. Collective.
#[inline(always)]
fn is_skew(
    matrix: &Distributed,
    diagonal: &[f64],
    peeled: &[u8],
    weights: &[f64],
    mut take: impl FnMut(usize, RowSums),
) -> Result<bool> {
    let kept = || (0..matrix.count()).filter(|&row| peeled[row] == 0);
    let mut x: Vec<f64> = Vec::with_capacity(matrix.columns());
    x.extend(weights.iter().enumerate().map(|(row, weight)| weight * (1.0 + random::uniform(matrix.global(row), 0))));
    matrix.extend(&mut x)?;
    let (mut differences, mut sizes) = (vec![0.0; matrix.columns()], vec![0.0; matrix.count()]);
    for row in kept() {
        let (own, sign) = (x[row], diagonal[row].signum());
        let [mut product, mut weighted, mut others, mut signed] = [0.0; 4];
        let (x, peeled, differences) = (&x[..], &peeled[..x.len()], &mut differences[..x.len()]);
        matrix.entries(row, |column, value| {
            let value = if column != row && peeled[column] == 0 { value } else { 0.0 };
            product += value * x[column];
            weighted += value.abs() * x[column];
            others += value.abs();
            signed += value.abs() + sign * value;
            differences[column] -= value * own;
        });
        differences[row] += product;
        sizes[row] = weighted + diagonal[row].abs() * own;
        take(row, RowSums { others, allied: 0.5 * signed, weighted });
    }
    matrix.fold(&mut differences, |a, b| a + b)?;
    Ok(kept().any(|row| differences[row].abs() > ROUNDING * sizes[row]))
}

/// Also refuses entries that are not finite.
fn diagonal_and_peeled(matrix: &Distributed, peels_penalties: bool) -> Result<(Vec<f64>, Vec<u8>)> {
    let (mut diagonal, mut peeled) = (vec![0.0; matrix.count()], vec![0; matrix.count()]);
    let mut penalized = Vec::new();
    for row in 0..matrix.count() {
        let (mut d, mut off) = (0.0, 0.0);
        matrix.entries(row, |column, value| if column == row { d += value } else { off += value.abs() });
        if !(d.abs() + off).is_finite() {
            let mut cause = "entries whose sum overflows".to_string();
            matrix.entries(row, |column, value| {
                if !value.is_finite() {
                    cause =
                        format!("{} in column {}", if value.is_nan() { "NaN" } else { "Inf" }, matrix.number(column));
                }
            });
            let message = format!("row {} of the matrix holds {cause}; check its assembly", matrix.number(row));
            return Err(Error::of_matrix(message));
        }
        (diagonal[row], peeled[row]) = (d, u8::from(off == 0.0));
        penalized.extend((off > 0.0 && off <= PENALTY * d.abs()).then_some(row));
    }
    if peels_penalties && matrix.comm.any([!penalized.is_empty()])? == [true] {
        let couplings = couplings_beside_unit_diagonal(matrix, &diagonal)?;
        for row in penalized {
            peeled[row] = u8::from(couplings[row] <= PENALTY.sqrt());
        }
    }
    Ok((diagonal, peeled))
}

/// For each row, the sum of the magnitudes in it and in its column once D A D has a unit diagonal. A row may look like a
/// penalty by its units alone, and then this tells. Beside a missing diagonal the sum is infinite. Collective.
fn couplings_beside_unit_diagonal(matrix: &Distributed, diagonal: &[f64]) -> Result<Vec<f64>> {
    let mut weights: Vec<f64> = diagonal.iter().map(|d| d.abs().sqrt().recip()).collect();
    matrix.extend(&mut weights)?;
    let mut sums = vec![0.0; matrix.columns()];
    for row in 0..matrix.count() {
        matrix.entries(row, |column, value| {
            if column != row && value != 0.0 {
                let size = weights[row] * value.abs() * weights[column];
                sums[row] += size;
                sums[column] += size;
            }
        });
    }
    matrix.fold(&mut sums, |a, b| a + b)?;
    Ok(sums)
}
