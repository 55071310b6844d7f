//! The operator and the PC that a KSP iterates with, transposed if its solve is. Every method is collective.

use super::blocks::{by_vectors, copy, like};
use crate::Result;
use crate::petsc::handles::{Block, Owned, blank, call, get, is_true};
use crate::petsc::state::State;
use crate::petsc::{pc, sys};
use std::ptr::null_mut;

/// What is known of the matrix.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Definiteness {
    Definite,
    /// Symmetric and definite, but for the rows that hold only their diagonal.
    DefiniteOncePeeled,
    Unknown,
}

pub struct BlockSystem {
    a: sys::Mat,
    pc: sys::PC,
    is_transposed: bool,
    /// Otherwise the columns go one by one, as vectors.
    takes_blocks: bool,
}

impl BlockSystem {
    pub fn new(ksp: sys::KSP, is_transposed: bool, columns: usize) -> Result<Self> {
        let mut a = null_mut();
        call!(KSPGetOperators(ksp, &mut a, null_mut()))?;
        Ok(Self { a, pc: get!(KSPGetPC(ksp))?, is_transposed, takes_blocks: columns > 1 && !is_transposed })
    }

    pub fn symmetry(&self) -> Result<Definiteness> {
        let (pmat, _) = pc::operator(self.pc)?;
        let read = |state: &mut State| Ok(state.report().map(|report| (state.is_definite(), report.peeled_rows)));
        let found = if pmat == self.a && State::is_on(self.pc)? { State::with(self.pc, read)? } else { None };
        let (mut known, mut declared) = (blank(), blank());
        call!(MatIsSPDKnown(self.a, &mut known, &mut declared))?;
        Ok(match found {
            Some((true, 0)) => Definiteness::Definite,
            Some((true, _)) if !self.is_transposed => Definiteness::DefiniteOncePeeled,
            _ if is_true(known) && is_true(declared) => Definiteness::Definite,
            _ => Definiteness::Unknown,
        })
    }

    /// The attached null space of the operator or of its transpose, or null.
    fn null_space(&self, of_transpose: bool) -> Result<sys::MatNullSpace> {
        if of_transpose == self.is_transposed {
            get!(MatGetNullSpace(self.a))
        } else {
            get!(MatGetTransposeNullSpace(self.a))
        }
    }

    /// The part of `b` that lies in the operator's range, as far as an attached null space tells.
    pub fn consistent_part(&self, b: sys::Mat) -> Result<Owned<sys::_p_Mat>> {
        let space = self.null_space(true)?;
        if space.is_null() {
            return Owned::share(b);
        }
        let part = like(b)?;
        copy(b, part.raw())?;
        Block::Dense(part.raw()).remove_null_space(space).map(|()| part)
    }

    /// A p, in a new block that `multiply` can use again with this `p`.
    pub fn product(&self, p: sys::Mat) -> Result<Owned<sys::_p_Mat>> {
        if self.takes_blocks {
            return get!(MatMatMult(self.a, p, sys::MAT_INITIAL_MATRIX, 1.0)).map(Owned::new);
        }
        let q = like(p)?;
        self.multiply(p, q.raw()).map(|()| q)
    }

    /// q = A p
    pub fn multiply(&self, p: sys::Mat, mut q: sys::Mat) -> Result<()> {
        if self.takes_blocks {
            call!(MatMatMult(self.a, p, sys::MAT_REUSE_MATRIX, 1.0, &mut q))
        } else if self.is_transposed {
            by_vectors(p, q, |p, q| call!(MatMultTranspose(self.a, p, q)))
        } else {
            by_vectors(p, q, |p, q| call!(MatMult(self.a, p, q)))
        }
    }

    /// z = M⁻¹ r, less its part in the operator's null space.
    pub fn precondition(&self, r: sys::Mat, z: sys::Mat) -> Result<()> {
        if self.takes_blocks {
            call!(PCMatApply(self.pc, r, z))?;
        } else if self.is_transposed {
            by_vectors(r, z, |r, z| call!(PCApplyTranspose(self.pc, r, z)))?;
        } else {
            by_vectors(r, z, |r, z| call!(PCApply(self.pc, r, z)))?;
        }
        Block::Dense(z).remove_null_space(self.null_space(false)?)
    }
}
