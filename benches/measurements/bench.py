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
parallel   the speed-up from two ranks and from two threads, beside that of two independent runs
resetup    a second setup with the same nonzero pattern
growth     time and memory per row from 64³ to 160³
phases     the share of each part of the setup and the solve, from PETSc's log
bandwidth  the rate at which one apply reads the factors
corpus     unstructured and awkward systems, as `make corpus` has them; with --scale under 1, the small ones
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import cases
import corpus
from plots import time_against_solves
from runs import (
    RESIDUAL_LIMIT,
    TARBERT_CREDIT,
    Job,
    Run,
    Runner,
    cube,
    launch_with_report,
    result_lines,
    rung_of,
    solve,
    tarbert,
)
from solvers import CG, GMRES, PAPER_GMRES, SOLVERS, command_lines
from tables import Cell, Table, command_line, publish, ratio

MANY = 20
BLOCK = 32
# PETSc's log events that do not overlap. The rest of the time is PETSc's own products and vector work.
EVENTS = ("DHIFInspect", "DHIFPartition", "DHIFFactor", "DHIFCheck", "PCApply")
DUEL = ["problem", "ranks", "rung", "what", "peer", "iterations, DHIF / peer", "DHIF", "peer's", "ratio"]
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

    def rung(self, job: Job) -> str | None:
        run = self.runner.best(job)
        return run.rung if run else None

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
    return [
        name,
        peer.ranks,
        runs[0].rung if runs[0] else None,
        what,
        peer.solver,
        iterations,
        *figures,
        ratio(*figures),
    ]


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
        "Default options, CG or GMRES to 1e-8.",
        DIRECT_DUEL,
    )
    for kind, n, extra, solver in (
        ("elasticity", 32, "-nu 0.4999", "mumps"),
        ("elasticity", 32, "-nu 0.3", "gamg"),
        ("helmholtz", 64, "", "mumps"),
        ("convection", 64, "", "boomeramg-tuned"),
        ("neumann", 64, "", "boomeramg-tuned"),
    ):
        name, problem = (f"{text} {extra}".strip() for text in bench.problem(kind, n))
        ours, peer = Job("dhif", problem), Job(solver, problem)
        if solver == "mumps":
            table.rows += bench.direct_duels(name, ours, [peer])
        else:
            table.add(*bench.duel(name, ours, peer), None, None)
    yield table

    name, problem = bench.problem("checker", 64)
    plain, gridded = Job("dhif", f"{problem} -plain"), Job("dhif", problem)
    bench.runner.race([plain, gridded])
    yield Table(
        f"Without the grid: {name}",
        "Setup and one solve with the DMDA hidden, over the same with it.",
        ["rung", "iterations", "time ratio"],
        [[bench.rung(plain), bench.figure(plain, "its"), ratio(*map(bench.seconds, (plain, gridded)))]],
    )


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
    table = Table(
        f"Two cores against one: {name}",
        "Speed-ups. The last column is what the machine gives two independent runs. A solve includes "
        "PETSc's own work, which stays on one thread.",
        ["solver", "rung", "what", "2 ranks", "2 threads", "two runs at once"],
    )
    problem += " -applies 10"
    for solver, parts in (("dhif", ("setup", "apply", "solve", "total")), ("dhif-1e-4", ("setup",))):
        alone = Job(solver, problem)
        others = [Job(solver, problem, 2), Job(solver, f"{problem} -pc_dhif_threads 2")]
        bench.runner.race([alone, *others])
        for what in parts:
            one = bench.least(alone, what)
            times = [bench.least(job, what) for job in others]
            times.append(ratio(_side_by_side(bench.runner, alone), 2) if what == "setup" else None)
            table.add(solver, bench.rung(alone), what, *(ratio(one, time) for time in times))
    yield table


