//! Powers of 2 for the rows and the columns, which bring a matrix's entries near 1 whatever its units are.
//!
//! A rule is *covariant* if a change of units changes the factors alone, and leaves the scaled matrix as it was.

use super::Distributed;
use crate::Result;

/// Beside unit diagonals, an entry above this shows that one of the two is slight. A definite matrix has none above 2.
const LARGE: f64 = 8.0;

/// A scaled entry under this share of its row's largest is no partner in a 2×2 pivot.
const LEAST_PARTNER: f64 = 1.0 / 32.0;

/// The binary exponent at which a factor is cut off, so that no scaled entry overflows on its way.
const WIDEST_EXPONENT: f64 = 450.0;

/// The power of 2 that is nearest to a positive number.
pub fn power_near(value: f64) -> f64 {
    f64::from_bits((value * std::f64::consts::SQRT_2).to_bits() >> 52 << 52)
}

/// The factor that scales a row and column with this diagonal entry to about 1, or 0 if there is none.
pub fn unit_factor(diagonal: f64) -> f64 {
    if diagonal == 0.0 { 0.0 } else { power_near(diagonal.abs().sqrt().recip()) }
}

/// A matrix without its peeled rows and columns. Every method is collective.
#[derive(Clone, Copy)]
pub struct Unpeeled<'a> {
    pub matrix: &'a Distributed<'a>,
    /// For each column, 1 if it is peeled.
    pub peeled: &'a [u8],
}

/// One factor for each row and its column, extended by the ghosts.
#[derive(Clone)]
pub struct Weights {
    pub factors: Vec<f64>,
    /// Whether they are covariant under D A D.
    pub is_covariant: bool,
}

/// The factors of the rows, and those of the columns, which are extended by the ghosts.
pub struct Sides {
    pub left: Vec<f64>,
    pub right: Vec<f64>,
}

