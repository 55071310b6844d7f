"""Loads the package's copy of libdhif.so, and calls into it."""

import ctypes
import json
from pathlib import Path

import petsc4py

_HERE = Path(__file__).resolve().parent
# Written by the build: DHIF's version, and the PETSc that the library is linked to.
BUILD: dict[str, str] = json.loads((_HERE / "build.json").read_text())
_REINSTALL = "install it again with `pip install --force-reinstall --no-cache-dir`"


class Error(RuntimeError):
    """A failure in DHIF, or in PETSc under it. The text is the cause, and `ierr` PETSc's error code, or 0."""

    def __init__(self, cause: str, ierr: int = 0) -> None:
        super().__init__(cause)
        self.ierr = ierr


def _load() -> ctypes.CDLL:
    """Refuses a petsc4py of another PETSc: its objects would mean nothing to the library."""
    config = petsc4py.get_config()
    theirs = Path(config["PETSC_DIR"], config["PETSC_ARCH"])
    if theirs.is_absolute() and theirs.exists() and theirs.resolve() != Path(BUILD["petsc"]).resolve():
        raise ImportError(
            f"dhif was built for the PETSc in {BUILD['petsc']}, but petsc4py has {theirs}; {_REINSTALL}"
        )
    try:
        return ctypes.CDLL(str(_HERE / "libdhif.so"))
    except OSError as cause:
        raise ImportError(f"dhif cannot load its library ({cause}); {_REINSTALL}") from cause


# PETSc's own functions are found through the library too.
_LIBRARY = _load()
_LIBRARY.DHIFPythonKeepReports()


def call(function: str, *arguments: object) -> None:
    """Calls a function that returns a PETSc error code."""
    if code := _LIBRARY[function](*arguments):
        general, specific = ctypes.c_char_p(), ctypes.c_char_p()
        _LIBRARY.PetscErrorMessage(code, ctypes.byref(general), ctypes.byref(specific))
        cause = specific.value or general.value or b"PETSc gave no cause"
        raise Error(cause.decode(errors="replace").strip(), code)


def petsc_is_running() -> bool:
    running = ctypes.c_int(0)  # PetscBool takes one byte or four, by PETSc's version
    call("PetscInitialized", ctypes.byref(running))
    return running.value != 0
