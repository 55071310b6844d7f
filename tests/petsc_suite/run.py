#!/usr/bin/env python3
"""Runs PETSc's own tests as they are written, then with DHIF in the place of their solver, and compares.

A test passes if both runs end well, -log_view shows that DHIF ran, and the outputs agree. It is skipped if
this PETSc lacks it, or cannot run it as written. The exit status is 1 if a test fails that is not a known
failure, if a known failure passes, or if nothing ran. The list is that of PETSc 3.18 with MUMPS and hypre.

PETSC_DIR and PETSC_ARCH choose the PETSc, MPIEXEC the launcher, and DHIF_TIME_LIMIT a run's seconds (60).
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from blocks import Case, cases_of
from comparison import cause_of_exit, fault
from known_failures import KNOWN_FAILURES
from programs import SCRIPTS, BuildError, Workshop, petsc_config
from selections import SELECTIONS


def find_sources() -> Path:
    prefix = Path(petsc_config("--variable=prefix"))
    for sources in (prefix / "share/petsc/examples/src", prefix / "../src"):
        if (sources / "mat/tests").is_dir():
            return sources.resolve()
    sys.exit("PETSc's tests are not installed: run `scripts/setup test`")


def judge(case: Case | str, workshop: Workshop, is_verbose: bool) -> tuple[str, str]:
    """The verdict, and its reason."""
    if isinstance(case, str):
        return "skipped", "this PETSc has no such test"
    try:
        theirs = workshop.reference(case)
    except BuildError as error:
        return "skipped", f"it does not compile: {error}"
    if theirs.status:
        return "skipped", f"it fails as written, {cause_of_exit(theirs)}"
    try:
        ours = workshop.with_dhif(case)
    except BuildError as error:
        return "FAILED", f"it does not compile with DHIF: {error}"
    if is_verbose:
        print(f"$ {theirs.command}\n{theirs.output}\n$ {ours.command}\n{ours.output}")
    found = fault(theirs, ours)
    if case.name not in KNOWN_FAILURES:
        return ("FAILED", found) if found else ("ok", "")
    return ("known", found) if found else ("FAILED", "it passes, so take it out of the known failures")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("library", type=Path, help="the path of libdhif.so")
    parser.add_argument(
        "filters", nargs="*", help="run only the tests whose name and a colon hold one of these"
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="show the commands and their output")
    parser.add_argument(
        "--work",
        type=Path,
        default=SCRIPTS.parent / "build/petsc-suite",
        help="keeps programs and reference runs",
    )
    arguments = parser.parse_intermixed_args()
    if not arguments.library.is_file():
        parser.error(f"{arguments.library} is not a file")

    sources, workshop = find_sources(), Workshop(arguments.work.absolute(), arguments.library.absolute())
    verdicts: Counter[str] = Counter()
    for selection in SELECTIONS:
        for case in cases_of(selection, sources):
            name = case if isinstance(case, str) else case.name
            if arguments.filters and not any(word in f"{name}:" for word in arguments.filters):
                continue
            verdict, reason = judge(case, workshop, arguments.verbose)
            verdicts[verdict] += 1
            print(f"{verdict:8}{name}" + (f": {reason}" if reason else ""), flush=True)
    print(
        f"{verdicts['ok']} passed, {verdicts['known']} failed as known,"
        f" {verdicts['FAILED']} failed otherwise, {verdicts['skipped']} skipped"
    )
    return int(verdicts["FAILED"] > 0 or verdicts["ok"] + verdicts["known"] == 0)


if __name__ == "__main__":
    sys.exit(main())
