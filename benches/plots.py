"""The benchmark's plot."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure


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
