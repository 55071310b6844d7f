"""Runs the drivers, and keeps what they measured."""

import json
import lzma
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from solvers import command_lines

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("DHIF_BUILD", ROOT / "build"))
DRIVERS = BUILD / "benches/drivers"
# The true relative residual that a run must reach, whatever its Krylov method was asked for.
RESIDUAL_LIMIT = 1e-6
TARBERT_CREDIT = "the Tarbert layers of SPE10's model 2 (Christie and Blunt, 2001)"


@dataclass(frozen=True)
class Job:
    """A solver of `solvers.SOLVERS` on a problem, which is a command line for solve.c."""

    solver: str
    problem: str
    ranks: int = 1


@dataclass(frozen=True)
class Run:
    """One solved run: the driver's figures, each solve's time, and DHIF's report if DHIF ran."""

    options: str
    ranks: int
    figures: dict[str, float]
    solves: list[float]
    report: dict[str, Any]

    def __getitem__(self, figure: str) -> float:
        return self.figures[figure]

    @property
    def rung(self) -> str | None:
        return rung_of(self.report)

    def seconds(self, solves: int = 1) -> float:
        """Setup and that many solves. Those beyond the timed ones count at the mean of the timed."""
        untimed = max(0, solves - len(self.solves))
        return self["setup"] + sum(self.solves[:solves]) + untimed * fmean(self.solves[1:] or self.solves)

    def counts(self, counter: str) -> list[float]:
        """One of the report's counters, by rank."""
        return [rank[counter] for rank in self.report["ranks"]]

    def busiest(self, counter: str) -> float:
        return max(self.counts(counter))


def rung_of(report: dict[str, Any]) -> str | None:
    """The rung that served, or DHIF's method if it climbed no ladder. A peer has no report, and no rung."""
    if not report:
        return None
    return str(report["rungs"][-1]["name"] if report["rungs"] else report["method"])


def cube(kind: str, n: int) -> str:
    return f"-problem {kind} -n {n}"


def box(x: int, y: int, z: int) -> str:
    return f"-da_grid_x {x} -da_grid_y {y} -da_grid_z {z}"


def tarbert(data: Path) -> str:
    """The problem for a file of kx, ky and kz on 60×220×35 cells: float64, x fastest, raw or xz."""
    field = BUILD / "tarbert.f64"
    content = data.read_bytes()
    field.write_bytes(lzma.decompress(content) if data.suffix == ".xz" else content)
    return f"-field {field} {box(60, 220, 35)}"


def launch(program: str, options: str, ranks: int, limit: int) -> subprocess.CompletedProcess[str]:
    """Runs a program of benches/drivers for at most `limit` seconds."""
    return subprocess.run(
        [str(ROOT / "scripts/launch"), str(ranks), str(DRIVERS / program), *options.split()],
        env=dict(os.environ, DHIF_TIME_LIMIT=str(limit)),
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def result_lines(output: str) -> list[dict[str, float]]:
    """The figures of each line `RESULT key=value ...`."""
    lines = (line.split()[1:] for line in output.splitlines() if line.startswith("RESULT "))
    pairs = ([word.split("=") for word in words] for words in lines)
    return [{key: float(value) for key, value in line if key != "problem"} for line in pairs]


def launch_with_report(
    program: str, options: str, ranks: int, limit: int
) -> tuple[subprocess.CompletedProcess[str], dict[str, Any]]:
    """A launch, with DHIF's report. That is empty unless DHIF ran."""
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        path = Path(folder, "report.json")
        request = f" -pc_dhif_report {path}" if "-pc_type dhif" in options else ""
        done = launch(program, options + request, ranks, limit)
        return done, json.loads(path.read_text()) if path.exists() else {}


def solve(options: str, ranks: int, limit: int, program: str = "solve") -> Run | None:
    """The run, or None unless it reaches `RESIDUAL_LIMIT`. Progress goes to standard error."""
    done, report = launch_with_report(program, options, ranks, limit)
    results = result_lines(done.stdout)
    if done.returncode != 0 or not results or not results[0]["residual"] < RESIDUAL_LIMIT:
        print(f"not solved, status {done.returncode}, -n {ranks}: {options}", file=sys.stderr)
        print(*done.stdout.splitlines()[:8], sep="\n", file=sys.stderr)
        return None
    print(f"{results[0]['total']:8.2f} s, -n {ranks}: {options}", file=sys.stderr)
    solves = [float(line.split()[1]) for line in done.stdout.splitlines() if line.startswith("SOLVE ")]
    return Run(options, ranks, results[0], solves or [results[0]["solve"]], report)


class Runner:
    """Runs each job `repeats` times, and keeps the runs of its latest race."""

    def __init__(self, repeats: int, limit: int) -> None:
        self.repeats = repeats
        self.limit = limit
        self.runs: dict[Job, list[Run]] = {}
        self.rivals: dict[Job, list[Job]] = {}

    def race(self, jobs: Iterable[Job]) -> None:
        """Runs the jobs in turn, round after round, so that noise falls on all alike.

        Unless the runs of all come from one race already, all run again: a ratio never joins distant runs.
        """
        group = list(dict.fromkeys(jobs))
        if all(job in self.rivals and self.rivals[job] is self.rivals[group[0]] for job in group):
            return
        self.rivals |= dict.fromkeys(group, group)
        self.runs |= {job: [] for job in group}
        entrants = [(job, options) for job in group for options in command_lines(job.solver, job.problem)]
        for _ in range(self.repeats):
            for job, options in entrants.copy():
                if run := solve(options, job.ranks, self.limit):
                    self.runs[job].append(run)
                else:
                    entrants.remove((job, options))

    def best(self, job: Job, solves: int = 1) -> Run | None:
        """The job's run that is fastest for setup and that many solves, or None if none solved it."""
        self.race([job])
        return min(self.runs[job], key=lambda run: run.seconds(solves), default=None)

    def require(self, job: Job) -> Run:
        """The job's best run, for a table that cannot do without."""
        return self.best(job) or sys.exit(f"not solved: {job}")
