"""Judges a run with DHIF by the run as written."""

import itertools
import re

from programs import SECONDS, SOLVERS, Run

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
NOISE = r"Residual norms for|factored matrix nonzeros|^Warning: ieee|^Note: The following floating"


def lines_to_compare(output: str) -> list[str]:
    """Of a Krylov history only the length is kept, and of a solver's view nothing."""
    lines: list[str] = []
    is_in_view = False
    for line in output.splitlines():
        starts_view = bool(re.match(r"\s*(PC|KSP|SNES|TS|Tao) Object", line))
        is_in_view = starts_view or (is_in_view and line.startswith(" "))
        if is_in_view or not line.strip() or re.search(NOISE, line):
            continue
        line = re.sub(rf"(?i)\b({SOLVERS}|dhif|petsc)\b", "SOLVER", line)
        line = re.sub(r"CONVERGED_\w+", "CONVERGED", line)
        line = re.sub(r"< (?=1\.e-)", "", line)
        if step := re.match(r"\s*(\d+) KSP ", line):
            if lines and lines[-1].startswith("KSP iterations") and int(step[1]):
                lines.pop()
            line = f"KSP iterations {step[1]}"
        lines.append(" ".join(line.split()))
    return lines


def numbers_agree(label: str, theirs: float, ours: float, is_exact: bool) -> bool:
    """`label` is the line up to the number. A count or an error may shrink freely, and may grow a little."""
    if re.search(r"(iterations?|its)\W*$", label):
        return ours <= (1.25 if is_exact else 3) * theirs + 2
    if re.search(r"(norm|error|resid\w*|b-ax)[^\d]*$", label):
        return abs(ours) <= (max(10 * abs(theirs), 1e-9) if is_exact else max(100 * abs(theirs), 1e-6))
    return abs(theirs - ours) <= 0.01 * abs(theirs) + 1e-7


def lines_agree(theirs: str, ours: str, is_exact: bool) -> bool:
    if re.sub(NUMBER, "#", theirs) != re.sub(NUMBER, "#", ours):
        return False
    return all(
        numbers_agree(theirs[: their.start()].lower(), float(their[0]), float(our), is_exact)
        for their, our in zip(re.finditer(NUMBER, theirs), re.findall(NUMBER, ours), strict=True)
    )


def first_difference(their_output: str, our_output: str, is_exact: bool) -> str | None:
    """DHIF is not exact where it stands for a preconditioner. Newton's method may then end in fewer steps."""
    theirs, ours = lines_to_compare(their_output), lines_to_compare(our_output)
    if not is_exact and len(ours) < len(theirs):
        step = "^KSP iter|Linear solve converged|SNES Function"
        theirs = [line for line in theirs if not re.search(step, line)]
        ours = [line for line in ours if not re.search(step, line)]
    for their, our in itertools.zip_longest(theirs, ours, fillvalue="(nothing)"):
        if not lines_agree(their, our, is_exact):
            return f"'{their}' became '{our}'"
    return None


def cause_of_exit(run: Run) -> str:
    """PETSc's message and the function that raised it, or else the output's end."""
    if run.timed_out:
        return f"no end within {SECONDS} s"
    errors = [
        line.split("PETSC ERROR:")[-1].strip() for line in run.output.splitlines() if "PETSC ERROR:" in line
    ]
    errors = [
        line for line in errors if line and not line.startswith("---") and "linear_solve_table" not in line
    ]
    message = itertools.takewhile(
        lambda line: not re.match("See http|WARNING|Try option|Option left", line), errors
    )
    place = next((f" [{line.split()[1]}]" for line in errors if line.startswith("#1 ")), "")
    cause = ": ".join(dict.fromkeys(itertools.islice(message, 2))) + place
    return f"exit {run.status}: " + (cause or " ".join(run.output.split())[-200:])


def fault(theirs: Run, ours: Run) -> str | None:
    """Why the test fails, if it does."""
    if ours.status:
        return cause_of_exit(ours)
    difference = first_difference(theirs.output, ours.output, is_exact="pc_type dhif" not in ours.command)
    return difference or (None if ours.has_run_dhif else "DHIF never ran")
