"""DHIF's time and memory beside its peers', as ratios.

    make bench
    make bench ARGS="diffusion kinds --repeats 3"
    make bench ARGS="--scale 0.25"        (a quick trial on small grids)

diffusion  checker, random and strata at 64³ beside BoomerAMG; the plot of time against right-hand sides
large      the same for checker at 128³
tarbert    a reservoir field, if --tarbert names its file
direct     as a direct solver beside MUMPS and CHOLMOD; the paper's Example 3 beside SMG
constant   constant coefficients, where PFMG is at home
kinds      elasticity, Helmholtz, convection, Neumann, and a matrix without its grid
parallel   two ranks against one, against two threads, and against two independent runs
resetup    a second setup with the same nonzero pattern
growth     time and memory per row from 64³ to 160³
bandwidth  the rate at which one apply reads the factors
corpus     unstructured and awkward systems, as `make corpus` has them; with --scale under 1, the small ones
"""

import argparse
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import cases
import corpus
from plots import time_against_solves
from runs import RESIDUAL_LIMIT, TARBERT_CREDIT, Job, Run, Runner, cube, solve, tarbert
from solvers import CG, GMRES, PAPER_GMRES, SOLVERS, command_lines
from tables import Cell, Table, command_line, publish, ratio

MANY = 20
BLOCK = 32
DUEL = ["problem", "ranks", "what", "peer", "iterations, DHIF / peer", "DHIF", "peer's", "ratio"]
# Where the peer is a direct solver, MUMPS with block low-rank compression stands beside it.
DIRECT_DUEL = [*DUEL, "MUMPS with BLR", "ratio to it"]


@dataclass
class Bench:
    runner: Runner
    args: argparse.Namespace

    def side(self, n: int) -> int:
        return max(4, round(n * float(self.args.scale)))

    def problem(self, kind: str, n: int) -> tuple[str, str]:
        """A problem's name in the tables, and its options."""
        return f"{kind} {self.side(n)}³", cube(kind, self.side(n))

    def seconds(self, job: Job, solves: int = 1) -> float | None:
        run = self.runner.best(job, solves)
        return run.seconds(solves) if run else None

    def figure(self, job: Job, name: str) -> float | None:
        """A figure of the job's fastest run."""
        run = self.runner.best(job)
        return run[name] if run else None

    def least(self, job: Job, name: str) -> float | None:
        """A figure's least value over the job's runs."""
        self.runner.race([job])
        return min((run[name] for run in self.runner.runs[job]), default=None)

    def duel(self, name: str, ours: Job, peer: Job, solves: int = 1) -> list[Cell]:
        """A row of `DUEL` for the time of setup and some solves. A block run's one solve is its block."""
        self.runner.race([ours, peer])
        block = ours.solver == "dhif-block"
        what = f"setup + {'a block of ' if block else ''}{solves}, s"
        counts = [1 if block else solves, solves]
        runs = list(map(self.runner.best, (ours, peer), counts))
        if any(run and len(run.solves) < count for run, count in zip(runs, counts, strict=True)):
            what += " (extrapolated)"
        times = list(map(self.seconds, (ours, peer), counts))
        return _duel_row(name, what, peer, runs, times)

    def memory_duel(self, name: str, ours: Job, peer: Job) -> list[Cell]:
        """A row of `DUEL` for the peak memory of the runs that are fastest on one solve."""
        runs = [self.runner.best(job) for job in (ours, peer)]
        sizes = [self.figure(job, "solver_mb") for job in (ours, peer)]
        return _duel_row(name, "peak memory, MB", peer, runs, sizes)

    def direct_duels(self, name: str, ours: Job, peers: list[Job]) -> list[list[Cell]]:
        """Rows of `DIRECT_DUEL` for time and memory, beside the fastest of the peers."""
        blr = Job("mumps-blr", peers[0].problem, ours.ranks)
        self.runner.race([ours, *peers, blr])
        peer = min(peers, key=lambda peer: self.seconds(peer) or float("inf"))
        rows = {"total": self.duel(name, ours, peer), "solver_mb": self.memory_duel(name, ours, peer)}
        return [
            [*row, self.figure(blr, figure), ratio(self.figure(ours, figure), self.figure(blr, figure))]
            for figure, row in rows.items()
        ]


