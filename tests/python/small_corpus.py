"""A small system of each kind, on 1 and 3 ranks. Run by `make test-corpus [CASES="beam waves"]`.

Each must reach its true residual within 64 iterations with default options, and within 3 at tolerance 0.

Every case that does not run is named, with the reason. That fails the test unless it is expected:

- a case without a small source, where another case has the same system at a small size;
- outside CI, a tool that `scripts/setup` cannot provide.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from cases import Case, generate, generator_environment, read
from runs import BUILD, DRIVERS, ROOT, launch, result_lines

MOST_ITERATIONS = {"-pc_type dhif": 64, "-pc_type dhif -pc_dhif_tol 0": 3}
SECONDS = 240


class Obstacle(NamedTuple):
    """Why a case cannot run."""

    reason: str
    is_expected: bool


def missing_tool(reason: str, can_be_installed: bool = False) -> Obstacle:
    """CI has every tool, so there none is expected to be missing."""
    return Obstacle(reason, is_expected=not can_be_installed and not os.environ.get("CI"))


def petsc_config(option: str) -> str:
    return subprocess.check_output([ROOT / "scripts/petsc-config", option], text=True)


def obstacle_to_loading() -> Obstacle | None:
    flags = petsc_config("--cflags-only-I").split()
    headers = (Path(flag.removeprefix("-I"), "petscconf.h") for flag in flags)
    if any("define PETSC_USE_64BIT_INDICES" in path.read_text() for path in headers if path.exists()):
        return missing_tool("the files have 32-bit indices, and this PETSc has 64-bit ones")
    return None


def obstacle_to_meshing() -> Obstacle | None:
    probe = [sys.executable, "-c", "import dolfinx, gmsh; print(dolfinx.__version__)"]
    done = subprocess.run(probe, env=generator_environment(), capture_output=True, text=True, timeout=SECONDS)
    if done.returncode != 0:
        error = next(reversed(done.stderr.strip().splitlines()), f"status {done.returncode}")
        # `scripts/setup test` installs both beside the distribution's PETSc, and beside no other.
        is_packaged = petsc_config("--variable=prefix").startswith("/usr/lib/petscdir/")
        return missing_tool(f"dolfinx and gmsh do not load ({error})", can_be_installed=is_packaged)
    version = done.stdout.split()[-1]
    if not version.startswith("0.5."):
        return missing_tool(f"the generator is written for dolfinx 0.5, and this is {version}")
    return None


def obstacle_of_size(case: Case) -> Obstacle | None:
    if case.small_source:
        return None
    for other in read():
        if other.small_source and (other.system(), other.kind) == (case.system(), case.kind):
            return Obstacle(f"it is {other.name} at another size", is_expected=True)
    return Obstacle("cases.txt gives it no small source", is_expected=False)


def obstacles(cases: list[Case]) -> dict[Case, Obstacle]:
    meshed = [case for case in cases if case.source.startswith("meshed")]
    loading = obstacle_to_loading()
    meshing = obstacle_to_meshing() if meshed and not loading else None
    found = {}
    for case in cases:
        if obstacle := obstacle_of_size(case) or loading or (meshing if case in meshed else None):
            found[case] = obstacle
    return found


def unexpected_skips(skipped: dict[Case, Obstacle]) -> int:
    """Names the cases that each obstacle stops."""
    for obstacle in dict.fromkeys(skipped.values()):
        names = ", ".join(case.name for case in skipped if skipped[case] == obstacle)
        verdict = "skipped " if obstacle.is_expected else "FAILED   cannot run"
        print(f"{verdict} {names}: {obstacle.reason}")
    return sum(not obstacle.is_expected for obstacle in skipped.values())


def failures(cases: list[Case], ranks: int) -> int:
    """Solves all in one launch, and shows the command of each run that falls short."""
    runs = [(case, solver) for case in cases for solver in MOST_ITERATIONS]
    with tempfile.NamedTemporaryFile("w", dir=BUILD) as listing:
        listing.writelines(f"{case.command_line(solver)}\n" for case, solver in runs)
        listing.flush()
        done = launch("load", f"-runs {listing.name}", ranks, SECONDS)
    results, count = result_lines(done.stdout), 0
    for (case, solver), figures in zip(runs, [*results, {}], strict=False):
        if not case.is_solved(figures) or figures["its"] > MOST_ITERATIONS[solver]:
            count += 1
            outcome = [f"{name} {figures[name]:g}" for name in ("its", "reason", "residual") if figures]
            print(f"FAILED   {case.name}, {ranks} rank(s), {solver}: {', '.join(outcome) or 'no result'}")
            print(f"         scripts/launch {ranks} {DRIVERS}/load {case.command_line(solver)}")
    if done.returncode != 0 or len(results) != len(runs):
        print(f"FAILED   status {done.returncode} after {len(results)} of {len(runs)} runs")
        if unreached := dict.fromkeys(case.name for case, _ in runs[len(results) + 1 :]):
            print(f"         not reached: {', '.join(unreached)}")
        print(*done.stdout.splitlines()[-40:], sep="\n")
        return count + 1
    print(f"{len(runs) - count} of {len(runs)} runs of the corpus passed on {ranks} rank(s)")
    return count


def main() -> None:
    chosen = read(sys.argv[1:])
    skipped = obstacles(chosen)
    count = unexpected_skips(skipped)
    cases = [case.small() for case in chosen if case not in skipped]
    if cases:
        generate(cases, SECONDS)
        count += sum(failures(cases, ranks) for ranks in (1, 3))
    elif sys.argv[1:]:
        sys.exit("FAILED   none of the named cases has run")
    print(f"{len(cases)} case(s) of the corpus ran, and {len(skipped)} did not")
    sys.exit(1 if count else 0)


if __name__ == "__main__":
    main()
