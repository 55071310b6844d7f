"""The benchmark's plots."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.patches import Patch


def time_against_solves(
    path: Path, title: str, curves: Mapping[str, Mapping[int, float]], blocks: Mapping[int, float]
) -> None:
    """Each curve, and DHIF's `blocks`, maps a number of right-hand sides to seconds."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for label, curve in curves.items():
        axes.plot(list(curve), list(curve.values()), label=label)
    axes.plot(list(blocks), list(blocks.values()), "o--", color="C0", label="DHIF, as one block")
    axes.set(title=title, xlabel="right-hand sides", ylabel="setup and solves, s", xlim=0, ylim=0)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


class Ratios(NamedTuple):
    """DHIF's figures over its peer's on one case. The ratios are None if either solver failed."""

    label: str
    family: str
    rows: int | None
    rung: str | None
    time: float | None
    memory: float | None


def corpus_ratios(path: Path, title: str, cases: Sequence[Ratios]) -> None:
    """A bar from 1 to each ratio, with the cases sorted by their peer's family, and then by time."""
    cases = sorted(cases, key=lambda case: (case.family, case.time or float("inf")))
    colours = {family: f"C{k}" for k, family in enumerate(dict.fromkeys(case.family for case in cases))}
    figure = Figure(figsize=(9, 1.6 + 0.19 * len(cases)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name in zip(panels, ("time", "memory"), strict=True):
        values: list[float | None] = [getattr(case, name) for case in cases]
        for family, colour in colours.items():
            bars = {
                row: value - 1 for row, value in enumerate(values) if value and cases[row].family == family
            }
            axes.barh(list(bars), list(bars.values()), left=1, color=colour)
        for row, case in enumerate(cases):
            if case.time is None:
                axes.text(1.05, row, "not solved", va="center", fontsize=8)
        reach = 1.2 * max([2.0, *(max(value, 1 / value) for value in values if value)])
        axes.set_xscale("log", base=2)
        axes.set(xlim=(1 / reach, reach), xlabel=f"DHIF's {name} over the peer's")
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}" if value >= 1 else f"1/{1 / value:g}")
        axes.axvline(1, color="black", linewidth=0.8)
        axes.grid(axis="x", alpha=0.3)
    panels[0].set_yticks(range(len(cases)), [case.label for case in cases], fontsize=8)
    rungs = panels[1].secondary_yaxis("right")
    rungs.set_yticks(range(len(cases)), [case.rung or "" for case in cases], fontsize=8)
    rungs.set_ylabel("the rung that served")
    panels[0].set_ylim(len(cases) - 0.4, -0.6)
    keys = [Patch(color=colour, label=f"{family} peer") for family, colour in colours.items()]
    panels[1].legend(handles=keys, loc="lower left", fontsize=8)
    figure.suptitle(title)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