def _duel_row(
    name: str, what: str, peer: Job, runs: list[Run | None], figures: list[float | None]
) -> list[Cell]:
    iterations = " / ".join(f"{run['its']:.0f}" if run else "not solved" for run in runs)
    return [name, peer.ranks, what, peer.solver, iterations, *figures, ratio(*figures)]


def _in_turn(solver: str, problem: str, ranks: int, solves: int) -> Job:
    return Job(solver, f"{problem} -nrhs {solves}", ranks)


def _as_block(problem: str, ranks: int, solves: int) -> Job:
    return Job("dhif-block", f"{problem} -block -nrhs {solves}", ranks)


def _beside_boomeramg(bench: Bench, kind: str, n: int, timed: int) -> Table:
    name, problem = bench.problem(kind, n)
    table = Table(
        f"Diffusion: {name}",
        "Default options, CG to 1e-8. A run that solves many right-hand sides in turn also gives the rows "
        "for fewer. It gives the peer's block too, since KSPMatSolve with CG solves the columns in turn.",
        DUEL,
    )
    for ranks in bench.args.ranks:
        ours = _in_turn("dhif", problem, ranks, timed)
        block = _as_block(problem, ranks, BLOCK)
        default = Job("boomeramg", problem, ranks)
        tuned = _in_turn("boomeramg-tuned", problem, ranks, timed)
        bench.runner.race([ours, default, tuned, block])
        table.rows += [
            bench.duel(name, ours, default),
            bench.duel(name, ours, tuned),
            bench.duel(name, ours, tuned, MANY),
            bench.duel(name, block, tuned, BLOCK),
            bench.memory_duel(name, ours, tuned),
        ]
    return table


def _many_right_hand_sides(bench: Bench) -> Table:
    name, problem = bench.problem("checker", 64)
    ranks = bench.args.ranks[0]
    labels = {"dhif": "DHIF", "boomeramg-tuned": "BoomerAMG, tuned", "boomeramg": "BoomerAMG, defaults"}
    counts = (1, 4, 8, 16, BLOCK)
    in_turn = [_in_turn(solver, problem, ranks, BLOCK) for solver in labels]
    bench.runner.race([*in_turn, *(_as_block(problem, ranks, k) for k in counts)])
    curves = {}
    for solver, label in labels.items():
        job = _in_turn(solver, problem, ranks, BLOCK)
        curves[label] = {k: time for k in range(1, BLOCK + 1) if (time := bench.seconds(job, k))}
    blocks = {k: time for k in counts if (time := bench.seconds(_as_block(problem, ranks, k)))}
    path = bench.args.out / "time-to-solution.png"
    time_against_solves(path, f"{name}, {ranks} rank{'s' * (ranks > 1)}, CG to 1e-8", curves, blocks)
    return Table(
        f"Time against right-hand sides: {name}",
        f"Seconds for setup and solves, as plotted in {path.name}.",
        ["right-hand sides", "DHIF, as one block", *curves],
        [[k, blocks.get(k), *(curve.get(k) for curve in curves.values())] for k in counts],
    )


def diffusion(bench: Bench) -> Iterator[Table]:
    for kind in ("checker", "random", "strata"):
        yield _beside_boomeramg(bench, kind, 64, BLOCK)
    yield _many_right_hand_sides(bench)


def large(bench: Bench) -> Iterator[Table]:
    yield _beside_boomeramg(bench, "checker", 128, bench.args.large_solves)


def reservoir(bench: Bench) -> Iterator[Table]:
    table = Table("A reservoir field", f"On {TARBERT_CREDIT}; it needs `--tarbert FILE`.", DUEL)
    if bench.args.tarbert:
        problem = tarbert(bench.args.tarbert)
        for ranks in bench.args.ranks:
            ours = Job("dhif", problem, ranks)
            peers = [Job(peer, problem, ranks) for peer in ("boomeramg", "boomeramg-tuned")]
            bench.runner.race([ours, *peers])
            table.rows += [bench.duel("tarbert", ours, peer) for peer in peers]
    yield table


