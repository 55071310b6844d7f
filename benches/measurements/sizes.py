"""Draws the time per row against the rows for four problems of the corpus, beside a specialist and MUMPS.

make sizes
make sizes ARGS="--plot docs/time-per-row.png"
make sizes ARGS="--meshes 2"        (a quick trial on the two coarsest meshes)
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cases import read
from corpus import Trial
from plots import Curves, Point, time_per_row
from tables import Cell, Table, command_line, instruction_set, publish

LABELS = {
    "dhif": "DHIF",
    "amg-aggressive": "BoomerAMG, tuned",
    "ams": "hypre's AMS",
    "fieldsplit": "fieldsplit with BoomerAMG",
    "mumps": "MUMPS",
}


class Series(NamedTuple):
    """A meshed case of the corpus, on meshes of width 1/size. MUMPS takes too long past its last size."""

    title: str
    case: str
    sizes: tuple[int, ...]
    last_for_mumps: int


SERIES = (
    Series("Poisson", "p1", (18, 28, 42, 66), 66),
    Series("Elasticity", "elastic", (14, 26, 42, 66), 42),
    Series("Curl-curl", "curl-curl", (14, 22, 33, 52), 33),
    Series("Stokes", "stokes", (7, 12, 17, 26), 17),
)


def measure(trial: Trial, series: Series, meshes: int | None) -> tuple[Table, Curves]:
    (case,) = read([series.case])
    solvers = ["dhif", case.peer, "mumps"]
    curves: Curves = {LABELS[solver]: [] for solver in solvers}
    note = "Microseconds per row for the setup and one solve, on one rank. DHIF has default options."
    table = Table(series.title, note, ["rows", "rung", *curves])
    for size in series.sizes[:meshes]:
        sized = case._replace(name=f"{case.name} at {size}", source=f"meshed {case.system()} {size}")
        runs = trial.race(sized, solvers if size <= series.last_for_mumps else solvers[:-1])
        points = {
            solver: Point(int(run["N"]), 1e6 * run["total"] / run["N"], run.rung)
            for solver, run in runs.items()
            if run
        }
        row: list[Cell] = [next((point.rows for point in points.values()), None)]
        row.append(points["dhif"].rung if "dhif" in points else None)
        for solver in solvers:
            if solver in points:
                curves[LABELS[solver]].append(points[solver])
                row.append(points[solver].microseconds)
            else:
                row.append("not solved" if solver in runs else None)
        table.add(*row)
    return table, curves


def tables(trial: Trial, meshes: int | None, plot: Path) -> Iterator[Table]:
    """A table for each problem. Draws the plot after the last."""
    panels = {}
    for series in SERIES:
        table, panels[series.title] = measure(trial, series, meshes)
        yield table
    time_per_row(plot, f"Setup and one solve on one core, with {instruction_set()}", panels)
    print(f"Wrote {plot}")


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--meshes", type=int, help="how many meshes of each problem, from the coarsest (all)")
    parser.add_argument("--plot", type=Path, help="the plot's file (time-per-row.png among the results)")
    args = parser.parse_args()
    trial = Trial(repeats=args.repeats, limit=args.limit)
    publish(args.out / "sizes", tables(trial, args.meshes, args.plot or args.out / "time-per-row.png"))


if __name__ == "__main__":
    main()
