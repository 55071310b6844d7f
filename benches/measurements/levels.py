"""Draws the active rows, level by level, from real runs: where they lie, and how many there are.

make levels
"""

import json

from matplotlib.figure import Figure

from runs import BUILD, Job, Runner, cube, launch, result_lines
from tables import command_line

# At tolerance 0 the factorization has another tree.
UNCOMPRESSED = "-pc_dhif_compression id -pc_dhif_tol 1e-100"
METHODS = {
    "no compression": UNCOMPRESSED,
    "id, 1e-3": "-pc_dhif_compression id -pc_dhif_tol 1e-3",
    "scaled, 0.01": "-pc_dhif_compression scaled -pc_dhif_tol 0.01",
    "energy, 0.65": "-pc_dhif_smoother chebyshev",
}
SIDE = 63
MAPPED = {"no compression": UNCOMPRESSED, "id, 0.05": "-pc_dhif_compression id -pc_dhif_tol 0.05"}


def positions(limit: int) -> Figure:
    """The rows that every second level leaves on a square. They are the pivots that cover the most."""
    figure, path = Figure(figsize=(9, 4.8), layout="constrained"), BUILD / "levels.json"
    for panels, (label, options) in zip(figure.subplots(len(MAPPED), 4), MAPPED.items(), strict=True):
        done = launch("supports", f"-n {SIDE} -pc_type dhif {options} -pc_dhif_report {path}", 1, limit)
        done.check_returncode()
        pivots = sorted(result_lines(done.stdout), key=lambda pivot: -pivot["covered"])
        levels = json.loads(path.read_text())["levels"]
        stages = [("at the start", len(pivots))]
        stages += [(f"{level['cells']} cells", level["rows_after"]) for level in levels[1::2]]
        for axes, (stage, count) in zip(panels, stages, strict=True):
            axes.scatter(*([pivot[axis] for pivot in pivots[:count]] for axis in "xy"), s=3, linewidths=0)
            axes.set(xlim=(-1, SIDE), ylim=(-1, SIDE), xticks=[], yticks=[], aspect=1)
            axes.set_title(f"{stage}: {count} rows", fontsize=10)
        panels[0].set_ylabel(label)
    return figure


def counts(size: int, limit: int) -> Figure:
    """The rows at each level's start, on a cube."""
    runner = Runner(1, limit)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for label, options in METHODS.items():
        levels = runner.require(Job("dhif", f"{cube('random', size)} {options}")).report["levels"]
        axes.semilogy([level["rows_before"] for level in levels], "o-", label=label)
    axes.set_xticks(range(len(levels)), [str(level["cells"]) for level in levels])
    axes.set(title=f"random {size}³", xlabel="cells at the level", ylabel="active rows at its start")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--size", type=int, default=32, help="the cube's side (32)")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for name, figure in [
        ("active-map.png", positions(args.limit)),
        ("active-rows.png", counts(args.size, args.limit)),
    ]:
        figure.savefig(args.out / name, dpi=130)
        print(f"Wrote {args.out / name}")


if __name__ == "__main__":
    main()
