"""A small system of each kind, on 1 and 3 ranks. Run by `make test-corpus [CASES="beam waves"]`.

Each must reach its true residual within 64 iterations with default options, and within 3 at tolerance 0.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from cases import Case, generate, read, shrink
from runs import BUILD, DRIVERS, ROOT, launch, result_lines

MOST_ITERATIONS = {"-pc_type dhif": 64, "-pc_type dhif -pc_dhif_tol 0": 3}
SECONDS = 240


def skip(what: str) -> None:
    """CI has every tool, so there a skipped test is a failed one."""
    print(f"skipped  {what}")
    if os.environ.get("CI"):
        sys.exit(1)


def has_64_bit_indices() -> bool:
    flags = subprocess.check_output([ROOT / "scripts/petsc-config", "--cflags-only-I"], text=True).split()
    headers = (Path(flag.removeprefix("-I"), "petscconf.h") for flag in flags)
    return any("define PETSC_USE_64BIT_INDICES" in path.read_text() for path in headers if path.exists())


def can_mesh() -> bool:
    probe = "import dolfinx, gmsh; assert dolfinx.__version__.startswith('0.5.')"
    return subprocess.run([sys.executable, "-c", probe], capture_output=True, timeout=SECONDS).returncode == 0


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
        print(*done.stdout.splitlines()[-40:], sep="\n")
        return count + 1
    print(f"{len(runs) - count} of {len(runs)} runs of the corpus passed on {ranks} rank(s)")
    return count


def main() -> None:
    if has_64_bit_indices():
        skip("the corpus: its files have 32-bit indices")
        return
    cases = shrink(read(sys.argv[1:]))
    if not can_mesh():
        skip("the corpus's finite elements: they need dolfinx 0.5 and gmsh")
        cases = [case for case in cases if not case.source.startswith("meshed")]
    generate(cases, SECONDS)
    sys.exit(1 if sum(failures(cases, ranks) for ranks in (1, 3)) else 0)


if __name__ == "__main__":
    main()
