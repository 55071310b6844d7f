//! The KSP type `dhifblock`: one Krylov recurrence for each column, all in step, so that each iteration passes once
//! through the matrix and the factors for the whole block.
//!
//! It is CG where DHIF has found the matrix symmetric and definite, and BiCGStab elsewhere. Only a residual that was
//! computed afresh from the solution ends the solve.

use super::handles::{Block, Owned, blank, boundary, call, get, is_true, without_traps};
use super::state::State;
use super::sys;
use crate::Result;
use crate::dense::truncate::dot;
use std::ffi::c_int;
use std::ptr::null_mut;

pub fn register() -> Result<()> {
    call!(DHIFShimRegisterKSP(Some(solve)))
}

extern "C" fn solve(ksp: sys::KSP, b: sys::Mat, x: sys::Mat) -> c_int {
    boundary(c"KSPMatSolve_DHIFBlock", || {
        let reason = without_traps(|| Iteration::new(ksp, b, x)?.run())?;
        // SAFETY: the KSP is live.
        unsafe { sys::DHIFShimKSPSetReason(ksp, reason) };
        Ok(())
    })
}

/// A number for each column.
type Numbers = Vec<f64>;

/// This many rows of a few blocks stay in the first-level cache, so that several passes over them cost as one.
const PIECE: usize = 512;

/// Calls `work` with each column's number, some of its rows in the blocks that are `read`, and the same in the `written`
/// ones. Returns the sum of its results for each column. No block may be given twice.
fn columnwise<const R: usize, const W: usize>(
    read: [sys::Mat; R],
    written: [sys::Mat; W],
    mut work: impl FnMut(usize, [&[f64]; R], [&mut [f64]; W]) -> f64,
) -> Result<Numbers> {
    let [rows, count, _] = Block::Dense(read.first().or(written.first()).copied().expect("a block")).shape()?;
    let (mut sources, mut targets) = ([(std::ptr::null(), 0); R], [(null_mut(), 0); W]);
    for (source, block) in sources.iter_mut().zip(read) {
        *source = (get!(MatDenseGetArrayRead(block))?, get!(MatDenseGetLDA(block))? as usize);
    }
    for (target, block) in targets.iter_mut().zip(written) {
        *target = (get!(MatDenseGetArray(block))?, get!(MatDenseGetLDA(block))? as usize);
    }
    // SAFETY: the blocks are distinct, and have one shape.
    let mut piece = |j: usize, row: usize| unsafe {
        let length = PIECE.min(rows - row);
        let sources = sources.map(|(first, stride)| std::slice::from_raw_parts(first.add(j * stride + row), length));
        work(
            j,
            sources,
            targets.map(|(first, stride)| std::slice::from_raw_parts_mut(first.add(j * stride + row), length)),
        )
    };
    let results = (0..count).map(|j| (0..rows).step_by(PIECE).map(|row| piece(j, row)).sum()).collect();
    sources
        .iter_mut()
        .zip(read)
        .try_for_each(|(source, block)| call!(MatDenseRestoreArrayRead(block, &mut source.0)))?;
    targets
        .iter_mut()
        .zip(written)
        .try_for_each(|(target, block)| call!(MatDenseRestoreArray(block, &mut target.0)))?;
    Ok(results)
}

/// y = a x + b y
fn combine(a: f64, x: &[f64], b: f64, y: &mut [f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y = a * x + b * *y);
}

fn copy(source: sys::Mat, target: sys::Mat) -> Result<()> {
    call!(MatCopy(source, target, sys::SAME_NONZERO_PATTERN))
}

struct Iteration {
    ksp: sys::KSP,
    pc: sys::PC,
    b: sys::Mat,
    x: sys::Mat,
    a: sys::Mat,
    /// The residual, a direction, and A times that.
    r: Owned<sys::_p_Mat>,
    p: Owned<sys::_p_Mat>,
    q: Owned<sys::_p_Mat>,
    /// The residual norms, and those at which each column has converged.
    norms: Numbers,
    goals: Numbers,
    count: i64,
    most: i64,
}

