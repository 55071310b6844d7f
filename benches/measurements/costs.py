"""Fits the cost model of src/solver/cost.rs to this machine, and prints it beside the model in use.

make costs ARGS="--repeats 3"

DHIF's choices depend on the ratios of these figures alone. After a change to them, run `make corpus`.
"""

import re
import struct
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from cases import Case, file_of, read
from corpus import Trial
from runs import ROOT, Run, cube, solve
from solvers import CG, GMRES
from tables import Table, command_line, publish

Model = dict[str, list[float]]

# Symmetric cases that each rung serves by default, with short and long rows, and with few and many flops.
AGGREGATED = ("p1", "p1-large", "p2-contrast", "p1-2d", "dg", "elastic", "elastic-large")
SINGLE = (
    "rubber",
    "beam",
    "biharmonic",
    "curl-curl",
    "grad-div",
    "helmholtz",
    "stokes",
    "darcy",
    "staggered",
)
# Their tiles compress, and the larger ones' flops outweigh their entries.
TILED = ("curl-curl", "curl-curl-large", "helmholtz", "helmholtz-large", "stokes", "stokes-large")
# Problems that the rung `loose` serves, with the flops for a row that `Forecast::of_large_grid` gives
# their lowest fronts, and the factor that `CostModel::hierarchical` gives their tolerance.
WAVES = (f"{cube('helmholtz', 48)} {GMRES}", 2.5 * 15**3, 1.69)
SOLID = (f"{cube('elasticity', 24)} {CG}", 54.0 * 15**3, 1.0)


class Sample(NamedTuple):
    """A run, with its matrix's size. Times are in nanoseconds."""

    run: Run
    rows: float
    entries: float

    @property
    def rung(self) -> float:
        return 1e9 * float(self.run.report["rungs"][-1]["seconds"])

    @property
    def before_rungs(self) -> float:
        return 1e9 * (self.run["setup"] - sum(float(rung["seconds"]) for rung in self.run.report["rungs"]))

    @property
    def iteration(self) -> float:
        return 1e9 * self.run["solve"] / self.run["its"]

    @property
    def flops(self) -> float:
        return self.run.busiest("setup_flops")

    @property
    def coarse_size(self) -> float:
        """The entries of the aggregates' graph, times the vectors that each keeps."""
        aggregation = self.run.report["aggregation"]
        return float(aggregation["coarse_entries"] / aggregation["vectors"])


def sample(trial: Trial, case: Case) -> Sample:
    run = trial.race(case, ["dhif"])["dhif"] or sys.exit(f"not solved: {case.name}")
    with file_of(case.source).open("rb") as file:
        _, rows, _, entries = struct.unpack(">4i", file.read(16))
    return Sample(run, rows, entries)


def served_by(rung: str, trial: Trial, names: Iterable[str]) -> list[Sample]:
    samples = [each for case in read(names) if (each := sample(trial, case)).run.rung == rung]
    return (
        samples if len(samples) >= 3 else sys.exit(f"the rung {rung} serves too few of its cases for a fit")
    )


def fit(equations: Iterable[tuple[Sequence[float], float]]) -> list[float]:
    """The weights, none negative, with which the counts give the times with the least relative error."""
    counts = np.array([np.divide(counts, time) for counts, time in equations])
    sizes = counts.max(axis=0)
    return list(nnls(counts / sizes, np.ones(len(counts)))[0] / sizes)


def of_aggregation(trial: Trial) -> Model:
    """Many solves get smaller aggregates, which tells the coarse matrix's cost from the fine one's."""
    many = replace(trial, dhif_options="-pc_dhif_solves 10")
    samples = served_by("aggregated", trial, AGGREGATED) + served_by("aggregated", many, AGGREGATED)
    counts = [[each.rows, each.entries, each.coarse_size] for each in samples]
    *iteration, apply = fit(zip(counts, (each.iteration for each in samples), strict=True))
    *_, setup = fit(zip(counts, (each.rung for each in samples), strict=True))
    return {"iteration": iteration, "coarse": [setup, apply]}


def of_fronts(trial: Trial) -> Model:
    """A given tolerance or compression has no rung, so the plan's time is taken off the setup's."""
    singles = served_by("exact single", trial, SINGLE)
    (plan,) = fit(([each.rows], each.before_rungs) for each in singles)
    doubles, tiled = (
        [sample(replace(trial, dhif_options=options), case) for case in read(TILED)]
        for options in ("-pc_dhif_tol 0", "-pc_dhif_compression blr")
    )

    def factoring(each: Sample) -> float:
        return 1e9 * each.run["setup"] - plan * each.rows

    per_entry, per_flop = fit(
        [([each.entries, each.flops], each.rung) for each in singles]
        + [([each.entries, 2 * each.flops], factoring(each)) for each in doubles]
    )
    flops = [each.flops / each.rows for each in doubles]
    gains = [
        (factoring(cut) - per_entry * cut.entries) / (per_flop * whole.flops)
        for cut, whole in zip(tiled, doubles, strict=True)
    ]
    slope, intercept = np.polyfit(np.log(flops), np.log(gains), 1)
    return {
        "plan": [plan],
        "exact": [per_entry, per_flop],
        "exact_solve": fit(
            ([each.run.busiest("factor_bytes") / 4], 1e9 * each.run["solve"]) for each in singles
        ),
        "tiles": [np.exp(-intercept / slope), 1 + slope],
    }


def of_hierarchy(trial: Trial) -> Model:
    def equation(problem: str, flops: float, factor: float) -> tuple[list[float], float]:
        options = f"{problem} -pc_type dhif -pc_dhif_leaf_size 64"
        runs = [solve(options, 1, trial.limit) or sys.exit(1) for _ in range(trial.repeats)]
        return [1, flops], min(1e9 * run["total"] / run["N"] for run in runs) / factor

    grid, per_flop = fit([equation(*WAVES), equation(*SOLID)])
    (_, flops), plain = equation(f"-plain {WAVES[0]}", *WAVES[1:])
    return {"hierarchical": [grid, plain - per_flop * flops], "hierarchical_flop": [per_flop]}


def in_use() -> Model:
    body = (ROOT / "src/solver/cost.rs").read_text().partition("= CostModel {")[2].partition("};")[0]
    fields = re.findall(r"(\w+): \[?([^\]\n]+?)\]?,\n", body)
    return {name: [float(word) for word in values.split(",")] for name, values in fields}


def main() -> None:
    args = command_line(__doc__).parse_args()
    trial = Trial(repeats=args.repeats, limit=args.limit)
    fitted = of_aggregation(trial) | of_fronts(trial) | of_hierarchy(trial)
    table = Table("The cost model", "The fields of `CostModel`.", ["field", "in use", "fitted"])
    for name, values in in_use().items():
        table.add(name, *(", ".join(f"{value:.3g}" for value in each) for each in (values, fitted[name])))
    publish(args.out / "costs", [table])


if __name__ == "__main__":
    main()
