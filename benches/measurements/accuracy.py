"""How the errors of the determinant, the square root and the inverse's diagonal fall with the tolerance.

make accuracy
make accuracy ARGS="--size 12 --ranks 2"
"""

import argparse
import sys

from runs import cube, launch_with_report, result_lines
from tables import Table, command_line, publish

FIELDS = {"A smooth field": "constant", "A high-contrast field": "random"}
TOLERANCES = [f"1e-{digits}" for digits in range(1, 7)]


def run(options: str, args: argparse.Namespace) -> tuple[dict[str, float], str]:
    """Each figure's least over the repeats, and the method of the last setup, which gave the diagonal."""
    rounds = []
    for _ in range(args.repeats):
        done, report = launch_with_report("accuracy", f"{options} -pc_type dhif", args.ranks, args.limit)
        if done.returncode != 0:
            sys.exit(done.stdout)
        rounds += result_lines(done.stdout)
    return {key: min(figures[key] for figures in rounds) for key in rounds[0]}, report["method"]


def measure(title: str, problem: str, args: argparse.Namespace) -> Table:
    default, _ = run(problem, args)
    table = Table(
        title,
        f"`{problem}`, against the exact factorization, whose log-determinant is "
        f"{default['exact_log_determinant']:.1f}. The log-determinant's error is absolute, the "
        "diagonal's the largest relative one, and the square root's ‖R⁻¹AR⁻ᵀz − z‖/‖z‖ for a random z. "
        f"With no tolerance, the square root's is {default['root']:.1e}.",
        ["tolerance", "method", "solve", "log-determinant", "square root", "inverse's diagonal", "setup, s"]
        + ["diagonal's time over setup's"],
    )
    uncompressed = []
    for tol in TOLERANCES:
        figures, method = run(f"{problem} -tol {tol}", args)
        if method == "exact":
            uncompressed.append(tol)
            continue
        errors = (f"{figures[key]:.1e}" for key in ("solve", "log_determinant", "root", "variances"))
        setup = figures["setup_seconds"]
        table.add(tol, method, *errors, setup, figures["variances_seconds"] / setup)
    if uncompressed:
        table.note += f" DHIF chose the exact factorization at {', '.join(uncompressed)}."
    return table


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--size", type=int, default=24, help="the grid's side (24)")
    parser.add_argument("--ranks", type=int, default=1)
    args = parser.parse_args()
    tables = (measure(title, f"{cube(kind, args.size)} -spacing 1", args) for title, kind in FIELDS.items())
    publish(args.out / "accuracy", tables)


if __name__ == "__main__":
    main()