impl Iteration {
    fn new(ksp: sys::KSP, b: sys::Mat, x: sys::Mat) -> Result<Self> {
        let (mut a, mut relative, mut absolute, mut most) = (null_mut(), 0.0, 0.0, 0);
        call!(KSPGetOperators(ksp, &mut a, null_mut()))?;
        call!(KSPGetTolerances(ksp, &mut relative, &mut absolute, null_mut(), &mut most))?;
        let (r, p) = (like(b)?, like(b)?);
        copy(x, p.raw())?;
        let q = Owned::new(get!(MatMatMult(a, p.raw(), sys::MAT_INITIAL_MATRIX, 1.0))?);
        let (pc, norms, goals) = (get!(KSPGetPC(ksp))?, Numbers::new(), Numbers::new());
        let mut this = Self { ksp, pc, b, x, a, r, p, q, norms, goals, count: 0, most: most as _ };
        let squares = this.sum(columnwise([b], [], |_, [b], []| dot(b, b))?)?;
        this.goals = squares.iter().map(|square| (relative * square.sqrt()).max(absolute)).collect();
        Ok(this)
    }

    fn sum(&self, mut numbers: Numbers) -> Result<Numbers> {
        call!(DHIFShimSum(self.ksp.cast(), numbers.as_mut_ptr(), numbers.len() as i32)).map(|()| numbers)
    }

    fn dots(&self, x: sys::Mat, y: sys::Mat) -> Result<Numbers> {
        self.sum(columnwise([x, y], [], |_, [x, y], []| dot(x, y))?)
    }

    /// q = A p
    fn multiply(&self) -> Result<()> {
        call!(MatMatMult(self.a, self.p.raw(), sys::MAT_REUSE_MATRIX, 1.0, &mut self.q.raw()))
    }

    fn is_open(&self, column: usize) -> bool {
        self.norms[column] > self.goals[column]
    }

    /// The quotients, with 0 for the columns that have converged or broken down.
    fn ratios(&self, above: &[f64], below: &[f64]) -> Numbers {
        let ratio = |j: usize| Some(above[j] / below[j]).filter(|ratio| ratio.is_finite() && self.is_open(j));
        (0..above.len()).map(|j| ratio(j).unwrap_or(0.0)).collect()
    }

    /// x += step · p and r −= step · q. Returns whether any column is worth going on with.
    fn advance(&mut self, steps: &[f64]) -> Result<bool> {
        let squares = columnwise([self.p.raw(), self.q.raw()], [self.x, self.r.raw()], |j, [p, q], [x, r]| {
            combine(steps[j], p, 1.0, x);
            combine(-steps[j], q, 1.0, r);
            dot(r, r)
        })?;
        self.norms = self.sum(squares)?.into_iter().map(f64::sqrt).collect();
        self.count += 1;
        self.monitor()?;
        Ok(self.count < self.most && (0..steps.len()).any(|j| self.is_open(j) && steps[j] != 0.0))
    }

    fn monitor(&self) -> Result<()> {
        call!(DHIFShimKSPIteration(self.ksp, self.count, self.norms.iter().copied().fold(0.0, f64::max)))
    }

    /// r = b − q, where q is A x.
    fn take_residual(&mut self) -> Result<()> {
        let squares = columnwise([self.b, self.q.raw()], [self.r.raw()], |_, [b, q], [r]| {
            r.iter_mut().zip(b.iter().zip(q)).for_each(|(r, (b, q))| *r = b - q);
            dot(r, r)
        })?;
        self.norms = self.sum(squares)?.into_iter().map(f64::sqrt).collect();
        Ok(())
    }

