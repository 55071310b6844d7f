"""Time DHIF beside other PETSc preconditioners on one problem, and print each one's best run.

    make compare ARGS="dhif boomeramg boomeramg-tuned -- -problem checker -n 64"
    make compare ARGS="--ranks 2 dhif mumps -- -problem helmholtz -n 64"
    make compare ARGS="--tarbert FILE dhif boomeramg -- -nrhs 10"

What follows `--` goes to solve.c.
"""

import sys
from pathlib import Path

from runs import TARBERT_CREDIT, Job, Runner, tarbert
from solvers import SOLVERS
from tables import Table, command_line, publish, ratio


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("solvers", nargs="+", choices=SOLVERS)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--tarbert", type=Path, help=f"solve on this file of {TARBERT_CREDIT}")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    args = parser.parse_args(sys.argv[1:split])
    problem = " ".join(([tarbert(args.tarbert)] if args.tarbert else []) + sys.argv[split + 1 :])

    runner = Runner(args.repeats, args.limit)
    jobs = [Job(solver, problem, args.ranks) for solver in args.solvers]
    runner.race(jobs)
    best = [min(runner.runs[job], key=lambda run: run["total"], default=None) for job in jobs]
    table = Table(
        "Comparison",
        f"`{problem}` on {args.ranks} rank(s). The ratio is {args.solvers[0]}'s total over the row's.",
        ["solver", "rung", "iterations", "setup, s", "solve, s", "total, s", "MB", "ratio"],
    )
    first = best[0]["total"] if best[0] else None
    for solver, run in zip(args.solvers, best, strict=True):
        if run:
            figures = (run[name] for name in ("its", "setup", "solve", "total", "solver_mb"))
            table.add(solver, run.rung, *figures, ratio(first, run["total"]))
        else:
            table.add(solver, None, "not solved", *[None] * 5)
    publish(args.out / "compare", [table], runner)


if __name__ == "__main__":
    main()
