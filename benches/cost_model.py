"""A model of the busiest rank's cost on a 3D grid of N rows and P ranks.

    time = latency · messages + bytes / bandwidth + seconds per flop · flops + seconds per row · N/P

Each counter is a sum of a few terms with nonnegative coefficients. The terms follow from a cell of m rows
keeping O(m^⅓) of them, as the paper observes:

- every level takes O(N) flops, and the memory of the levels sums to O(N);
- a rank's own cells exchange their surface, (N/P)^⅔;
- a front on g ranks moves its entries over √g per rank, which sums to (N/P)^⅔ P^⅙ over the levels;
- a sweep sends a few messages for each of the log P shared levels, and a distributed factorization a few
  for each panel of a front, whose side is at most O(N^⅓).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import log2

import numpy as np

from runs import Run

TERMS: dict[str, Callable[[float, int], float]] = {
    "1": lambda n, p: 1,
    "N/P": lambda n, p: n / p,
    "(N/P) log N": lambda n, p: n / p * log2(n),
    "(N/P)^⅔": lambda n, p: (n / p) ** (2 / 3),
    "(N/P)^⅔ P^⅙": lambda n, p: (n / p) ** (2 / 3) * p ** (1 / 6),
    "N^⅓": lambda n, p: n ** (1 / 3),
    "log P": lambda n, p: log2(p),
    "N^⅓ log P": lambda n, p: n ** (1 / 3) * log2(p),
}
COUNTERS = {
    "peak_bytes": ("N/P", "(N/P) log N", "(N/P)^⅔"),
    "setup_flops": ("N/P", "(N/P) log N"),
    "setup_messages": ("1", "log P", "N^⅓ log P"),
    "setup_bytes_sent": ("N/P", "(N/P)^⅔", "(N/P)^⅔ P^⅙"),
    "apply_flops": ("N/P", "(N/P) log N"),
    "apply_messages": ("1", "log P"),
    "apply_bytes_sent": ("N/P", "(N/P)^⅔", "N^⅓"),
}
PHASES = ("setup", "apply")


def fit(samples: Sequence[Sequence[float]], values: Sequence[float]) -> list[float]:
    """The nonnegative x with the least squared relative errors of samples · x against the values.

    The optimum is the unconstrained one over some subset of the columns, and there are few to try.
    """
    scaled = np.array(samples, dtype=float) / np.array(values)[:, None]
    width = scaled.shape[1]
    candidates = []
    for count in range(1, width + 1):
        for columns in map(list, combinations(range(width), count)):
            x = np.zeros(width)
            x[columns] = np.linalg.lstsq(scaled[:, columns], np.ones(len(values)), rcond=None)[0]
            if x.min() >= 0:
                candidates.append((float(np.linalg.norm(scaled @ x - 1)), x.tolist()))
    return list(min(candidates)[1])


@dataclass(frozen=True)
class Network:
    latency: float  # seconds per message
    bandwidth: float  # bytes per second and rank


class CostModel:
    """Counters fitted to `counted` runs on several ranks, and rates to `timed` runs on one."""

    def __init__(self, counted: Sequence[Run], timed: Sequence[Run], network: Network) -> None:
        self.network = network
        self.coefficients: dict[str, dict[str, float]] = {}
        for counter, terms in COUNTERS.items():
            samples = [[TERMS[term](run["N"], run.ranks) for term in terms] for run in counted]
            values = [run.busiest(counter) for run in counted]
            self.coefficients[counter] = dict(zip(terms, fit(samples, values), strict=True))
        # Seconds per flop and per row.
        self.rates = {
            phase: fit(
                [[run.busiest(f"{phase}_flops"), run["N"]] for run in timed], [run[phase] for run in timed]
            )
            for phase in PHASES
        }

    def counters(self, rows: float, ranks: int) -> dict[str, float]:
        return {
            counter: sum(weight * TERMS[term](rows, ranks) for term, weight in terms.items())
            for counter, terms in self.coefficients.items()
        }

    def seconds(self, phase: str, rows: float, ranks: int) -> Mapping[str, float]:
        """The parts of a phase's time."""
        counters = self.counters(rows, ranks)
        per_flop, per_row = self.rates[phase]
        return {
            "arithmetic": per_flop * counters[f"{phase}_flops"] + per_row * rows / ranks,
            "latency": self.network.latency * counters[f"{phase}_messages"],
            "bandwidth": counters[f"{phase}_bytes_sent"] / self.network.bandwidth,
        }

    def formulas(self) -> dict[str, str]:
        sums = {name: terms.items() for name, terms in self.coefficients.items()}
        for phase, rates in self.rates.items():
            sums[f"{phase} arithmetic, s"] = dict(zip((f"{phase}_flops", "N/P"), rates, strict=True)).items()
        return {
            name: " + ".join(f"{weight:.3g} · {term}" for term, weight in terms if weight)
            for name, terms in sums.items()
        }