def direct(bench: Bench) -> Iterator[Table]:
    table = Table(
        "Tight tolerances",
        "Tolerance 0 beside the faster of MUMPS and CHOLMOD (which runs on one rank only). "
        "Tolerance 1e-4 beside SMG, with GMRES to 1e-12: the paper's Example 3.",
        DIRECT_DUEL,
    )
    for ranks in bench.args.ranks:
        name, problem = bench.problem("checker", 48)
        ours = Job("dhif-exact", problem, ranks)
        peers = [Job(peer, problem, ranks) for peer in (["mumps", "cholmod"] if ranks == 1 else ["mumps"])]
        table.rows += bench.direct_duels(f"{name}, tol 0", ours, peers)

        name, problem = bench.problem("checker", 64)
        ours, smg = (Job(solver, f"{problem} {PAPER_GMRES}", ranks) for solver in ("dhif-1e-4", "smg"))
        table.add(*bench.duel(f"{name}, tol 1e-4", ours, smg), None, None)
    yield table


def constant(bench: Bench) -> Iterator[Table]:
    name, problem = bench.problem("constant", 64)
    table = Table("Constant coefficients", "Default options, CG to 1e-8.", DUEL)
    ours, *peers = (Job(solver, problem) for solver in ("dhif", "pfmg", "boomeramg-tuned"))
    bench.runner.race([ours, *peers])
    table.rows += [bench.duel(name, ours, peer) for peer in peers]
    yield table


def kinds(bench: Bench) -> Iterator[Table]:
    table = Table(
        "Other kinds of matrix",
        "Default options, CG or GMRES to 1e-8. With `-plain`, DHIF gets no grid, and its peer does.",
        DIRECT_DUEL,
    )
    for kind, n, extra, solver in (
        ("elasticity", 32, "-nu 0.4999", "mumps"),
        ("elasticity", 32, "-nu 0.3", "gamg"),
        ("helmholtz", 64, "", "mumps"),
        ("convection", 64, "", "boomeramg-tuned"),
        ("neumann", 64, "", "boomeramg-tuned"),
        ("checker", 64, "-plain", "dhif"),
    ):
        name, problem = (f"{text} {extra}".strip() for text in bench.problem(kind, n))
        ours, peer = Job("dhif", problem), Job(solver, problem.removesuffix(" -plain"))
        if solver == "mumps":
            table.rows += bench.direct_duels(name, ours, [peer])
        else:
            table.add(*bench.duel(name, ours, peer), None, None)
    yield table


def _side_by_side(runner: Runner, job: Job) -> float | None:
    """The setup time of the slower of two copies of a job that run at once."""
    (options,) = command_lines(job.solver, job.problem)
    times = []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(runner.repeats):
            first, second = pool.map(lambda _: solve(options, job.ranks, runner.limit), range(2))
            if first and second:
                times.append(max(first["setup"], second["setup"]))
    return min(times, default=None)


def parallel(bench: Bench) -> Iterator[Table]:
    name, problem = bench.problem("checker", 64)
    ranks = Table(
        f"Two ranks against one: {name}",
        "Setup seconds, with the speed-up that the machine gives two independent runs.",
        ["solver", "1 rank", "2 ranks", "speed-up", "two runs at once", "their speed-up"],
    )
    for solver in ("dhif", "dhif-1e-4"):
        jobs = [Job(solver, problem, count) for count in (1, 2)]
        bench.runner.race(jobs)
        one, two = (bench.least(job, "setup") for job in jobs)
        pair = _side_by_side(bench.runner, jobs[0])
        ranks.add(solver, one, two, ratio(one, two), pair, ratio(one, ratio(pair, 2)))
    yield ranks

    threads = Table(
        f"Two threads against two ranks: {name}",
        "Seconds, with default options. A solve includes PETSc's own work, which stays on one thread.",
        ["what", "1 rank", "2 threads", "2 ranks", "threads over ranks"],
    )
    problem += " -applies 10"
    jobs = [Job("dhif", problem), Job("dhif", f"{problem} -pc_dhif_threads 2"), Job("dhif", problem, 2)]
    bench.runner.race(jobs)
    for what in ("setup", "apply", "solve", "total"):
        times = [bench.least(job, what) for job in jobs]
        threads.add(what, *times, ratio(times[1], times[2]))
    yield threads


def resetup(bench: Bench) -> Iterator[Table]:
    name, problem = bench.problem("checker", 64)
    table = Table(
        f"A second setup: {name}",
        "Seconds to set up again after the entries change and their pattern does not.",
        ["ranks", "first", "second", "ratio", "tree reused"],
    )
    for ranks in bench.args.ranks:
        jobs = [Job("dhif", f"{problem} -setups {count}", ranks) for count in (1, 2)]
        bench.runner.race(jobs)
        first, second = (bench.least(job, "setup") for job in jobs)
        run = bench.runner.best(jobs[1])
        table.add(ranks, first, second, ratio(second, first), run.report["reused"] if run else None)
    yield table