impl Unpeeled<'_> {
    fn rows(self) -> impl Iterator<Item = usize> + Clone {
        (0..self.matrix.count()).filter(move |&row| self.peeled[row] == 0)
    }

    /// Visits a row's entries as (column, magnitude), where that of a peeled column is 0.
    #[inline(always)]
    fn sizes(self, row: usize, mut visit: impl FnMut(usize, f64)) {
        self.matrix
            .entries(row, |column, value| visit(column, if self.peeled[column] == 0 { value.abs() } else { 0.0 }));
    }

    /// A row's largest entry once the columns are scaled.
    fn largest_in_row(self, row: usize, factors: &[f64]) -> f64 {
        let mut largest = 0.0;
        self.sizes(row, |column, size| {
            // `f64::max` would pay for NaN.
            largest = if size * factors[column] > largest { size * factors[column] } else { largest };
        });
        largest
    }

    /// The rows whose diagonal is slight, given the factors of a unit diagonal. Either end of a large entry could be
    /// called so. It is the one with more of those, as a pressure has more velocities than a velocity has pressures.
    fn slight_rows(self, factors: &[f64]) -> Result<Vec<usize>> {
        let matrix = self.matrix;
        let is_large = |row: usize, column: usize, size: f64| factors[row] * size * factors[column] > LARGE;
        let mut counts = vec![0u32; matrix.count()];
        for row in self.rows() {
            self.sizes(row, |column, size| counts[row] += u32::from(is_large(row, column, size)));
        }
        matrix.extend(&mut counts)?;
        let key = |column: usize| (counts[column], matrix.number(column));
        let yields = |&row: &usize| {
            let mut yields = false;
            self.sizes(row, |column, size| yields |= is_large(row, column, size) && key(column) < key(row));
            yields
        };
        Ok(self.rows().filter(|&row| counts[row] > 0).filter(yields).collect())
    }

    /// Gives the matrix a unit diagonal. A row whose diagonal is missing or slight, as a constraint's is, gets a largest
    /// entry near 1 instead. Only a matrix that `has_large` entries beside that diagonal is searched for slight ones.
    pub fn weights(self, diagonal: &[f64], has_large: bool) -> Result<Weights> {
        let matrix = self.matrix;
        let mut factors: Vec<f64> = diagonal.iter().map(|&d| unit_factor(d)).collect();
        matrix.extend(&mut factors)?;
        let mut constraints = if has_large { self.slight_rows(&factors)? } else { Vec::new() };
        constraints.extend(self.rows().filter(|&row| diagonal[row] == 0.0));
        constraints.iter().for_each(|&row| factors[row] = 0.0);

        // The constraints follow the other rows, and then each other. Along a longer chain the factors would drift apart.
        let mut open = constraints.clone();
        for _ in 0..2 {
            matrix.extend(&mut factors)?;
            let largest: Vec<f64> = open.iter().map(|&row| self.largest_in_row(row, &factors)).collect();
            for (&row, largest) in open.iter().zip(largest).filter(|&(_, largest)| largest > 0.0) {
                let most = if diagonal[row] == 0.0 { f64::INFINITY } else { unit_factor(diagonal[row]) };
                factors[row] = power_near(largest.recip()).min(most);
            }
            open.retain(|&row| factors[row] == 0.0);
        }
        let (ones, mut is_guessed) = (vec![1.0; if open.is_empty() { 0 } else { matrix.columns() }], false);
        for row in open {
            let size = if diagonal[row] == 0.0 { self.largest_in_row(row, &ones) } else { diagonal[row] };
            is_guessed |= diagonal[row] == 0.0 && size > 0.0;
            factors[row] = if size == 0.0 { 1.0 } else { unit_factor(size) };
        }

        // Ruiz's iteration settles the entries between constraints.
        for round in 0.. {
            matrix.extend(&mut factors)?;
            let sizes: Vec<f64> =
                constraints.iter().map(|&row| factors[row] * self.largest_in_row(row, &factors)).collect();
            let is_off = |size: &f64| *size > 0.0 && !(0.2..=5.0).contains(size);
            if round == 16 || matrix.comm.any([sizes.iter().any(is_off)])? == [false] {
                break;
            }
            for (&row, size) in constraints.iter().zip(sizes).filter(|&(_, size)| size > 0.0) {
                factors[row] *= unit_factor(size);
            }
        }
        Ok(Weights { factors, is_covariant: matrix.comm.any([is_guessed])? == [false] })
    }

    /// The largest scaled entry of each row and of each column.
    pub fn largest(self, Sides { left, right }: &Sides) -> Result<[Vec<f64>; 2]> {
        let mut rows = vec![0.0f64; self.matrix.count()];
        let mut columns = vec![0.0f64; self.matrix.columns()];
        for row in self.rows() {
            let mut largest = 0.0;
            self.sizes(row, |column, size| {
                let size = left[row] * size * right[column];
                for most in [&mut largest, &mut columns[column]] {
                    *most = if size > *most { size } else { *most };
                }
            });
            rows[row] = largest;
        }
        self.matrix.fold(&mut columns, f64::max)?;
        Ok([rows, columns])
    }

    /// Ruiz's iteration, until each row and column has a largest entry near 1. Returns the steps that it took.
    pub fn equilibrate(self, sides: &mut Sides) -> Result<usize> {
        const MOST_STEPS: usize = 12;
        for steps in 0..MOST_STEPS {
            let [rows, columns] = self.largest(sides)?;
            let is_off = |&size: &f64| size > 0.0 && !(0.25..=4.0).contains(&size);
            if self.matrix.comm.any([rows.iter().chain(&columns).any(is_off)])? == [false] {
                return Ok(steps);
            }
            for (factor, size) in sides.left.iter_mut().zip(rows).chain(sides.right.iter_mut().zip(columns)) {
                *factor *= if size > 0.0 { unit_factor(size) } else { 1.0 };
            }
            self.matrix.extend(&mut sides.right)?;
        }
        Ok(MOST_STEPS)
    }

    /// Sums a function of the nonzero entries over each row, and then over each column.
    fn sums(self, term: impl Fn(usize, usize, f64) -> f64) -> Result<Vec<f64>> {
        let (mut rows, mut columns) = (vec![0.0; self.matrix.count()], vec![0.0; self.matrix.columns()]);
        for row in self.rows() {
            let mut sum = 0.0;
            self.sizes(row, |column, size| {
                let term = if size > 0.0 { term(row, column, size) } else { 0.0 };
                sum += term;
                columns[column] += term;
            });
            rows[row] = sum;
        }
        self.matrix.fold(&mut columns, |a, b| a + b)?;
        Ok([rows, columns].concat())
    }

    /// Curtis and Reid's factors, which minimize the sum of the scaled entries' squared logarithms. They are covariant
    /// under D₁ A D₂, as far as `most_steps` of conjugate gradients find them.
    pub fn least_squares(self, most_steps: usize) -> Result<Sides> {
        let (matrix, count) = (self.matrix, self.matrix.count());
        let dot = |x: &[f64], y: &[f64]| matrix.comm.sum([x.iter().zip(y).map(|(x, y)| x * y).sum()]).map(|[sum]| sum);

        let lengths = self.sums(|_, _, _| 1.0)?;
        let means = |sums: &[f64]| -> Vec<f64> { sums.iter().zip(&lengths).map(|(sum, n)| sum / n.max(1.0)).collect() };
        let mut exponents = vec![0.0; 2 * count];
        let mut residual = self.sums(|_, _, size| -size.log2())?;
        let mut direction = means(&residual);
        let mut energy = dot(&residual, &direction)?;
        for _ in 0..most_steps {
            // A drift of one binary order along a chain of N rows leaves about N⁻³.
            if energy <= 1e-12 {
                break;
            }
            let mut of_columns = direction[count..].to_vec();
            matrix.extend(&mut of_columns)?;
            let image = self.sums(|row, column, _| direction[row] + of_columns[column])?;
            let step = energy / dot(&direction, &image)?;
            exponents.iter_mut().zip(&direction).for_each(|(exponent, direction)| *exponent += step * direction);
            residual.iter_mut().zip(image).for_each(|(entry, image)| *entry -= step * image);
            let next = means(&residual);
            let previous = std::mem::replace(&mut energy, dot(&residual, &next)?);
            direction.iter_mut().zip(next).for_each(|(entry, next)| *entry = next + energy / previous * *entry);
        }
        let power = |exponent: &f64| exponent.round().clamp(-WIDEST_EXPONENT, WIDEST_EXPONENT).exp2();
        let mut right: Vec<f64> = exponents[count..].iter().map(power).collect();
        matrix.extend(&mut right)?;
        Ok(Sides { left: exponents[..count].iter().map(power).collect(), right })
    }

    /// Whether each row whose scaled diagonal is small can have a column of its own with a large entry. If not, two such
    /// rows may look alike in this scaling and differ in a better one. `false` proves nothing.
    ///
    /// Each of those rows spreads one unit over its large entries, by the columns' shares. By Hall's theorem it is enough
    /// that no column gets more than one.
    pub fn has_partners(self, diagonal: &[f64], scaled: impl Fn(usize, usize, f64) -> f64) -> Result<bool> {
        let matrix = self.matrix;
        let is_large = |row: usize, column: usize, size: f64| scaled(row, column, size).abs() >= LEAST_PARTNER;
        let mut partners = Vec::<Vec<u32>>::new();
        for row in self.rows().filter(|&row| !is_large(row, row, diagonal[row])) {
            let mut columns = Vec::new();
            self.sizes(row, |column, size| columns.extend(is_large(row, column, size).then_some(column as u32)));
            partners.push(columns);
        }
        let mut shares = vec![1.0; matrix.columns()];
        for _ in 0..24 {
            let mut loads = vec![0.0; matrix.columns()];
            for columns in &partners {
                let total: f64 = columns.iter().map(|&column| shares[column as usize]).sum();
                columns.iter().for_each(|&column| loads[column as usize] += shares[column as usize] / total);
            }
            matrix.fold(&mut loads, |a, b| a + b)?;
            if matrix.comm.any([loads.iter().any(|&load| load > 1.0 + 1e-3)])? == [false] {
                return Ok(true);
            }
            for (share, load) in shares.iter_mut().zip(loads).filter(|&(_, load)| load > 1.0) {
                *share /= 2.0 * load;
            }
            matrix.extend(&mut shares)?;
        }
        Ok(false)
    }
}
