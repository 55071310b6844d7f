"""Builds and runs PETSc's programs, as they are written and with DHIF in the place of their solver."""

import hashlib
import json
import os
import re
import shlex
import shutil
import struct
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from blocks import Case, read_block

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
SOLVERS = "mumps|superlu_dist|superlu|cholmod|umfpack|klu|spqr|mkl_c?pardiso|strumpack"
SECONDS = int(os.environ.get("DHIF_TIME_LIMIT", "60"))
# These spare Open MPI the search for a network, and let its ranks share cores. The caller's own prevail.
ENVIRONMENT = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_osc": "^ucx",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    **os.environ,
    "DHIF_TIME_LIMIT": str(SECONDS),
}


class BuildError(Exception):
    pass


class Run(NamedTuple):
    command: str
    status: int
    output: str
    has_run_dhif: bool

    @property
    def timed_out(self) -> bool:
        return self.status in (124, 137)


def petsc_config(*arguments: str) -> str:
    return subprocess.check_output([SCRIPTS / "petsc-config", *arguments], text=True).strip()


def with_dhif_in_options(options: str) -> str:
    options = re.sub(rf"(mat_solver_type) +({SOLVERS})\b", r"\1 dhif", options)
    options = re.sub(r"(pc_factor_mat_solver_type) +petsc\b", r"\1 dhif", options)
    options = re.sub(r"(pc_type) +(hypre|pfmg|bddc(?= *$))\b", r"\1 dhif", options)
    for prefix in set(re.findall(r"-(\w*)pc_type +(?:lu|cholesky)\b", options)):
        solver = f"-{prefix}pc_factor_mat_solver_type"
        if solver not in options:
            options = re.sub(rf"(-{prefix}pc_type +(lu|cholesky))\b", rf"\1 {solver} dhif", options)
    return options


def with_dhif_in_source(text: str) -> str:
    code, mark, block = text.partition("/*TEST")
    code = re.sub(r"\bMATSOLVER(MUMPS|SUPERLU_DIST|SUPERLU|UMFPACK|CHOLMOD)\b", '"dhif"', code)
    code = re.sub(
        r'(MatGetFactor\(\w+, )(MATSOLVERPETSC|"petsc"|solver)(, MAT_FACTOR_(LU|CHOLESKY))',
        r'\1"dhif"\3',
        code,
    )
    code = code.replace(
        "PCFactorSetMatSolverType(pc, MATSOLVERPETSC)", 'PCFactorSetMatSolverType(pc, "dhif")'
    )
    return code.replace("mat_solver_type mumps", "mat_solver_type dhif") + mark + block


def write_system(path: Path, wind: float) -> None:
    """A 5-point matrix with convection on a 12 x 12 grid, and a right-hand side, in PETSc's binary format."""
    side, size, matrix_class, vector_class = 12, 144, 1211216, 1211214
    lengths, columns, values = [], [], []
    for row in range(size):
        stencil = [
            (row - side, -1 - wind, row >= side),
            (row - 1, -1 - wind, row % side > 0),
            (row, 4.5 + row % 3, True),
            (row + 1, -1 + wind, row % side < side - 1),
            (row + side, -1 + wind, row < size - side),
        ]
        lengths.append(sum(is_inside for _, _, is_inside in stencil))
        columns += [column for column, _, is_inside in stencil if is_inside]
        values += [value for _, value, is_inside in stencil if is_inside]
    integers = [matrix_class, size, size, len(values), *lengths, *columns]
    matrix = struct.pack(f">{len(integers)}i{len(values)}d", *integers, *values)
    path.write_bytes(matrix + struct.pack(f">2i{size}d", vector_class, size, *[1.0] * size))


def call(command: list[str], folder: Path | str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        cwd=folder,
        env=ENVIRONMENT,
        text=True,
        errors="replace",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Workshop:
    """A folder that keeps one PETSc's programs, and their runs as written, from one call to the next."""

    def __init__(self, folder: Path, library: Path) -> None:
        self.library = library
        flags = petsc_config("--cflags", "--libs").split()
        # _FORTIFY_SOURCE needs the optimizer, which would only slow these builds.
        self.flags = [flag for flag in flags if "FORTIFY" not in flag]
        self.flags += ["-Wl,--copy-dt-needed-entries,-rpath," + petsc_config("--variable=libdir"), "-lm"]
        self.c = petsc_config("--variable=ccompiler").split()
        self.fortran = [*petsc_config("--variable=fcompiler").split(), "-ffree-line-length-none"]
        self.folder = folder / digest(" ".join([petsc_config("--modversion"), *flags]))
        for name in ("programs", "references"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        write_system(self.folder / "ns", wind=0.4)
        write_system(self.folder / "spd", wind=0)

    def reference(self, case: Case) -> Run:
        kept = self.folder / "references" / digest(f"{case.source} {case.ranks} {case.options}")
        if kept.exists():
            return Run(*json.loads(kept.read_text()))
        run = self._run(case, self._build(case.source, case.source.read_text(errors="replace")), case.options)
        if run.status == 0:
            kept.write_text(json.dumps(run))
        return run

    def with_dhif(self, case: Case) -> Run:
        program = self._build(case.source, with_dhif_in_source(case.source.read_text(errors="replace")))
        options = f"{with_dhif_in_options(case.options)} -dll_append {shlex.quote(str(self.library))}"
        return self._run(case, program, options)

    def _build(self, source: Path, text: str) -> Path:
        """Compiles the text in the source's place."""
        program = self.folder / "programs" / f"{source.stem}-{digest(text)}"
        if program.exists():
            return program
        copy = program.with_suffix(source.suffix)
        copy.write_text(text)
        needed = read_block(source).get("build", {}).get("depends", "").split()
        files = [str(copy), *(str(source.parent / name) for name in needed if name.endswith(".c"))]
        compiler = self.c if source.suffix == ".c" else self.fortran
        done = call(
            [*compiler, "-O0", "-w", f"-I{source.parent}", *files, "-o", str(program), *self.flags],
            program.parent,
        )
        if done.returncode:
            raise BuildError(
                next((line for line in done.stdout.splitlines() if "rror" in line), done.stdout[:200])
            )
        return program

    def _run(self, case: Case, program: Path, options: str) -> Run:
        words = [
            f"{self.folder}/{word[1:]}" if word.startswith("@") else word for word in shlex.split(options)
        ]
        command = [str(SCRIPTS / "launch"), str(case.ranks), str(program), *words]
        with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
            for file in case.files:
                if file.is_dir():
                    shutil.copytree(file, Path(scratch, file.name))
                elif file.exists():
                    shutil.copy(file, scratch)
            done = call([*command, "-log_view", ":log.txt"], scratch)
            log = Path(scratch, "log.txt")
            has_run_dhif = log.exists() and "DHIF" in log.read_text(errors="replace")
        return Run(shlex.join(command), done.returncode, done.stdout, has_run_dhif)
