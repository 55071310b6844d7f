//! PETSc's own tests pass with DHIF in the place of their solver. `tests/petsc_suite` has the list and the runner.

use crate::toolchain::{TOOLCHAIN, source, take_turn};
use std::process::Command;

#[test]
#[ignore = "slow"]
fn in_the_place_of_other_solvers() {
    let mut runner = Command::new(source("tests/petsc_suite/run.py"));
    runner.arg(&TOOLCHAIN.library).arg("--work").arg(TOOLCHAIN.directory.join("suite"));
    runner.env("MPIEXEC", TOOLCHAIN.mpiexec.join(" "));
    let _turn = take_turn();
    let output = runner.output().unwrap_or_else(|error| panic!("{runner:?}: {error}"));
    let (verdicts, errors) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    let others: Vec<_> = verdicts.lines().filter(|line| !line.starts_with("ok ")).collect();
    assert!(output.status.success(), "{runner:?}\n{}\n{errors}", others.join("\n"));
}