def resetup(bench: Bench) -> Iterator[Table]:
    name, problem = bench.problem("checker", 64)
    table = Table(
        f"A second setup: {name}",
        "The time to set up again after the entries change and their pattern does not.",
        ["ranks", "rung", "over the first setup", "tree reused"],
    )
    for ranks in bench.args.ranks:
        jobs = [Job("dhif", f"{problem} -setups {count}", ranks) for count in (1, 2)]
        bench.runner.race(jobs)
        first, second = (bench.least(job, "setup") for job in jobs)
        run = bench.runner.best(jobs[1])
        table.add(ranks, bench.rung(jobs[1]), ratio(second, first), run.report["reused"] if run else None)
    yield table


def growth(bench: Bench) -> Iterator[Table]:
    sides = [bench.side(n) for n in (64, 96, 160)]
    table = Table(
        "Growth with size",
        f"Setup and one solve of checker on one rank, over the figures of {sides[0]}³.",
        ["grid", "rung", "iterations", "time per row", "memory per row"],
    )
    jobs = {n: Job("dhif", cube("checker", n)) for n in sides}
    bench.runner.race(jobs.values())

    def per_row(n: int, name: str) -> float | None:
        return ratio(bench.figure(jobs[n], name), n**3)

    for n in sides[1:]:
        ratios = (ratio(per_row(n, name), per_row(sides[0], name)) for name in ("total", "solver_mb"))
        table.add(f"{n}³", bench.rung(jobs[n]), bench.figure(jobs[n], "its"), *ratios)
    yield table


def _shares(program: str, options: str, limit: int) -> list[Cell]:
    """The rung, the share of each of `EVENTS` in the setup and the solve, and the share of the rest."""
    done, report = launch_with_report(program, f"{options} -log_view", 1, limit)
    if done.returncode != 0:
        sys.exit(done.stdout)
    (figures,) = result_lines(done.stdout)
    # An event's line starts with its name, its count, the count's spread over the ranks, and its seconds.
    lines = (line.split() for line in done.stdout.splitlines())
    seconds = {words[0]: float(words[3]) for words in lines if words and words[0] in EVENTS}
    shares = [seconds.get(event, 0.0) / figures["total"] for event in EVENTS]
    return [rung_of(report), *(f"{share:.0%}" for share in [*shares, 1 - sum(shares)])]


def phases(bench: Bench) -> Iterator[Table]:
    table = Table(
        "Where the time goes",
        "Shares of the setup and one solve on one rank, by the events of `-log_view`.",
        ["problem", "rung", *(f"`{event}`" for event in EVENTS), "the rest"],
    )
    name, problem = bench.problem("checker", 64)
    (options,) = command_lines("dhif", problem)
    table.add(name, *_shares("solve", options, bench.args.limit))
    chosen = cases.read(["p1-large", "supg"])
    for case in cases.shrink(chosen) if bench.args.scale < 1 else chosen:
        cases.generate([case], bench.args.limit)
        table.add(case.name, *_shares("load", case.command_line("-pc_type dhif"), bench.args.limit))
    yield table


def bandwidth(bench: Bench) -> Iterator[Table]:
    table = Table(
        "Bandwidth of one apply",
        "Two sweeps over the Cholesky factors in the fastest of 10 applies, beside the rate at which the "
        "same processes read 1 GB. Factors that fit in cache can exceed 1.",
        ["problem", "ranks", "rung", "factors, MB", "apply, ms", "apply, GB/s", "read, GB/s", "share"],
    )
    for n, ranks in [(64, ranks) for ranks in bench.args.ranks] + [(128, 1)]:
        name, problem = bench.problem("checker", n)
        if run := bench.runner.best(Job("dhif", f"{problem} -applies 10 -read_mb 1000", ranks)):
            size = sum(run.counts("factor_bytes"))
            rate = 2 * size / run["apply"] / 1e9
            rates = [rate, run["read_gbs"], rate / run["read_gbs"]]
            table.add(name, ranks, run.rung, size / 2**20, run["apply"] * 1e3, *rates)
        else:
            table.add(name, ranks, "not solved", *[None] * 5)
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
    "phases": phases,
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
