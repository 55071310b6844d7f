"""Plot the slice that examples/c/matern.c wrote: python3 plot_field.py field.txt field.png"""

import argparse

import numpy as np
from matplotlib.figure import Figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("slice", help="lines of: i j sample variance")
    parser.add_argument("picture")
    args = parser.parse_args()

    points = np.loadtxt(args.slice)
    i, j = points[:, :2].astype(int).T
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = {"A sample": "RdBu_r", "Its variance": "viridis"}
    for axes, (title, colours), values in zip(
        figure.subplots(1, 2), panels.items(), points.T[2:], strict=True
    ):
        plane = np.full((j.max() + 1, i.max() + 1), np.nan)
        plane[j, i] = values
        figure.colorbar(axes.imshow(plane, origin="lower", cmap=colours), ax=axes)
        axes.set(title=title, xlabel="x", ylabel="y")
    figure.savefig(args.picture, dpi=130)


if __name__ == "__main__":
    main()
