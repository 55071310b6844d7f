//! A determinant, which may be far outside the range of a float.

/// ±e^(logarithm + i angle), gathered factor by factor.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Determinant {
    pub logarithm: f64,
    pub negative: bool,
    /// The argument of the complex factors. Real ones leave it at 0.
    pub angle: f64,
}

impl Determinant {
    pub fn times(self, other: Self) -> Self {
        Self {
            logarithm: self.logarithm + other.logarithm,
            negative: self.negative ^ other.negative,
            angle: self.angle + other.angle,
        }
    }

    pub fn of_diagonal(entries: impl Iterator<Item = f64>) -> Self {
        // A logarithm is taken only when the running product nears the end of the range.
        let (mut logarithm, mut product) = (0.0, 1.0f64);
        for entry in entries {
            product *= entry;
            if !(1e-100..1e100).contains(&product.abs()) {
                (logarithm, product) = (logarithm + product.abs().ln(), product.signum());
            }
        }
        Self { logarithm: logarithm + product.abs().ln(), negative: product < 0.0, angle: 0.0 }
    }

    pub fn of_permutation(order: &[usize]) -> Self {
        let (mut order, mut negative) = (order.to_vec(), false);
        for i in 0..order.len() {
            while order[i] != i {
                let target = order[i];
                order.swap(i, target);
                negative = !negative;
            }
        }
        Self { negative, ..Self::default() }
    }
}