def growth(bench: Bench) -> Iterator[Table]:
    table = Table(
        "Growth with size",
        "Setup and one solve of checker on one rank, per row, and over the figures of the smallest grid.",
        ["grid", "iterations", "µs per row", "growth", "bytes per row", "growth"],
    )
    jobs = {bench.side(n): Job("dhif", cube("checker", bench.side(n))) for n in (64, 96, 160)}
    bench.runner.race(jobs.values())
    per_row = {
        n: [
            ratio(bench.figure(job, name), n**3 / unit)
            for name, unit in (("total", 1e6), ("solver_mb", 2**20))
        ]
        for n, job in jobs.items()
    }
    for n, job in jobs.items():
        row: list[Cell] = [f"{n}³", bench.figure(job, "its")]
        for figure, smallest in zip(per_row[n], per_row[min(jobs)], strict=True):
            row += [figure, ratio(figure, smallest)]
        table.add(*row)
    yield table


def bandwidth(bench: Bench) -> Iterator[Table]:
    table = Table(
        "Bandwidth of one apply",
        "Two sweeps over the Cholesky factors in the fastest of 10 applies, beside the rate at which the "
        "same processes read 1 GB. Factors that fit in cache can exceed 1.",
        ["problem", "ranks", "factors, MB", "apply, ms", "apply, GB/s", "read, GB/s", "share"],
    )
    for n, ranks in [(64, ranks) for ranks in bench.args.ranks] + [(128, 1)]:
        name, problem = bench.problem("checker", n)
        if run := bench.runner.best(Job("dhif", f"{problem} -applies 10 -read_mb 1000", ranks)):
            size = sum(run.counts("factor_bytes"))
            rate = 2 * size / run["apply"] / 1e9
            table.add(
                name, ranks, size / 2**20, run["apply"] * 1e3, rate, run["read_gbs"], rate / run["read_gbs"]
            )
        else:
            table.add(name, ranks, "not solved", *[None] * 4)
    yield table


def whole_corpus(bench: Bench) -> Iterator[Table]:
    trial = corpus.Trial(repeats=bench.args.repeats, limit=bench.args.limit)
    chosen = cases.shrink(cases.read()) if bench.args.scale < 1 else cases.read()
    yield from corpus.tables(trial, chosen, bench.args.out / "corpus.png")


def _settings(runner: Runner) -> Table:
    used = {job.solver for job in runner.runs}
    return Table(
        "Settings",
        f"After `{CG}` for a definite matrix, else `{GMRES}`. Of two settings the faster counts, row by row. "
        "MUMPS uses Cholesky for a symmetric matrix, and is told when it is definite. "
        f"A run counts as solved if its true relative residual is under {RESIDUAL_LIMIT:g}.",
        ["solver", "options"],
        [[name, f"`{each}`"] for name, settings in SOLVERS.items() if name in used for each in settings],
    )


SECTIONS: dict[str, Callable[[Bench], Iterator[Table]]] = {
    "diffusion": diffusion,
    "large": large,
    "tarbert": reservoir,
    "direct": direct,
    "constant": constant,
    "kinds": kinds,
    "parallel": parallel,
    "resetup": resetup,
    "growth": growth,
    "bandwidth": bandwidth,
    "corpus": whole_corpus,
}


def main() -> None:
    parser = command_line(__doc__, SECTIONS)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="rank counts (1 2)")
    parser.add_argument("--scale", type=float, default=1, help="multiplies every grid's side")
    parser.add_argument("--tarbert", type=Path, help=f"the file of {TARBERT_CREDIT}")
    parser.add_argument(
        "--large-solves",
        type=int,
        default=BLOCK,
        help=f"solves in turn that `large` times ({BLOCK}); rows that need more are marked as extrapolated",
    )
    args = parser.parse_args()
    bench = Bench(Runner(args.repeats, args.limit), args)

    def tables() -> Iterator[Table]:
        for name in args.sections or SECTIONS:
            yield from SECTIONS[name](bench)
        yield _settings(bench.runner)

    publish(args.out / "-".join(["bench", *args.sections]), tables(), bench.runner)


if __name__ == "__main__":
    main()
