"""DHIF for petsc4py: the distributed-memory hierarchical interpolative factorization as a preconditioner.

Importing this package registers the PC type `dhif`, the KSP type `dhifblock` and the solver type `dhif`,
before or after PETSc starts. It does not start PETSc. The `-pc_dhif_*` options come from PETSc's database.

The functions are collective, and set the PC up if need be. They take a PC that runs DHIF, as its type or as
the solver of `lu` or `cholesky`. Some describe the factorization F, which is the matrix A to within the
tolerance. Those that speak of A itself are exact, and factor it again if F is not.
"""

from __future__ import annotations

import cmath
import ctypes
import json
import operator
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, SupportsIndex

from . import _library
from ._library import Error

if TYPE_CHECKING:
    from petsc4py import PETSc

__all__ = [
    "Error",
    "get_solves",
    "inverse_diagonal",
    "inverse_entries",
    "log_determinant",
    "null_space",
    "register",
    "report",
    "schur_complement",
    "set_solves",
]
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
    diagonal = _matrix(pc).createVecLeft()
    _library.call("PCDHIFGetInverseDiagonal", _handle(pc), ctypes.c_void_p(diagonal.handle))
    return diagonal


def inverse_entries(pc: PETSc.PC, pattern: PETSc.Mat | None = None) -> PETSc.Mat:
    """A new AIJ matrix that holds A⁻¹ wherever `pattern` stores an entry. A singular matrix is an error.

    The default pattern is A's own. One that reaches outside it may cost a second factorization.
    """
    from petsc4py import PETSc

    handle = _handle(pc)
    if pattern is None:
        pattern = _matrix(pc)
    if not isinstance(pattern, PETSc.Mat):
        raise TypeError(f"expected a PETSc.Mat as the pattern, not {type(pattern).__name__}")
    if not pattern.handle:
        raise ValueError("the pattern has not been created, or has been destroyed")
    entries = pattern.duplicate(copy=True)  # a conversion may change its source, and may drop zeros
    if entries.getType() not in ("seqaij", "mpiaij"):
        entries = entries.convert("aij", PETSc.Mat())
    _library.call("PCDHIFGetInverseEntries", handle, ctypes.c_void_p(entries.handle))
    return entries


def null_space(pc: PETSc.PC) -> PETSc.NullSpace:
    """An orthonormal basis of A's null space. It has no vectors if A is nonsingular."""
    handle, space, name = _handle(pc), ctypes.c_void_p(), "dhif.null_space"
    _library.call("PCDHIFCreateNullSpace", handle, ctypes.byref(space))
    # petsc4py cannot wrap a raw handle, but it wraps an object that it finds composed with another.
    try:
        _library.call("PetscObjectCompose", handle, name.encode(), space)
        return pc.query(name)
    finally:
        pc.compose(name, None)
        _library.call("MatNullSpaceDestroy", ctypes.byref(space))


def schur_complement(pc: PETSc.PC, rows: PETSc.IS | Iterable[SupportsIndex]) -> PETSc.Mat:
    """The Schur complement of A on these rows, as a new dense matrix whose rows all lie on the first rank.

    The rows are the global numbers that the ranks give, in the ranks' order. Any rank may name any row,
    but only one may. A is factored exactly for this call, and the PC's own factors stay as they are.
    """
    from petsc4py import PETSc

    handle, comm = _handle(pc), pc.getComm()
    given = rows.getIndices() if isinstance(rows, PETSc.IS) else rows
    numbers = [_petsc_integer(operator.index(row)).value for row in given]
    marked = PETSc.IS().createGeneral(numbers, comm=comm)
    size = marked.getSize()
    layout = (size if comm.rank == 0 else 0, size)
    complement = PETSc.Mat().createDense((layout, layout), comm=comm)
    complement.setUp()
    complement.assemble()
    _library.call(
        "DHIFPythonSchurComplement",
        handle,
        ctypes.c_void_p(marked.handle),
        ctypes.c_void_p(complement.handle),
    )
    return complement


def report(pc: PETSc.PC) -> dict[str, Any]:
    """What the setup chose and what it cost, on every rank, with the keys of `-pc_dhif_report`."""
    texts: list[bytes] = []
    _library.call("DHIFPythonReport", _handle(pc), ctypes.CFUNCTYPE(None, ctypes.c_char_p)(texts.append))
    return dict(json.loads(texts[0]))


def _matrix(pc: PETSc.PC) -> PETSc.Mat:
    report(pc)  # a PC that cannot be set up fails here, with its cause, before its matrix is asked for
    return pc.getOperators()[1]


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
