"""The three examples of Li and Ying's paper, beside the published figures.

    make paper
    make paper ARGS="published --sizes 32"

published  the paper's method (`id`) on its matrices, which have h = 1
spacing    the same method with h = 1/n, as the paper's text has it: a harder matrix
default    DHIF's default options, with h = 1

The figures are from Yingzhou Li and Lexing Ying, "Distributed-memory Hierarchical Interpolative
Factorization", measured on NERSC's Edison.
"""

from collections.abc import Iterator
from typing import NamedTuple

from runs import Job, Run, Runner, cube
from solvers import PAPER_GMRES
from tables import Cell, Table, command_line, publish


class Example(NamedTuple):
    number: int
    kind: str
    tol: float


class Published(NamedTuple):
    """The row with the fewest ranks. The root rows are the range over all rank counts."""

    ranks: int
    solve_error: float | None
    root_rows: str | None
    gigabytes: float | None
    setup: float
    apply: float | None
    solve: float | None
    iterations: int


EXAMPLES = (Example(1, "constant", 1e-3), Example(2, "random", 1e-5), Example(3, "checker", 1e-4))
PUBLISHED = {
    (1, 32): Published(1, 4.84e-4, "3440", 0.192, 4.85, 0.136, None, 6),
    (1, 64): Published(2, 5.92e-4, "7760", 0.907, 38.7, 0.608, None, 6),
    (2, 32): Published(1, 3.02e-3, "3632 to 3934", 0.200, 5.80, 0.134, None, 7),
    (2, 64): Published(2, 3.29e-3, "8580 to 9600", 0.945, 43.3, 0.615, None, 7),
    (3, 64): Published(8, None, None, None, 15.27, None, 18.10, 21),
}
PUBLISHED_SMG = {(3, 64): Published(8, None, None, None, 0.29, None, 9.67, 67)}
COLUMNS = ["example", "grid", "solver", "ranks", "e_s", "root rows", "GB per rank"]
COLUMNS += ["setup, s", "apply, s", "solve, s", "iterations"]
# A section's title, the options of its matrices, and those of its method.
SECTIONS = {
    "published": ("The paper's method, h = 1", "-spacing 1", "-pc_dhif_compression id -pc_dhif_tol {tol}"),
    "spacing": ("The paper's method, h = 1/n", "", "-pc_dhif_compression id -pc_dhif_tol {tol}"),
    "default": ("Default options, h = 1", "-spacing 1", ""),
}


def measure(run: Run | None, ranks: int) -> list[Cell]:
    """The columns from `ranks` on."""
    if not run:
        return [ranks, *[None] * 6, "not solved"]
    factors: list[Cell] = [None] * 3
    if run.report:
        factors = [run.report["solve_error"], run.report["root_rows"], run.busiest("peak_bytes") / 1e9]
    return [ranks, *factors, run["setup"], run["apply"], run["solve"], run["its"]]


def tables(runner: Runner, sections: list[str], sizes: list[int]) -> Iterator[Table]:
    for section in sections:
        title, matrix, method = SECTIONS[section]
        note = "GMRES to 1e-12. e_s is ‖x − F⁻¹Ax‖/‖x‖, and memory the peak of factors and fronts."
        table = Table(title, note, COLUMNS)
        for example in EXAMPLES:
            for n in sizes:
                ranks = 1 if n <= 32 else 2
                problem = f"{cube(example.kind, n)} {matrix} {PAPER_GMRES} -applies 3"
                options = f"{method.format(tol=example.tol)} -pc_dhif_estimate_error"
                solvers = [("DHIF", Job("dhif", f"{problem} {options}", ranks), PUBLISHED)]
                if example.number == 3 and section == "published":
                    solvers.append(("SMG", Job("smg", problem, ranks), PUBLISHED_SMG))
                for name, job, published in solvers:
                    place = [f"{example.number}: {example.kind}", f"{n}³"]
                    run = runner.best(job)
                    rung = f", {run.rung}" if run and section == "default" else ""
                    table.add(*place, name + rung, *measure(run, ranks))
                    if section == "published" and (row := published.get((example.number, n))):
                        table.add(*place, f"{name}, published", *row)
        yield table


def main() -> None:
    parser = command_line(__doc__, SECTIONS)
    parser.add_argument("--sizes", type=int, nargs="+", default=[32, 64], help="grid sides (32 64)")
    args = parser.parse_args()
    runner = Runner(args.repeats, args.limit)
    stem = args.out / "-".join(["paper", *args.sections])
    publish(stem, tables(runner, args.sections or list(SECTIONS), args.sizes), runner)


if __name__ == "__main__":
    main()
