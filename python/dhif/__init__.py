"""DHIF for petsc4py: the distributed-memory hierarchical interpolative factorization as a preconditioner.

Importing this package registers the PC type `dhif`, the KSP type `dhifblock` and the solver type `dhif`,
before or after PETSc starts. It does not start PETSc. The `-pc_dhif_*` options come from PETSc's database.

The functions are collective, and set the PC up if need be. They take a PC that runs DHIF, as its type or as
the solver of `lu` or `cholesky`. They describe the factorization F, which is the matrix to within the
tolerance.
"""

from __future__ import annotations

import cmath
import ctypes
import json
from typing import TYPE_CHECKING, Any

from . import _library
from ._library import Error

if TYPE_CHECKING:
    from petsc4py import PETSc

__all__ = ["Error", "get_solves", "inverse_diagonal", "log_determinant", "register", "report", "set_solves"]
__version__: str = _library.BUILD["version"]


def register() -> None:
    """Registers the types with the running PETSc.

    The import does this. Only a program that finalizes PETSc and starts it again has to call it.
    """
    if not _library.petsc_is_running():
        raise Error("PETSc is not running; start it before dhif.register()")
    _library.call("PCDHIFRegister")


def set_solves(pc: PETSc.PC, solves: int) -> None:
    """Says how many solves a setup will serve, as `-pc_dhif_solves` does. It does not set the PC up."""
    handle = _handle(pc)
    _library.call("PCDHIFSetSolves", handle, _petsc_integer(solves))


def get_solves(pc: PETSc.PC) -> int:
    """The value of `-pc_dhif_solves`. It does not set the PC up."""
    handle = _handle(pc)
    solves = _petsc_integer(0)
    _library.call("PCDHIFGetSolves", handle, ctypes.byref(solves))
    return solves.value


def log_determinant(pc: PETSc.PC) -> tuple[float, float | complex]:
    """log |det F|, and det F / |det F|. A singular matrix is an error.

    The second is 1.0 or -1.0 for a real or Hermitian matrix, and else a complex number of modulus 1.
    """
    log_abs, angle = ctypes.c_double(), ctypes.c_double()
    _library.call("PCDHIFGetComplexLogDeterminant", _handle(pc), ctypes.byref(log_abs), ctypes.byref(angle))
    phase = cmath.rect(1, angle.value)
    return log_abs.value, phase.real if angle.value in (0, cmath.pi) else phase


def inverse_diagonal(pc: PETSc.PC) -> PETSc.Vec:
    """The diagonal of F⁻¹, laid out as the matrix's rows are. A singular matrix is an error."""
    report(pc)  # a PC that cannot be set up fails here, with its cause, before its matrix is asked for
    diagonal = pc.getOperators()[1].createVecLeft()
    _library.call("PCDHIFGetInverseDiagonal", _handle(pc), ctypes.c_void_p(diagonal.handle))
    return diagonal


def report(pc: PETSc.PC) -> dict[str, Any]:
    """What the setup chose and what it cost, on every rank, with the keys of `-pc_dhif_report`."""
    texts: list[bytes] = []
    _library.call("DHIFPythonReport", _handle(pc), ctypes.CFUNCTYPE(None, ctypes.c_char_p)(texts.append))
    return dict(json.loads(texts[0]))


def _petsc_integer(value: int) -> ctypes.c_int32 | ctypes.c_int64:
    from petsc4py import PETSc

    integer = ctypes.c_int64(value) if PETSc.IntType(0).itemsize == 8 else ctypes.c_int32(value)
    if integer.value != value:
        raise OverflowError(f"{value} does not fit PETSc's integers")
    return integer


def _handle(pc: PETSc.PC) -> ctypes.c_void_p:
    from petsc4py import PETSc  # starts PETSc, so it cannot stand at the top

    if not isinstance(pc, PETSc.PC):
        hint = "; pass ksp.getPC()" if isinstance(pc, PETSc.KSP) else ""
        raise TypeError(f"expected a PETSc.PC, not {type(pc).__name__}{hint}")
    if not pc.handle:
        raise ValueError("the PC has not been created, or has been destroyed")
    if not _library.petsc_is_running():
        raise Error("PETSc is no longer running")
    return ctypes.c_void_p(pc.handle)


# Before PETSc starts, loading the library has left an option in its database that registers it then.
if _library.petsc_is_running():
    register()
