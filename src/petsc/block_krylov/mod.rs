//! The KSP type `dhifblock`: one Krylov recurrence for each column, all in step, so that each iteration passes once
//! through the matrix and the factors for the whole block.
//!
//! It is CG where DHIF has found the matrix symmetric (or Hermitian) and definite, and BiCGStab elsewhere. Only a residual that was
//! computed afresh from the solution ends the solve.

mod blocks;
mod stopping;
mod system;

use super::handles::{Block, Owned, boundary, call, get, without_traps};
use super::scalars::{ONE, Scalar, ZERO, inner, quotient};
use super::sys;
use crate::Result;
use crate::dense::truncate::dot;
use blocks::{PerColumn, Scalars, columnwise, combine, copy, like};
use std::ffi::c_int;
use stopping::Column;
use system::{BlockSystem, Definiteness};

/// A restart that leaves this share of each residual has broken down.
const STUCK: f64 = 0.9;

pub fn register() -> Result<()> {
    call!(DHIFShimRegisterKSP(Some(solve)))
}

extern "C" fn solve(ksp: sys::KSP, b: sys::Mat, x: sys::Mat, is_vector: i32) -> c_int {
    boundary(c"KSPMatSolve_DHIFBlock", || without_traps(|| Iteration::new(ksp, b, x, is_vector)?.run()))
}

/// One solve. Every method is collective, and decides by numbers that are the same on all ranks.
struct Iteration {
    ksp: sys::KSP,
    settings: sys::DHIFShimKSPSettings,
    /// Nonzero if the blocks stand for the vectors of `KSPSolve`.
    is_vector: i32,
    system: BlockSystem,
    b: Owned<sys::_p_Mat>,
    x: sys::Mat,
    /// The residual, a direction, and A times that.
    r: Owned<sys::_p_Mat>,
    p: Owned<sys::_p_Mat>,
    q: Owned<sys::_p_Mat>,
    columns: Vec<Column>,
    count: i64,
    /// On some rank.
    pc_has_failed: bool,
}

impl Iteration {
    fn new(ksp: sys::KSP, b: sys::Mat, x: sys::Mat, is_vector: i32) -> Result<Self> {
        let settings = get!(DHIFShimKSPGetSettings(ksp))?;
        let [_, columns, _] = Block::Dense(b).shape()?;
        let system = BlockSystem::new(ksp, settings.is_transposed != 0, columns)?;
        let (b, r, p) = (system.consistent_part(b)?, like(x)?, like(x)?);
        copy(x, p.raw())?;
        let q = system.product(p.raw())?;
        let mut this = Self {
            ksp,
            settings,
            is_vector,
            system,
            b,
            x,
            r,
            p,
            q,
            columns: Vec::new(),
            count: 0,
            pc_has_failed: false,
        };
        let right_sides = this.norms(columnwise([this.b.raw()], [], |_, [b], []| dot(b, b))?)?;
        let residuals = this.take_residual()?;
        this.columns = right_sides.into_iter().zip(residuals).map(|(b, r)| Column::new(&settings, b, r)).collect();
        Ok(this)
    }

    fn sum<T: bytemuck::Pod>(&self, mut numbers: Vec<T>) -> Result<Vec<T>> {
        let parts: &mut [f64] = bytemuck::cast_slice_mut(&mut numbers);
        call!(DHIFShimSum(self.ksp.cast(), parts.as_mut_ptr(), parts.len() as i32)).map(|()| numbers)
    }

    fn dots(&self, x: sys::Mat, y: sys::Mat) -> Result<Scalars> {
        self.sum(columnwise([x, y], [], |_, [x, y], []| inner(x, y))?)
    }

    /// The norms from this rank's sums of squares. The same reduction tells whether the PC has failed anywhere.
    fn norms(&mut self, mut squares: PerColumn) -> Result<PerColumn> {
        // SAFETY: the KSP is live.
        squares.push(unsafe { sys::DHIFShimKSPHasFailedPC(self.ksp) }.into());
        let mut sums = self.sum(squares)?;
        self.pc_has_failed |= sums.pop() != Some(0.0);
        Ok(sums.into_iter().map(f64::sqrt).collect())
    }

    /// q = A p
    fn multiply(&self) -> Result<()> {
        self.system.multiply(self.p.raw(), self.q.raw())
    }

    /// The quotients, with 0 for the columns that have stopped or broken down.
    fn ratios(&self, above: &[Scalar], below: &[Scalar]) -> Scalars {
        let ratio = |(j, column): (usize, &Column)| match quotient(above[j], below[j]) {
            Some(ratio) if column.is_open() => ratio,
            _ => ZERO,
        };
        self.columns.iter().enumerate().map(ratio).collect()
    }

    /// x += step · p and r −= step · q. Returns whether any column is worth going on with.
    fn advance(&mut self, steps: &[Scalar]) -> Result<bool> {
        let squares = columnwise([self.p.raw(), self.q.raw()], [self.x, self.r.raw()], |j, [p, q], [x, r]| {
            if self.columns[j].is_open() {
                combine(steps[j], p, ONE, x);
                combine(-steps[j], q, ONE, r);
            }
            dot(r, r)
        })?;
        let norms = self.norms(squares)?;
        self.columns.iter_mut().zip(norms).for_each(|(column, norm)| column.norm = norm);
        self.count += 1;
        self.end_iteration()?;
        Ok(self.columns.iter().zip(steps).any(|(column, &step)| column.is_open() && step != ZERO))
    }

