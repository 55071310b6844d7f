"""How the errors of the determinant, the square root and the inverse's diagonal fall with the tolerance.

make accuracy
make accuracy ARGS="--size 12 --ranks 2"
"""

import sys

from runs import cube, launch, result_lines
from tables import Table, command_line, publish

FIELDS = {"A smooth field": "constant", "A high-contrast field": "random"}
DEFAULT_TOLERANCE = -1.0
TOLERANCES = (DEFAULT_TOLERANCE, *(10.0**-digits for digits in range(1, 9)), 0.0)


def measure(title: str, problem: str, ranks: int, repeats: int, limit: int) -> Table:
    rounds = []
    for _ in range(repeats):
        done = launch("accuracy", f"{problem} -tols {','.join(map(str, TOLERANCES))}", ranks, limit)
        if done.returncode != 0:
            sys.exit(done.stdout)
        rounds.append(result_lines(done.stdout))
    table = Table(
        title,
        f"`{problem}`, against the exact factorization, whose log-determinant is "
        f"{rounds[0][0]['exact_log_determinant']:.1f}. The log-determinant's error is absolute, the "
        "diagonal's the largest relative one, and the square root's ‖R⁻¹AR⁻ᵀz − z‖/‖z‖ for a random z.",
        ["tolerance", "solve", "log-determinant", "square root", "inverse's diagonal", "setup, s"]
        + ["diagonal's time over setup's"],
    )
    for lines in zip(*rounds, strict=True):
        setup, diagonal = (min(line[key] for line in lines) for key in ("setup_seconds", "variances_seconds"))
        tol = lines[0]["tol"]
        errors = (f"{lines[0][key]:.1e}" for key in ("solve", "log_determinant", "root", "variances"))
        name = "default" if tol == DEFAULT_TOLERANCE else f"{tol:.0e}" if tol else "0"
        table.add(name, *errors, setup, diagonal / setup)
    return table


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--size", type=int, default=24, help="the grid's side (24)")
    parser.add_argument("--ranks", type=int, default=1)
    args = parser.parse_args()
    tables = (
        measure(title, f"{cube(kind, args.size)} -spacing 1", args.ranks, args.repeats, args.limit)
        for title, kind in FIELDS.items()
    )
    publish(args.out / "accuracy", tables)


if __name__ == "__main__":
    main()
