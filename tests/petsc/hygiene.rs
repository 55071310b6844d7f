//! PETSc's own debugging aids, valgrind, panics, and a second start of PETSc.

use crate::launch::{Launch, skip};
use crate::toolchain::{TOOLCHAIN, source};
use std::process::Command;

#[test]
fn no_floating_point_exception() {
    Launch::check("lifecycle", "tour", 2).options("-fp_trap").run();
}

#[test]
fn no_petsc_memory_is_corrupted_or_left() {
    let run = Launch::check("lifecycle", "tour", 2).options("-malloc_debug -malloc_dump").run();
    run.expect(!run.text.contains(" bytes "), "-malloc_dump lists memory");
}

#[test]
fn a_panic_on_one_rank_is_an_error_on_all() {
    for (ranks, options) in [(2, ""), (3, "-pc_dhif_threads 2"), (4, "-pc_dhif_group_rows 4")] {
        Launch::check("failures", "panic", ranks).options(options).env("DHIF_TEST_PANIC_RANK", ranks - 1).run();
    }
}

#[test]
fn petsc_may_start_again() {
    let program =
        TOOLCHAIN.unchanged("restart", &source("tests/c/restart.c")).unwrap_or_else(|errors| panic!("{errors}"));
    for pc in ["dhif -pc_dhif_threads 2", "shell", "lu -pc_factor_mat_solver_type dhif"] {
        Launch::new(&program, 2).loading_dhif().options(&format!("-pc_dhif_tol 0 -pc_type {pc}")).run();
    }
}

/// MPI and BLAS have findings of their own, so only those whose stack passes through the library's sources count.
#[test]
#[ignore = "slow"]
fn valgrind_finds_nothing() {
    if Command::new("valgrind").arg("--version").output().is_err() {
        return skip("valgrind is not installed");
    }
    let valgrind = ["valgrind", "--leak-check=full", "--show-leak-kinds=definite", "--num-callers=40"];
    let run = Launch::check("lifecycle", "tour", 2).under(&valgrind).run();
    run.expect_text("ERROR SUMMARY");
    let ours = |line: &&str| line.contains(" 0x") && line.contains("dhif::");
    let frames: Vec<_> = run.text.lines().filter(ours).take(10).collect();
    run.expect(frames.is_empty(), &frames.join("\n"));
}
