//! A complex matrix as its exact factorization sees it. The solver has its real form. The real matrix of its entries'
//! *moduli* has one row for each complex one, and decides the scaling, the matching and the plan.

use super::{ComplexSource, Distributed, Facts, Prepared, Scale};
use crate::Result;

pub struct Moduli<'a> {
    pub matrix: Distributed<'a>,
    pub facts: Facts,
    /// See `ComplexSource`.
    pub is_conjugated: bool,
}

impl<'a> Moduli<'a> {
    /// Takes the real form and its facts, which are `fitted`. Collective.
    pub fn new(source: ComplexSource<'a>, real_form: &Distributed<'a>, facts: &Facts) -> Result<Self> {
        let pairs = facts.peeled[..real_form.count()].chunks(2);
        let matrix = Distributed::new(real_form.comm, source.moduli, &mut Default::default())?;
        let mut own = Facts::with_peeled(&matrix, pairs.map(|pair| pair[0]).collect())?;
        (own.symmetric, own.sign) = (facts.symmetric, facts.sign);
        Ok(Self { matrix, facts: own, is_conjugated: source.is_conjugated })
    }

    /// For a caller that reads only the pattern and the peeled rows.
    pub fn unscaled(&self, symmetric: bool) -> Prepared<'_> {
        Prepared::unscaled(&self.matrix, &self.facts, symmetric)
    }

    /// The real form, with each row's two parts scaled as that row of the `prepared` moduli is. Negated imaginary
    /// equations stay so only in the rows that are factored as symmetric.
    pub fn real_form<'b>(&self, prepared: &Prepared, matrix: &'b Distributed<'b>, facts: &'b Facts) -> Prepared<'b> {
        let left = |row: usize| {
            let (factor, is_peeled) = (prepared.left.at(row / 2), prepared.is_peeled(row / 2));
            match facts.diagonal[row] {
                d if is_peeled && d != 0.0 => factor.copysign(d),
                _ if self.is_conjugated && row % 2 == 1 && (is_peeled || !prepared.symmetric) => -factor,
                _ => factor,
            }
        };
        let left = Scale::Rows((0..matrix.count()).map(left).collect());
        let right = Scale::Rows((0..matrix.columns()).map(|column| prepared.right.at(column / 2)).collect());
        let Prepared { symmetric, is_equilibrated, is_covariant, .. } = *prepared;
        Prepared { matrix, facts, symmetric, parts: 2, is_equilibrated, is_covariant, left, right }
    }
}
