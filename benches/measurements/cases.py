"""The corpus: its cases, their files, and what it takes to have solved one."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from solvers import CG, GMRES, HINTS

HERE = Path(__file__).resolve().parent
GENERATE = HERE.parent / "generators/generate.py"
CACHE = Path(tempfile.gettempdir()) / "dhif-corpus"
# How far the true residual may stay above the one at which the Krylov method stops.
SLACK = 100
# The group that takes too long to run unless it is named.
HUGE = "huge"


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

    def system(self) -> str:
        """The name that the generator has for it, without its size or parameters."""
        return self.source.split()[1].partition(":")[0]

    def files(self, solvers: Iterable[str]) -> dict[str, Path]:
        """The files that these solvers read, by their sources."""
        matrix = file_of(self.source)
        suffixes = (HINTS[solver].suffix for solver in solvers if solver in HINTS)
        return {self.source: matrix} | {f"{self.source} {end}": Path(f"{matrix}.{end}") for end in suffixes}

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


def read(names: Iterable[str] = ()) -> list[Case]:
    """The cases and groups of these names, or all but the huge ones."""
    lines = (line for line in (HERE / "cases.txt").read_text().splitlines() if not line.startswith("#"))
    cases = [Case(*map(str.strip, line.split("|"))) for line in lines]
    wanted = set(names) or {case.group for case in cases} - {HUGE}
    if unknown := wanted - {name for case in cases for name in (case.group, case.name)}:
        sys.exit(f"the corpus has no case or group {', '.join(sorted(unknown))}")
    return [case for case in cases if wanted & {case.group, case.name}]


def shrink(cases: Iterable[Case]) -> list[Case]:
    """The cases that have a small source, at that size. Exits if there is none."""
    return [case.small() for case in cases if case.small_source] or sys.exit(
        "no such case has a small source"
    )


def file_of(source: str) -> Path:
    return CACHE / re.sub(r"[^\w.]+", "_", source)


def generator_environment() -> dict[str, str]:
    """dolfinx brings a PETSc of its own, which need not be DHIF's."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PETSC_")}


def generate(cases: Iterable[Case], limit: int, solvers: Collection[str] = ()) -> None:
    """Makes the missing files in another process, since one that has started MPI cannot launch ranks."""
    files = {source: path for case in cases for source, path in case.files(solvers).items()}
    missing = {source: path for source, path in files.items() if not path.exists()}
    if missing:
        print(f"Generating {len(missing)} file(s) in {CACHE}", file=sys.stderr)
        command = [sys.executable, str(GENERATE), *(str(word) for pair in missing.items() for word in pair)]
        environment = generator_environment()
        seconds = limit * len(missing)
        done = subprocess.run(command, env=environment, timeout=seconds, capture_output=True, text=True)
        if done.returncode != 0:
            print(*done.stderr.splitlines()[-20:], sep="\n", file=sys.stderr)
            sys.exit("The generators failed. They need SciPy, dolfinx 0.5 and gmsh: run scripts/setup bench.")
