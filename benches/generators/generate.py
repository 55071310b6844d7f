"""Writes systems as PETSc binary files. The arguments are pairs of a source and its file.

    python3 benches/generators/generate.py "meshed poisson_p1 20" p1 "algebraic solid:n=12,jump=1e4" solid

`meshed NAME SIZE HINT` writes what a peer needs beside that system: `ams`, `fields` or `rigid`.
The meshes are kept for further systems, in the folder `meshes` beside the file.
"""

import sys
import tempfile
from pathlib import Path


def write(source: str, path: Path, meshes: Path) -> None:
    """Each generator is imported on demand, since the algebraic one needs no dolfinx."""
    match source.split():
        case ["algebraic", description]:
            import algebraic

            algebraic.write(description, path)
        case ["meshed", name, size]:
            import meshed

            meshed.write(name, float(size), path, meshes)
        case ["meshed", name, size, hint]:
            import meshed

            meshed.write_hint(hint, name, float(size), path, meshes)
        case _:
            sys.exit(f"`{source}` is neither `algebraic NAME[:KEY=VALUE,...]` nor `meshed NAME SIZE [HINT]`")


def main() -> None:
    sources, files = sys.argv[1::2], list(map(Path, sys.argv[2::2]))
    if not sources or len(sources) != len(files):
        sys.exit(__doc__)
    for source, file in zip(sources, files, strict=True):
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=file.parent) as folder:
            write(source, Path(folder, file.name), file.parent / "meshes")
            # The matrix has the shortest name and moves last, so a system that is there is whole.
            for path in sorted(Path(folder).iterdir(), reverse=True):
                path.replace(file.parent / path.name)


if __name__ == "__main__":
    main()