    /// Shows the worst column to the monitors, and to the program's own test, and stops the columns that are done.
    fn end_iteration(&mut self) -> Result<()> {
        let worst = stopping::worst(&self.columns);
        let (norm, b, x) = (self.columns[worst].norm, self.b.raw(), self.x);
        call!(DHIFShimKSPIteration(self.ksp, self.count, norm, b, x, worst as i64, self.is_vector))?;
        if self.settings.has_own_test != 0 && norm.is_finite() {
            self.columns[worst].reason = get!(DHIFShimKSPOwnTest(self.ksp))?;
        }
        self.judge();
        Ok(())
    }

    fn judge(&mut self) {
        for column in &mut self.columns {
            if self.pc_has_failed {
                column.reason = sys::KSP_DIVERGED_PC_FAILED;
            } else if column.is_open() {
                column.reason = column.verdict(&self.settings, self.count);
            }
        }
    }

    /// r = b − q, where q is A x. Returns its norms.
    fn take_residual(&mut self) -> Result<PerColumn> {
        let squares = columnwise([self.b.raw(), self.q.raw()], [self.r.raw()], |_, [b, q], [r]| {
            r.iter_mut().zip(b.iter().zip(q)).for_each(|(r, (b, q))| *r = b - q);
            dot(r, r)
        })?;
        self.norms(squares)
    }

    /// Computes the residuals afresh, and takes up the columns that met their goals only by the recurrence.
    fn refresh(&mut self) -> Result<()> {
        copy(self.x, self.p.raw())?;
        self.multiply()?;
        let norms = self.take_residual()?;
        for (column, norm) in self.columns.iter_mut().zip(norms) {
            column.norm = norm;
            if column.meets_goal() {
                column.reason = sys::KSP_CONVERGED_ITERATING;
            }
        }
        self.judge();
        Ok(())
    }

    fn is_open(&self) -> bool {
        self.columns.iter().any(Column::is_open)
    }

    fn run(mut self) -> Result<()> {
        let mut symmetry = self.system.symmetry()?;
        self.end_iteration()?;
        while self.is_open() {
            let before: PerColumn = self.columns.iter().map(|column| column.norm).collect();
            match symmetry {
                Definiteness::Unknown => self.stabilized_biconjugate_gradients()?,
                definite => self.conjugate_gradients(definite == Definiteness::DefiniteOncePeeled)?,
            }
            if self.settings.tests_norms != 0 || self.is_open() {
                self.refresh()?;
            }
            let mut pairs = self.columns.iter().zip(before);
            let is_stuck = pairs.all(|(column, before)| !column.is_open() || column.norm > STUCK * before);
            if is_stuck && std::mem::replace(&mut symmetry, Definiteness::Unknown) == Definiteness::Unknown {
                let open = self.columns.iter_mut().filter(|column| column.is_open());
                open.for_each(|column| column.reason = sys::KSP_DIVERGED_BREAKDOWN);
            }
        }
        if self.pc_has_failed {
            columnwise([], [self.x], |_, [], [x]| {
                x.fill(f64::INFINITY);
                0.0
            })?;
        }
        let norm = self.columns[stopping::worst(&self.columns)].norm;
        call!(DHIFShimKSPEnd(self.ksp, stopping::reason(&self.columns), norm))
    }

    /// With `is_peeled` a plain first step solves the peeled rows, after which the iteration sees a symmetric matrix.
    fn conjugate_gradients(&mut self, is_peeled: bool) -> Result<()> {
        let (r, p, q, columns) = (self.r.raw(), self.p.raw(), self.q.raw(), self.columns.len());
        if is_peeled {
            self.system.precondition(r, p)?;
            self.multiply()?;
            if !self.advance(&self.ratios(&vec![ONE; columns], &vec![ONE; columns]))? {
                return Ok(());
            }
        }
        let mut previous = vec![ZERO; columns];
        loop {
            // Until the product, q holds the preconditioned residual.
            self.system.precondition(r, q)?;
            let current = self.dots(r, q)?;
            let betas = self.ratios(&current, &previous);
            columnwise([q], [p], |j, [z], [p]| {
                combine(ONE, z, betas[j], p);
                0.0
            })?;
            self.multiply()?;
            if !self.advance(&self.ratios(&current, &self.dots(p, q)?))? {
                return Ok(());
            }
            previous = current;
        }
    }

    /// Preconditioned from the right. Each half of its step counts as an iteration, since each applies the PC.
    fn stabilized_biconjugate_gradients(&mut self) -> Result<()> {
        let (r, p, q, blocks) =
            (self.r.raw(), self.p.raw(), self.q.raw(), [like(self.x)?, like(self.x)?, like(self.x)?]);
        let [shadow, direction, image] = blocks.each_ref().map(Owned::raw);
        copy(r, shadow)?;
        copy(r, direction)?;
        let mut rho = self.dots(shadow, r)?;
        loop {
            self.system.precondition(direction, p)?;
            self.multiply()?;
            copy(q, image)?;
            let alphas = self.ratios(&rho, &self.dots(shadow, q)?);
            if !self.advance(&alphas)? {
                return Ok(());
            }
            self.system.precondition(r, p)?;
            self.multiply()?;
            let omegas = self.ratios(&self.dots(q, r)?, &self.sum(columnwise([q], [], |_, [q], []| inner(q, q))?)?);
            if !self.advance(&omegas)? {
                return Ok(());
            }
            let next = self.dots(shadow, r)?;
            let (growth, turn) = (self.ratios(&next, &rho), self.ratios(&alphas, &omegas));
            columnwise([r, image], [direction], |j, [r, image], [direction]| {
                combine(-omegas[j], image, ONE, direction);
                combine(ONE, r, growth[j] * turn[j], direction);
                0.0
            })?;
            rho = next;
        }
    }
}
