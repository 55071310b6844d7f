# shellcheck shell=bash
# What the test scripts share: a scratch folder, and a count of checks.
: "${MPICC:=mpicc}"
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
passed=0 failed=0 skipped=0

launch() {
    "$root/scripts/launch" "$@"
}

# check NAME COMMAND...: runs the command, which ends at its first error, and shows its output if it fails.
check() {
    (set -eo pipefail && "${@:2}") >"$scratch/output" 2>&1
    local status=$?
    if [ $status = 0 ]; then
        echo "ok       $1"
        passed=$((passed + 1))
    else
        echo "FAILED   $1"
        tail -n 60 "$scratch/output"
        failed=$((failed + 1))
    fi
}

# skip NAME REASON. CI has every tool, so there a skipped check is a failed one.
skip() {
    echo "skipped  $1: $2"
    if [ -n "${CI:-}" ]; then failed=$((failed + 1)); else skipped=$((skipped + 1)); fi
}

# Succeeds if the command does, and its -ksp_view shows DHIF with this tolerance.
runs_dhif() {
    local view
    view=$(launch 2 "$@" -pc_dhif_tol 0.0123 -ksp_view)
    echo "$view"
    grep -q 'tol.*0\.0123\b' <<<"$view"
}

# Succeeds if this very PETSc has a petsc4py, and shows Python the way to it.
# Debian and PETSc's own installer put it in these places.
use_petsc4py() {
    local lib
    lib=$("$root/scripts/petsc-config" --variable=libdir)
    [ -d "$lib/python3/dist-packages/petsc4py" ] || [ -d "$lib/petsc4py" ] || return
    export PYTHONPATH=$lib/python3/dist-packages:$lib
}

# Installs the Python package into $scratch/venv.
install_package() {
    "$PYTHON" -m venv --system-site-packages --without-pip "$scratch/venv"
    "$scratch/venv/bin/python" -m pip install --no-index "$root"
}

finish() {
    echo "$passed passed, $failed failed, $skipped skipped"
    [ $failed = 0 ]
}
