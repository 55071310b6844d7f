"""DHIF's defaults on unstructured and awkward systems, beside the fastest peer of each.

    make corpus
    make corpus ARGS="scalar beam"              groups or cases of cases.txt, by name
    make corpus ARGS=huge                       220,000 to 770,000 rows; the peers need up to 10 GB
    make corpus ARGS="--ranks 3 --alone"        no peers
    make corpus ARGS="beam -- -ksp_view"        what follows `--` goes to DHIF's runs, whose output is shown
    make corpus ARGS="--survey beam"            every peer, to find the fastest

The systems are made on first use, and kept in the temporary folder's dhif-corpus.
"""

import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

from cases import SLACK, Case, generate, read, shrink
from plots import Ratios, corpus_ratios
from runs import Run, launch_with_report, result_lines
from solvers import HINTS, PEERS
from tables import Cell, Table, command_line, publish, ratio

BLR = "mumps-blr"
FAMILIES = ("direct", "multigrid", "specialist")


@dataclass
class Trial:
    """How the cases are run."""

    ranks: int = 1
    repeats: int = 1
    limit: int = 900
    dhif_options: str = ""

    def solve(self, case: Case, solver: str) -> Run | None:
        """One run of `dhif` or of a peer, or None if it did not solve the system."""
        settings = f"-pc_type dhif {self.dhif_options}" if solver == "dhif" else PEERS[solver]
        options = case.command_line(settings)
        done, report = launch_with_report("load", options, self.ranks, self.limit)
        figures = next(iter(result_lines(done.stdout)), {})
        if not case.is_solved(figures):
            print(f"not solved, status {done.returncode}: {case.name} by {solver}", file=sys.stderr)
            print(*done.stdout.splitlines()[:8], sep="\n", file=sys.stderr)
            return None
        print(f"{figures['total']:8.2f} s: {case.name} by {solver}", file=sys.stderr)
        if solver == "dhif" and self.dhif_options:
            print(done.stdout, file=sys.stderr)
        return Run(options, self.ranks, figures, [figures["solve"]], report)

    def race(self, case: Case, solvers: list[str]) -> dict[str, Run | None]:
        """Each solver's fastest run. They run in turn, round after round, and one that fails drops out."""
        generate([case], self.limit, solvers)
        best = {solver: self.solve(case, solver) for solver in dict.fromkeys(solvers)}
        for _ in range(self.repeats - 1):
            for solver, old in best.items():
                new = self.solve(case, solver) if old else None
                if old and new and new["total"] < old["total"]:
                    best[solver] = new
        return best

    def peer(self, case: Case) -> str:
        """CHOLMOD runs on one rank only."""
        return "mumps" if case.peer == "cholmod" and self.ranks > 1 else case.peer


def _family(peer: str) -> str:
    """A specialist is told more than the matrix: a discrete gradient, or the fields and a mass matrix."""
    if "amg" in peer:
        return "multigrid"
    return "specialist" if peer in HINTS else "direct"


def _figure(run: Run | None, name: str) -> float | None:
    return run[name] if run else None


def _rung(run: Run | None) -> str | None:
    return run.rung if run else None


def _iterations(run: Run | None) -> str:
    return f"{run['its']:.0f}" if run else "not solved"


def _note(trial: Trial) -> str:
    options = f"`{trial.dhif_options}`" if trial.dhif_options else "default options"
    return (
        f"DHIF with {options}, on {trial.ranks} rank{'s' * (trial.ranks > 1)}. Seconds are for the setup and "
        f"one solve. A run counts as solved if its true relative residual is under {SLACK} times `-ksp_rtol`."
    )


def _alone(trial: Trial, cases: list[Case]) -> Table:
    columns = ["case", "rows", "rung", "iterations", "residual", "seconds", "MB"]
    table = Table("The corpus", _note(trial), columns)
    for case in cases:
        ours = trial.race(case, ["dhif"])["dhif"]
        figures = (_figure(ours, name) for name in ("residual", "total", "solver_mb"))
        table.add(case.name, int(ours["N"]) if ours else None, _rung(ours), _iterations(ours), *figures)
    return table


