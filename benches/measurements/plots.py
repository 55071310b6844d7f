"""The benchmark's plots."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator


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


class Point(NamedTuple):
    """One run's time per row. A peer has no rung."""

    rows: int
    microseconds: float
    rung: str | None


# Each solver's runs, by its label.
Curves = dict[str, list[Point]]


def time_per_row(path: Path, title: str, panels: Mapping[str, Curves]) -> None:
    """Four panels with logarithmic axes, so that a cost in proportion to the rows is a level line."""
    figure = Figure(figsize=(9, 6.8), layout="constrained")
    points = [point for curves in panels.values() for curve in curves.values() for point in curve]
    markers = dict(zip(sorted({point.rung for point in points if point.rung}), "osD^vP*", strict=False))
    for axes, (name, curves) in zip(figure.subplots(2, 2, sharex=True).flat, panels.items(), strict=True):
        for index, (label, curve) in enumerate(curves.items()):
            rows, times = [point.rows for point in curve], [point.microseconds for point in curve]
            axes.loglog(rows, times, ".-", color=f"C{index}", label=label)
            for point in curve:
                if point.rung:
                    axes.plot(point.rows, point.microseconds, markers[point.rung], color=f"C{index}")
        low, high = axes.get_ylim()
        axes.set(title=name, xlabel="rows", ylabel="µs per row", ylim=(low / 1.3, high * 2))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.grid(alpha=0.3)
        axes.legend(frameon=False, fontsize=8, loc="upper left")
    keys = [Line2D([], [], linestyle="", marker=marker, label=rung) for rung, marker in markers.items()]
    # The constrained layout leaves no room for a figure's legend.
    figure.get_layout_engine().set(rect=(0, 0.08, 1, 0.92))
    figure.legend(handles=keys, title="DHIF's rung", loc="lower center", ncols=len(markers), frameon=False)
    figure.suptitle(title)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
