"""The Python package's build backend (PEP 517): cargo builds the library for the PETSc of petsc4py."""

import base64
import hashlib
import io
import json
import os
import re
import subprocess
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
Environment = dict[str, str]


def _manifest(key: str) -> str:
    """A string of Cargo.toml's first table."""
    return str(re.findall(rf'^{key} = "(.*)"$', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)[0])


def _metadata() -> bytes:
    """petsc4py is not named as a requirement, since pip would then build a second PETSc for it."""
    fields = {
        "Metadata-Version": "2.2",
        "Name": "dhif",
        "Version": _manifest("version"),
        "Summary": _manifest("description"),
        "License": _manifest("license"),
        "Requires-Python": ">=3.10",
        "Description-Content-Type": "text/markdown",
    }
    header = "".join(f"{key}: {value}\n" for key, value in fields.items())
    return f"{header}\n".encode() + (ROOT / "README.md").read_bytes()


def _output(command: list[str], environment: Environment) -> str | None:
    """What a command prints, if it succeeds."""
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    return done.stdout.strip() if done.returncode == 0 else None


def _petsc_variable(name: str, environment: Environment) -> str | None:
    return _output([str(ROOT / "scripts/petsc-config"), f"--variable={name}"], environment)


def _chosen_arch(built_for: str) -> str:
    """A petsc4py for several lists them as `a:b`, and runs the environment's, or else the first."""
    arches, wanted = built_for.split(os.pathsep), os.environ.get("PETSC_ARCH", "")
    return wanted if wanted in arches else arches[0]


def _petsc_of_petsc4py() -> Environment:
    """PETSC_DIR and PETSC_ARCH. pip's isolation hides petsc4py by two variables, so they are dropped next."""
    ask = [sys.executable, "-c", "import json, petsc4py; print(json.dumps(petsc4py.get_config()))"]
    hiding = ("PYTHONPATH", "PYTHONNOUSERSITE")
    unhidden = {name: value for name, value in os.environ.items() if name not in hiding}
    if answer := _output(ask, dict(os.environ)) or _output(ask, unhidden):
        config = json.loads(answer.splitlines()[-1])
        if Path(config["PETSC_DIR"]).is_absolute() and Path(config["PETSC_DIR"]).exists():
            return {"PETSC_DIR": config["PETSC_DIR"], "PETSC_ARCH": _chosen_arch(config["PETSC_ARCH"])}
    if not os.environ.get("PETSC_DIR"):
        sys.exit(
            f"dhif: {sys.executable} finds no petsc4py that names its PETSc. Install petsc4py first. If it "
            "is installed, pass --no-build-isolation, or set PETSC_DIR and PETSC_ARCH to its PETSc."
        )
    return {name: os.environ.get(name, "") for name in ("PETSC_DIR", "PETSC_ARCH")}


def _build_environment() -> tuple[Environment, Path]:
    """The environment for cargo, and the folder of the PETSc that it will find."""
    environment, petsc = dict(os.environ), _petsc_of_petsc4py()
    aimed = {name: value for name, value in environment.items() if name != "DHIF_PETSC_PC"} | petsc
    wanted = _petsc_variable("libdir", aimed)
    if not wanted:
        sys.exit(f"dhif: pkg-config is missing, or finds no lib/pkgconfig/petsc.pc under {petsc}")
    # A changed variable makes cargo compile again, so none changes if the right PETSc is found already.
    found = _petsc_variable("libdir", environment)
    if not found or Path(found).resolve() != Path(wanted).resolve():
        environment = aimed
    if (compiler := _petsc_variable("ccompiler", environment)) and compiler != "mpicc":
        environment.setdefault("MPICC", compiler)
    return environment, Path(wanted).resolve().parent


def _build_library(environment: Environment) -> Path:
    if subprocess.run([ROOT / "scripts/check-rust"], env=environment).returncode != 0:
        sys.exit("dhif: the build needs a current Rust")
    command = ["cargo", "build", "--release", "--lib", "--message-format=json-render-diagnostics"]
    done = subprocess.run(command, env=environment, cwd=ROOT, stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit("dhif: cargo could not build the library; its messages are above")
    files = (name for line in done.stdout.splitlines() for name in json.loads(line).get("filenames", []))
    return next(Path(name) for name in files if Path(name).name == "libdhif.so")


def _record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"


def build_wheel(
    wheel_directory: str, config_settings: object = None, metadata_directory: str | None = None
) -> str:
    """The wheel serves any Python, through ctypes, but only the PETSc that it was built for."""
    environment, petsc = _build_environment()
    version = _manifest("version")
    tag = "py3-none-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
    info = f"dhif-{version}.dist-info"
    about = f"Wheel-Version: 1.0\nGenerator: dhif\nRoot-Is-Purelib: false\nTag: {tag}\n"
    sources = sorted(path for path in (ROOT / "python/dhif").iterdir() if path.is_file())
    files = {f"dhif/{path.name}": path.read_bytes() for path in sources} | {
        "dhif/libdhif.so": _build_library(environment).read_bytes(),
        "dhif/build.json": json.dumps({"version": version, "petsc": str(petsc)}).encode(),
        f"{info}/LICENSE": (ROOT / "LICENSE").read_bytes(),
        f"{info}/METADATA": _metadata(),
        f"{info}/WHEEL": about.encode(),
    }
    record = "".join(map(_record_line, files, files.values())) + f"{info}/RECORD,,\n"
    name = f"dhif-{version}-{tag}.whl"
    with zipfile.ZipFile(Path(wheel_directory, name), "w", zipfile.ZIP_DEFLATED) as wheel:
        for path, content in files.items():
            wheel.writestr(path, content)
        wheel.writestr(f"{info}/RECORD", record)
    return name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    """The files of the crate, and the metadata."""
    listing = subprocess.check_output(["cargo", "package", "--list", "--allow-dirty"], cwd=ROOT, text=True)
    stem, metadata = f"dhif-{_manifest('version')}", _metadata()
    with tarfile.open(Path(sdist_directory, f"{stem}.tar.gz"), "w:gz") as archive:
        for path in listing.splitlines():
            if (ROOT / path).exists() and path != "PKG-INFO":  # cargo also lists files that it would generate
                archive.add(ROOT / path, f"{stem}/{path}")
        entry = tarfile.TarInfo(f"{stem}/PKG-INFO")
        entry.size = len(metadata)
        archive.addfile(entry, io.BytesIO(metadata))
    return f"{stem}.tar.gz"
