"""Fits the cost model of src/solver/cost.rs to this machine, and prints it beside the model in use.

make costs ARGS="--repeats 3"

DHIF's choices depend on the ratios of these figures alone. After a change to them, run `make corpus`.
"""

import re
import struct
import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from cases import Case, file_of, read
from corpus import Trial
from runs import ROOT, Run, cube, solve
from scipy.optimize import nnls
from solvers import CG
from tables import Table, command_line, publish

Model = dict[str, list[float]]

# Symmetric cases that each rung serves by default, with short and long rows, and with few and many flops.
AGGREGATED = ("p1", "p1-large", "p2-contrast", "p1-2d", "dg", "elastic", "elastic-large")
SINGLE = ("rubber", "beam", "biharmonic", "curl-curl", "grad-div", "helmholtz", "stokes", "darcy", "staggered")
TILED = ("biot", "rubber-large", "curl-curl-large", "helmholtz-large", "stokes-large")
# Grids, with the flops for a row that `Forecast::of_large_grid` gives their lowest fronts.
GRIDS = ((cube("checker", 48), 2.5 * 15**3), (cube("elasticity", 24), 54.0 * 15**3))
LOOSE = "-pc_dhif_compression scaled"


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

    @property
    def coarse_setup(self) -> float:
        return 1e9 * sum(float(rung["seconds"]) for rung in self.run.report["aggregation"]["coarse_rungs"])


def sample(trial: Trial, case: Case) -> Sample:
    run = trial.race(case, ["dhif"])["dhif"] or sys.exit(f"not solved: {case.name}")
    with file_of(case.source).open("rb") as file:
        _, rows, _, entries = struct.unpack(">4i", file.read(16))
    return Sample(run, rows, entries)


def served_by(rung: str, trial: Trial, names: Iterable[str]) -> list[Sample]:
    samples = [each for case in read(names) if (each := sample(trial, case)).run.rung == rung]
    return samples if len(samples) >= 3 else sys.exit(f"the rung {rung} serves too few of its cases for a fit")


def fit(equations: Iterable[tuple[Sequence[float], float]]) -> list[float]:
    """The weights, none negative, with which the counts give the times with the least relative error."""
    counts = np.array([np.divide(counts, time) for counts, time in equations])
    sizes = counts.max(axis=0)
    return list(nnls(counts / sizes, np.ones(len(counts)))[0] / sizes)


def of_aggregation(trial: Trial) -> Model:
    samples = served_by("aggregated", trial, AGGREGATED)
    *iteration, apply = fit(([each.rows, each.entries, each.coarse_size], each.iteration) for each in samples)
    (setup,) = fit(([each.coarse_size], each.coarse_setup) for each in samples)
    return {"iteration": iteration, "coarse": [setup, apply]}


def of_fronts(trial: Trial) -> Model:
    samples = served_by("exact single", trial, SINGLE)
    per_entry, per_flop = fit(([each.entries, each.flops], each.rung) for each in samples)
    exact = Trial(limit=trial.limit, dhif_options="-pc_dhif_tol 0")
    flops, gains = [], []
    for case in read(TILED):
        tiled, all_flops = sample(trial, case), sample(exact, case).flops
        if tiled.run.rung == "low-rank":
            flops.append(all_flops / tiled.rows)
            gains.append((tiled.rung - per_entry * tiled.entries) / (per_flop * all_flops))
    slope, intercept = np.polyfit(np.log(flops), np.log(gains), 1)
    return {
        "plan": fit(([each.rows], each.before_rungs) for each in samples),
        "exact": [per_entry, per_flop],
        "exact_solve": fit(([each.run.busiest("factor_bytes") / 4], each.iteration) for each in samples),
        "tiles": [np.exp(-intercept / slope), 1 + slope],
    }


def of_hierarchy(trial: Trial) -> Model:
    def per_row(run: Run | None) -> float:
        return 1e9 * run["total"] / run["N"] if run else sys.exit("a hierarchical factorization has failed")

    def on_grid(problem: str) -> float:
        options = f"{problem} {CG} -pc_type dhif {LOOSE}"
        return min(per_row(solve(options, 1, trial.limit)) for _ in range(trial.repeats))

    grid, per_flop = fit(([1, flops], on_grid(problem)) for problem, flops in GRIDS)
    graph = per_row(sample(Trial(1, trial.repeats, trial.limit, LOOSE), read(["p1-large"])[0]).run)
    return {"hierarchical": [grid, graph - per_flop * GRIDS[0][1]], "hierarchical_flop": [per_flop]}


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