    fn run(mut self) -> Result<i32> {
        let (pmat, _) = super::pc::operator(self.pc)?;
        let report =
            |state: &mut State| Ok(state.report().map(|report| (report.factor == "cholesky", report.peeled_rows > 0)));
        let found = if State::is_on(self.pc)? { State::with(self.pc, report)? } else { None };
        let (mut is_definite, is_peeled) = found.filter(|_| pmat == self.a).unwrap_or_default();
        let (mut known, mut declared) = (blank(), blank());
        call!(MatIsSPDKnown(self.a, &mut known, &mut declared))?;
        is_definite |= is_true(known) && is_true(declared);

        self.take_residual()?;
        self.monitor()?;
        let mut before = Numbers::new();
        let reason = loop {
            let open = || (0..self.norms.len()).filter(|&j| self.is_open(j));
            let is_stuck = !before.is_empty() && open().all(|j| self.norms[j] > 0.9 * before[j]);
            match () {
                _ if get!(PCGetFailedReason(self.pc))? != sys::PC_NOERROR => break sys::KSP_DIVERGED_PC_FAILED,
                _ if !self.norms.iter().all(|norm| norm.is_finite()) => break sys::KSP_DIVERGED_NANORINF,
                _ if open().next().is_none() => break sys::KSP_CONVERGED_RTOL,
                _ if self.count >= self.most => break sys::KSP_DIVERGED_ITS,
                _ if is_stuck && !is_definite => break sys::KSP_DIVERGED_BREAKDOWN,
                _ => is_definite &= !is_stuck,
            }
            before.clone_from(&self.norms);
            if is_definite {
                self.conjugate_gradients(is_peeled)?
            } else {
                self.stabilized_biconjugate_gradients()?
            }
            copy(self.x, self.p.raw())?;
            self.multiply()?;
            self.take_residual()?;
        };
        self.remove_null_space()?;
        Ok(reason as i32)
    }

    /// With `is_peeled` a plain first step solves the peeled rows, after which the iteration sees a symmetric matrix.
    fn conjugate_gradients(&mut self, is_peeled: bool) -> Result<()> {
        let (r, p, q, columns) = (self.r.raw(), self.p.raw(), self.q.raw(), self.norms.len());
        if is_peeled {
            call!(PCMatApply(self.pc, r, p))?;
            self.multiply()?;
            if !self.advance(&self.ratios(&vec![1.0; columns], &vec![1.0; columns]))? {
                return Ok(());
            }
        }
        let mut previous = vec![0.0; columns];
        loop {
            // Until the product, q holds the preconditioned residual.
            call!(PCMatApply(self.pc, r, q))?;
            let current = self.dots(r, q)?;
            let betas = self.ratios(&current, &previous);
            columnwise([q], [p], |j, [z], [p]| {
                combine(1.0, z, betas[j], p);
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
            (self.r.raw(), self.p.raw(), self.q.raw(), [like(self.b)?, like(self.b)?, like(self.b)?]);
        let [shadow, direction, image] = blocks.each_ref().map(Owned::raw);
        copy(r, shadow)?;
        copy(r, direction)?;
        let mut rho = self.dots(shadow, r)?;
        loop {
            call!(PCMatApply(self.pc, direction, p))?;
            self.multiply()?;
            copy(q, image)?;
            let alphas = self.ratios(&rho, &self.dots(shadow, q)?);
            if !self.advance(&alphas)? {
                return Ok(());
            }
            call!(PCMatApply(self.pc, r, p))?;
            self.multiply()?;
            let omegas = self.ratios(&self.dots(q, r)?, &self.sum(columnwise([q], [], |_, [q], []| dot(q, q))?)?);
            if !self.advance(&omegas)? {
                return Ok(());
            }
            let next = self.dots(shadow, r)?;
            let (growth, turn) = (self.ratios(&next, &rho), self.ratios(&alphas, &omegas));
            columnwise([r, image], [direction], |j, [r, image], [direction]| {
                combine(-omegas[j], image, 1.0, direction);
                combine(1.0, r, growth[j] * turn[j], direction);
                0.0
            })?;
            rho = next;
        }
    }

    fn remove_null_space(&self) -> Result<()> {
        let space = get!(MatGetNullSpace(self.a))?;
        for j in (0..self.norms.len() as sys::PetscInt).filter(|_| !space.is_null()) {
            let mut column = get!(MatDenseGetColumnVec(self.x, j))?;
            call!(MatNullSpaceRemove(space, column))?;
            call!(MatDenseRestoreColumnVec(self.x, j, &mut column))?;
        }
        Ok(())
    }
}

/// A block of zeros. Its columns are an odd number of cache lines apart, so that kernels can stream through several.
fn like(block: sys::Mat) -> Result<Owned<sys::_p_Mat>> {
    let [rows, _, _] = Block::Dense(block).shape()?;
    get!(DHIFShimBlockLike(block, (8 * (rows.div_ceil(8) | 1)) as sys::PetscInt)).map(Owned::new)
}
