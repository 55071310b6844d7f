"""The corpus: its cases, their files, and what it takes to have solved one."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from solvers import CG, GMRES

HERE = Path(__file__).resolve().parent
GENERATE = HERE.parent / "generators/generate.py"
CACHE = Path(tempfile.gettempdir()) / "dhif-corpus"
# How far the true residual may stay above the one at which the Krylov method stops.
SLACK = 100


class Case(NamedTuple):
    """A line of cases.txt. Its kind is definite, semidefinite, symmetric or general."""

    group: str
    name: str
    kind: str
    peer: str
    source: str
    small_source: str
    options: str = ""

    def small(self) -> "Case":
        return self._replace(source=self.small_source)

    def command_line(self, solver: str) -> str:
        """The options of load.c, for a solver whose blanks are those of `solvers.PEERS`."""
        krylov = CG if self.kind.endswith("definite") else GMRES
        factor = "lu" if self.kind == "general" else "cholesky"
        solver = solver.format(factor=factor, spd="-declare_spd" if self.kind == "definite" else "")
        return f"-f {file_of(self.source)} {krylov} {self.options} {solver}"

    def residual_limit(self) -> float:
        """The true relative residual that a run must reach."""
        given = re.search(r"-ksp_rtol (\S+)", self.options)
        return SLACK * (float(given[1]) if given else 1e-8)

    def is_solved(self, figures: Mapping[str, float]) -> bool:
        return bool(figures) and figures["reason"] > 0 and figures["residual"] < self.residual_limit()


def read(names: Iterable[str] = (), small: bool = False) -> list[Case]:
    """The cases and groups of these names, or all; with `small`, at the tests' sizes."""
    lines = (line for line in (HERE / "cases.txt").read_text().splitlines() if not line.startswith("#"))
    cases = [Case(*map(str.strip, line.split("|"))) for line in lines]
    if small:
        cases = [case.small() for case in cases if case.small_source]
    wanted = set(names)
    if unknown := wanted - {name for case in cases for name in (case.group, case.name)}:
        sys.exit(f"the corpus has no {'small ' * small}case or group {', '.join(sorted(unknown))}")
    return [case for case in cases if not wanted or wanted & {case.group, case.name}]


def file_of(source: str) -> Path:
    return CACHE / re.sub(r"[^\w.]+", "_", source)


def generate(cases: Iterable[Case], limit: int) -> None:
    """Makes the missing files in another process, since one that has started MPI cannot launch ranks."""
    missing = [case.source for case in cases if not file_of(case.source).exists()]
    if missing:
        print(f"Generating {len(missing)} system(s) in {CACHE}", file=sys.stderr)
        # dolfinx brings a PETSc of its own, which need not be DHIF's.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PETSC_")}
        pairs = (word for source in missing for word in (source, str(file_of(source))))
        command = [sys.executable, str(GENERATE), *pairs]
        seconds = limit * len(missing)
        done = subprocess.run(command, env=environment, timeout=seconds, capture_output=True, text=True)
        if done.returncode != 0:
            print(*done.stderr.splitlines()[-20:], sep="\n", file=sys.stderr)
            sys.exit("The generators failed. They need SciPy, dolfinx 0.5 and gmsh: run scripts/setup bench.")