def _means(ratios: Mapping[Case, Ratios]) -> Table:
    table = Table(
        "The corpus, by the kind of peer",
        "DHIF over the fastest peer, on the cases that both solve. The tiny `odd` ones are left out.",
        [
            "fastest peer",
            "cases",
            "solved",
            "rows",
            "rungs that served",
            "time, geometric mean",
            "least",
            "most",
            "memory, geometric mean",
        ],
    )
    for family in FAMILIES:
        members = [each for case, each in ratios.items() if each.family == family and case.group != "odd"]
        if not members:
            continue
        times = [each.time for each in members if each.time]
        sizes = [each.memory for each in members if each.memory]
        rows = [each.rows for each in members if each.rows]
        rungs = Counter(each.rung for each in members if each.time)
        row: list[Cell] = [family, len(members), len(times), f"{min(rows)} to {max(rows)}" if rows else None]
        row += [", ".join(f"{rung} {count}" for rung, count in rungs.most_common())]
        row += [geometric_mean(times), min(times), max(times)] if times else [None] * 3
        table.add(*row, geometric_mean(sizes) if sizes else None)
    return table


def tables(trial: Trial, cases: list[Case], plot: Path) -> Iterator[Table]:
    """The cases beside their peers, and the means. Draws the plot too."""
    columns = ["case", "rows", "rung", "peer", "iterations, DHIF / peer", "DHIF, s", "peer, s", "time ratio"]
    table = Table("The corpus", _note(trial), [*columns, "memory ratio", "MUMPS with BLR, s", "ratio to it"])
    ratios = {}
    for case in cases:
        peer = trial.peer(case)
        runs = trial.race(case, ["dhif", peer, BLR] if _family(peer) == "direct" else ["dhif", peer])
        ours, theirs = runs["dhif"], runs[peer]
        time, memory = (ratio(_figure(ours, name), _figure(theirs, name)) for name in ("total", "solver_mb"))
        rows = next((int(run["N"]) for run in runs.values() if run), None)
        ratios[case] = Ratios(f"{case.name} ({peer})", _family(peer), rows, _rung(ours), time, memory)
        seconds, blr_seconds = _figure(ours, "total"), _figure(runs.get(BLR), "total")
        row: list[Cell] = [case.name, rows, _rung(ours), peer, f"{_iterations(ours)} / {_iterations(theirs)}"]
        row += [seconds, _figure(theirs, "total"), time, memory]
        row += ["not solved" if BLR in runs and not runs[BLR] else blr_seconds, ratio(seconds, blr_seconds)]
        table.add(*row)
    yield table
    corpus_ratios(plot, "Setup and one solve, beside each case's fastest peer", list(ratios.values()))
    yield _means(ratios)


def _survey(trial: Trial, cases: list[Case]) -> Table:
    table = Table(
        "The corpus's peers", "Seconds for the setup and one solve, where solved.", ["case", *PEERS]
    )
    unfit = {"definite": ["mumps-null"], "semidefinite": ["cholmod"]}
    for case in cases:
        peers = [peer for peer in PEERS if peer not in unfit.get(case.kind, ["cholmod", "gamg"])]
        peers = [peer for peer in peers if peer not in HINTS or case.system() in HINTS[peer].systems]
        runs = trial.race(case, peers)
        table.add(case.name, *(_figure(runs.get(peer), "total") for peer in PEERS))
    return table


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("names", nargs="*", help="groups or cases; all but `huge` by default")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--small", action="store_true", help="the tests' sizes, for a quick trial")
    parser.add_argument("--plot", type=Path, help="the plot's file (beside the tables)")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--alone", action="store_true", help="DHIF without its peers")
    mode.add_argument("--survey", action="store_true", help="all peers, without DHIF")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    args = parser.parse_args(sys.argv[1:split])
    trial = Trial(args.ranks, args.repeats, args.limit, " ".join(sys.argv[split + 1 :]))
    cases = shrink(read(args.names)) if args.small else read(args.names)
    stem = args.out / "-".join(["corpus", *args.names])
    if args.alone:
        publish(Path(f"{stem}-alone"), [_alone(trial, cases)])
    elif args.survey:
        publish(Path(f"{stem}-survey"), [_survey(trial, cases)])
    else:
        publish(stem, tables(trial, cases, args.plot or stem.with_suffix(".png")))


if __name__ == "__main__":
    main()
