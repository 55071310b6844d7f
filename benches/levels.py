"""Draws the active rows, level by level, from the reports of real runs.

make levels
"""

from matplotlib.figure import Figure

from runs import Job, Runner, cube
from tables import command_line

METHODS = {
    "no compression": "-pc_dhif_tol 0",
    "id, 1e-3": "-pc_dhif_compression id -pc_dhif_tol 1e-3",
    "scaled, 0.01": "-pc_dhif_compression scaled -pc_dhif_tol 0.01",
    "energy, 0.4 (the default)": "",
}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--size", type=int, default=32, help="the grid's side (32)")
    args = parser.parse_args()
    runner = Runner(1, args.limit)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for label, options in METHODS.items():
        levels = runner.require(Job("dhif", f"{cube('random', args.size)} {options}")).report["levels"]
        axes.semilogy([level["rows_before"] for level in levels], "o-", label=label)
    axes.set_xticks(range(len(levels)), [str(level["cells"]) for level in levels])
    axes.set(title=f"random {args.size}³", xlabel="cells at the level", ylabel="active rows at its start")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "active-rows.png", dpi=130)
    print(f"Wrote {args.out / 'active-rows.png'}")


if __name__ == "__main__":
    main()
