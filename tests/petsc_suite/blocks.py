"""Turns a selection into command lines, by the block `/*TEST` that ends each of PETSc's programs."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from selections import Selection

Fields = dict[str, str]


class Case(NamedTuple):
    name: str
    source: Path
    ranks: int
    options: str
    # What the program reads from its working folder.
    files: list[Path]


def read_block(source: Path) -> dict[str, Fields]:
    """Each test's fields by its suffix, and the build's under "build". A test inherits those of its set."""
    match = re.search(r"/\*TEST(.*)TEST\*/", source.read_text(errors="replace"), re.S)
    text = re.sub(r"\\\n!?", " ", match[1]) if match else ""
    found: dict[str, Fields] = {}
    sections: list[tuple[int, str, Fields]] = []  # the open ones, with their indentation and keyword

    def close(indentation: int) -> None:
        while sections and sections[-1][0] >= indentation:
            _, keyword, fields = sections.pop()
            for _, _, outer in reversed(sections):
                options = outer.get("args", "") + " " + fields.get("args", "")
                suffix = "_".join(filter(None, [outer.get("suffix"), fields.get("suffix")]))
                fields = {**outer, **fields, "args": options, "suffix": suffix}
            found.setdefault("build" if keyword == "build" else fields.get("suffix", ""), fields)

    for line in text.splitlines():
        line = line.removeprefix("!").split("#")[0].rstrip()
        key, colon, value = line.strip().partition(":")
        indentation = len(line) - len(line.lstrip())
        if colon and key in ("test", "testset", "build"):
            close(indentation)
            sections.append((indentation, key, {}))
        elif colon and sections:
            if len(sections) > 1:
                close(indentation)
            fields = sections[-1][2]
            fields[key] = (fields.get(key, "") + " " + value).strip()
    close(-1)
    return found


def choices(text: str, most: int) -> list[str]:
    """The text with its {{a b}} choices made, in at most `most` ways, spread from the first to the last."""
    parts = re.split(r"\{\{([^}]*)\}[^}]*\}", text)
    alternatives = [part.split() if index % 2 else [part] for index, part in enumerate(parts)]
    every = ["".join(choice) for choice in itertools.product(*alternatives)]
    if len(every) <= most:
        return every
    return [every[index * (len(every) - 1) // max(most - 1, 1)] for index in range(most)]


def tidy(options: str) -> str:
    """Expands -{a,b}c, drops the solvers' views, and puts MUMPS for the solvers that few PETScs have."""
    options = re.sub(r"-\{(\w+),(\w+)\}(\w+)", r"-\1\3 -\2\3", options)
    options = re.sub(r"(?<!\S)-\w*(ksp|snes|ts|tao)_view(?!\S)", "", options)
    return re.sub(r"mkl_c?pardiso|strumpack", "mumps", options).strip()


def cases_of(selection: Selection, sources: Path) -> Iterator[Case | str]:
    """The selection's cases. For a test that this PETSc lacks, only the name."""
    source = sources / selection.path
    block = read_block(source) if source.exists() else None
    for word in selection.suffixes.split() or [""]:
        suffix = "" if word == "_" else word
        name = ":".join(filter(None, [selection.path.rsplit(".", 1)[0], suffix.strip("-"), selection.tag]))
        fields: Fields | None
        if block is None:
            fields = None
        elif suffix == "-":
            fields = {}
        else:
            fields = block.get(suffix, None if suffix else block.get("1"))
        if fields is None:
            yield name
            continue
        line = f"{selection.ranks or fields.get('nsize', '1')} {fields.get('args', '')} {selection.options}"
        variants = choices(line, selection.variants)
        files = [source.parent / file for file in fields.get("localrunfiles", "").split()]
        for index, variant in enumerate(variants):
            ranks, _, options = " ".join(variant.split()).partition(" ")
            yield Case(
                f"{name}:{index}" if len(variants) > 1 else name, source, int(ranks), tidy(options), files
            )
