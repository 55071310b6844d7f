"""What the measuring scripts share on the outside: their command line, and their tables."""

import argparse
import json
import os
import platform
import shlex
import sys
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from runs import BUILD, Runner

# None is a figure that does not exist, such as the time of a solver that failed.
Cell = str | int | float | None


@dataclass
class Table:
    title: str
    note: str
    columns: Sequence[str]
    rows: list[Sequence[Cell]] = field(default_factory=list)

    def add(self, *cells: Cell) -> None:
        self.rows.append(cells)

    def markdown(self) -> str:
        lines = [list(self.columns), *([_text(cell) for cell in row] for row in self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = ("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
        return "\n".join([f"## {self.title}", "", self.note, "", *body, ""])


def _text(cell: Cell) -> str:
    if cell is None:
        return "–"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 100 <= abs(cell) < 1e6 else f"{cell:.3g}"
    return str(cell)


def ratio(ours: float | None, theirs: float | None) -> float | None:
    return ours / theirs if ours is not None and theirs else None


def command_line(description: str | None, sections: Collection[str] = ()) -> argparse.ArgumentParser:
    """A parser with the options of every script."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )

    def section(name: str) -> str:
        if name not in sections:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(sections)}")
        return name

    if sections:
        parser.add_argument("sections", nargs="*", type=section, help=", ".join(sections))
    parser.add_argument("--repeats", type=int, default=1, help="runs of each job; the fastest counts (1)")
    parser.add_argument("--limit", type=int, default=900, help="seconds that one run may take (900)")
    parser.add_argument("--out", type=Path, default=BUILD / "results", help="folder for the results")
    return parser


def publish(stem: Path, tables: Iterable[Table], runner: Runner | None = None) -> None:
    """Prints each table as it arrives, and keeps all so far in stem.md and, with the runs, in stem.json."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    command = shlex.join([f"benches/measurements/{Path(sys.argv[0]).name}", *sys.argv[1:]])
    machine = _machine()
    heading = f"`{command}` on {machine}.\n"
    print(heading, flush=True)
    done = []
    for table in tables:
        print(table.markdown(), flush=True)
        done.append(table)
        page = [heading, *(each.markdown() for each in done)]
        stem.with_suffix(".md").write_text("\n".join(page))
        runs = [asdict(run) for job in runner.runs.values() for run in job] if runner else []
        data = {"command": command, "machine": machine, "tables": list(map(asdict, done)), "runs": runs}
        stem.with_suffix(".json").write_text(json.dumps(data, indent=1))
    print(f"Wrote {stem}.md and {stem}.json")


def _processor(key: str) -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(key)), "")


def instruction_set() -> str:
    """The one that DHIF's kernels use, by the rule of src/kernels/simd.rs."""
    flags = set(_processor("flags").split())
    cap = os.environ.get("DHIF_MAX_ISA")
    if cap == "portable" or not {"avx2", "fma"} <= flags:
        return f"{platform.machine()}'s baseline"
    return "AVX-512" if "avx512vl" in flags and cap != "avx2" else "AVX2"


def _machine() -> str:
    name = _processor("model name") or platform.machine()
    return f"{name}, {len(os.sched_getaffinity(0))} cores, with DHIF's kernels in {instruction_set()}"
