"""How work, memory and traffic are spread over the ranks.

    make scaling
    make scaling ARGS="balance --scale 0.5"

profile     8 and 64 ranks as MPI's profiling interface sees them, beside BoomerAMG
fronts      the exact factorization's traffic on 16 and 64 ranks, beside MUMPS's
balance     the busiest rank against the mean, for the paper's method on constant 48³
groups      64 ranks with several -pc_dhif_group_rows
cluster     timed strong and weak scaling on --ranks, which need a core each (see cluster.sbatch)

The default is profile and balance. All but cluster count, so their ranks may outnumber the cores.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import log2
from statistics import fmean

from cases import generate, read
from runs import Job, Run, Runner, box, solve
from solvers import PEERS, command_lines
from tables import Table, command_line, publish

METHODS = {
    "id": "-problem constant -spacing 1 -pc_dhif_compression id -pc_dhif_tol 1e-3",
    "default": "-problem checker",
    # Naming this smoother turns aggregation off.
    "hierarchical": "-problem checker -pc_dhif_smoother chebyshev",
}
PHASES = ("setup", "apply")
UNITS = {"setup_messages": 1, "setup_bytes_sent": 2**20, "apply_messages": 1, "apply_bytes_sent": 2**10}
Grid = tuple[int, int, int]


@dataclass
class Study:
    runner: Runner
    args: argparse.Namespace

    def grid(self, n: int, doublings: int = 0) -> Grid:
        """A cube of side n, doubled along x, y, z, x, ... in turn."""
        x, y, z = (max(4, round(n * self.args.scale)) << (doublings + 2 - axis) // 3 for axis in range(3))
        return x, y, z

    def weak_grid(self, ranks: int, n: int = 32) -> Grid:
        """n³ rows per rank, if the ranks are a power of two."""
        return self.grid(n, int(log2(ranks)))

    def run(self, method: str, grid: Grid, ranks: int, options: str = "") -> Run:
        return self.runner.require(Job("dhif", f"{METHODS[method]} {box(*grid)} -applies 3 {options}", ranks))

    def profile(self, solver: str, ranks: int) -> Run:
        """A run of traffic.c on the weak grid, with the solver's first setting."""
        options = command_lines(solver, f"{METHODS['default']} {box(*self.weak_grid(ranks))}")[0]
        return solve(options, ranks, self.runner.limit, "traffic") or sys.exit(f"not solved: {options}")


def label(grid: Grid) -> str:
    return f"{grid[0]}³" if len(set(grid)) == 1 else "×".join(map(str, grid))


def balance(study: Study) -> Iterator[Table]:
    grid = study.grid(48)
    table = Table(
        f"Balance: constant {label(grid)}, `id` at 1e-3",
        "Measured: the busiest rank's counters, and their ratio to the mean over the ranks.",
        ["ranks", "peak MB", "factor MB", "over mean", "setup Gflop", "over mean"],
    )
    for ranks in (2, 4, 6, 8, 12, 16):
        run = study.run("id", grid, ranks)
        row: list[float | str] = [ranks, run.busiest("peak_bytes") / 2**20]
        for counter, unit in (("factor_bytes", 2**20), ("setup_flops", 1e9)):
            excess = run.busiest(counter) / fmean(run.counts(counter))
            row += [run.busiest(counter) / unit, excess]
        table.add(*row)
    yield table


def profile(study: Study) -> Iterator[Table]:
    table = Table(
        f"Traffic: checker, {label(study.grid(32))} rows per rank",
        "Measured: the busiest rank, by MPI's profiling interface and by DHIF's report.",
        ["ranks", "solver", "rung", "counted by", "iterations", "setup messages", "setup MB sent"]
        + ["apply messages", "apply kB sent", "messages per iteration"],
    )
    for ranks in (8, 64):
        for solver in ("dhif", "boomeramg", "boomeramg-tuned"):
            run = study.profile(solver, ranks)
            seen = (run[counter] / unit for counter, unit in UNITS.items())
            table.add(ranks, solver, run.rung, "MPI", run["its"], *seen, run["iteration_messages"])
            if run.report:
                counted = (run.busiest(counter) / unit for counter, unit in UNITS.items())
                table.add(ranks, solver, run.rung, "the report", run["its"], *counted, None)
    yield table


def fronts(study: Study) -> Iterator[Table]:
    (case,) = read(["stokes-large"])
    generate([case], study.runner.limit)
    table = Table(
        f"Traffic: {case.name}, factored exactly",
        "Measured: the busiest rank, by MPI's profiling interface.",
        ["ranks", "solver", "setup messages", "setup MB sent", "apply messages", "apply kB sent"],
    )
    for ranks in (16, 64):
        for solver, settings in (("DHIF", "-pc_type dhif -pc_dhif_tol 0"), ("MUMPS", PEERS["mumps"])):
            run = solve(case.command_line(settings), ranks, study.runner.limit, "traffic")
            table.add(
                ranks, solver, *(run[counter] / unit if run else None for counter, unit in UNITS.items())
            )
    yield table


def groups(study: Study) -> Iterator[Table]:
    grid = study.weak_grid(64)
    table = Table(
        f"Groups: checker {label(grid)} on 64 ranks",
        "Measured: the busiest rank's counters.",
        ["group rows", "peak MB", "setup Gflop", "setup messages", "setup MB sent", "apply messages"],
    )
    for rows in (250, 500, 2000):
        run = study.run("hierarchical", grid, 64, f"-pc_dhif_group_rows {rows}")
        table.add(
            rows,
            run.busiest("peak_bytes") / 2**20,
            run.busiest("setup_flops") / 1e9,
            run.busiest("setup_messages"),
            run.busiest("setup_bytes_sent") / 2**20,
            run.busiest("apply_messages"),
        )
    yield table


def cluster(study: Study) -> Iterator[Table]:
    fewest = study.args.ranks[0]
    for kind in ("Strong", "Weak"):
        table = Table(
            f"{kind} scaling: checker, default options",
            "Measured. Efficiency is rows per rank and second, over that of the first run.",
            ["ranks", "grid", "rung", "iterations", "peak MB"]
            + ["setup, s", "efficiency", "apply, s", "efficiency"],
        )
        first = study.run("default", study.weak_grid(fewest, 64), fewest)
        for ranks in study.args.ranks:
            grid = study.weak_grid(fewest if kind == "Strong" else ranks, 64)
            run = study.run("default", grid, ranks)
            load = (run["N"] / ranks) / (first["N"] / fewest)
            times = [cell for phase in PHASES for cell in (run[phase], load * first[phase] / run[phase])]
            table.add(ranks, label(grid), run.rung, run["its"], run.busiest("peak_bytes") / 2**20, *times)
        yield table


SECTIONS: dict[str, Callable[[Study], Iterator[Table]]] = {
    "profile": profile,
    "fronts": fronts,
    "balance": balance,
    "groups": groups,
    "cluster": cluster,
}


def main() -> None:
    parser = command_line(__doc__, SECTIONS)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every grid's side")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="for `cluster`: powers of two")
    args = parser.parse_args()
    study = Study(Runner(args.repeats, args.limit), args)
    tables = (table for name in args.sections or ("profile", "balance") for table in SECTIONS[name](study))
    publish(args.out / "-".join(["scaling", *args.sections]), tables, study.runner)


if __name__ == "__main__":
    main()
