//! DHIF among other libraries, other solvers and other ranks, and when MPI fails under it.

use crate::launch::Launch;
use crate::toolchain::{TOOLCHAIN, source};
use std::fs;

#[test]
fn a_failed_mpi_call_ends_the_program_and_is_named() {
    let in_apply = ["MPI_Irecv", "MPI_Isend", "MPI_Waitall", "MPI_Allreduce"].map(|function| (function, "-in_apply"));
    let in_setup = ["MPI_Issend", "MPI_Iallreduce", "MPI_Scan"].map(|function| (function, ""));
    for (function, when) in in_apply.into_iter().chain(in_setup) {
        let run = Launch::check("faults", "mpi_error", 3).options(&format!("-fail {function} {when}")).run_to_failure();
        run.expect_text(&format!("DHIF ends the program: {function} failed"));
    }
}

#[test]
#[cfg_attr(not(scalapack), ignore = "needs ScaLAPACK")]
fn a_failed_mpi_call_in_blacs_ends_the_program() {
    let options = "-fail BLACS -pc_dhif_group_rows 4 -pc_dhif_tol 1e-12 -pc_dhif_compression scaled";
    let run = Launch::check("faults", "mpi_error", 2).options(options).run_to_failure();
    run.expect_text("BLACS gets an error");
    // MPICH 4.0 gives BLACS the world's handler, which PETSc has set to return.
    let is_out_of_reach = run.text.contains("MPI_Comm_create hands on no error handler");
    run.expect(is_out_of_reach || !run.text.contains("BLACS goes on"), "MPI returned the error to BLACS");
}

/// These define `mmap` and `mremap`, which an MPI on UCX would overwrite with hooks of its own.
#[test]
fn the_system_refuses_memory_and_hears_of_moved_pages() {
    for (check, ranks) in [("refused_memory", 3), ("hooked_mremap", 1)] {
        Launch::check("faults", check, ranks).env("UCX_MEM_EVENTS", "no").run();
    }
}

#[test]
fn each_block_has_a_report_of_its_own() {
    for pc in ["dhif", "lu -sub_pc_factor_mat_solver_type dhif"] {
        let options = format!("-pc_type bjacobi -pc_bjacobi_blocks 4 -sub_pc_type {pc} -sub_pc_dhif_report block.json");
        let run = Launch::benchmark(2).options("-n 9 -problem constant").options(&options).run();
        let files = ["block.json", "block.0.1.json", "block.1.0.json", "block.1.1.json"];
        let rows: u64 = files.iter().map(|file| run.json(file)["rows"].as_u64().unwrap()).sum();
        assert_eq!(rows, 9 * 9 * 9);
    }
}

#[test]
#[ignore = "slow"]
fn a_rank_may_have_more_blocks_than_mpi_has_communicators() {
    let options = "-n 42 -problem constant -pc_type bjacobi -pc_bjacobi_blocks 70000 -sub_pc_type dhif -ksp_rtol 0.5";
    Launch::benchmark(1).options(options).run();
}

#[test]
fn a_linked_program_may_load_libraries_of_its_own() {
    let (program, plugin) = (TOOLCHAIN.linked("start"), TOOLCHAIN.shared_library("plugin"));
    let file = TOOLCHAIN.directory.join("plugin.options");
    for option in ["-dll_prepend", "-dll_append"].map(|option| format!("{option} {}", plugin.display())) {
        fs::write(&file, &option).unwrap();
        let launch = Launch::new(&program, 1);
        for launch in [
            launch.clone().options(&option),
            launch.clone().env("PETSC_OPTIONS", &option),
            launch.clone().env("OPTIONS", file.display()),
            launch.clone().file(".petscrc", &option),
        ] {
            launch.run().expect_text("the plugin is loaded");
        }
    }
    Launch::new(&program, 1).options("-lives 2").run();
}

#[test]
fn a_library_that_is_opened_late_leaves_the_environment_alone() {
    let program = TOOLCHAIN.unchanged("start", &source("tests/c/start.c")).unwrap_or_else(|errors| panic!("{errors}"));
    Launch::new(&program, 1).env("LOAD", TOOLCHAIN.library.display()).run();
}

#[test]
fn threads_need_the_leave_of_mpi() {
    let launch = Launch::new(&TOOLCHAIN.linked("start"), 2).options("-pc_dhif_threads 2 -pc_dhif_report report.json");
    let report = launch.run().json("report.json");
    assert_eq!(report["threads"], 1);
    assert!(report["reasons"].to_string().contains("MPI_THREAD_FUNNELED"), "{report}");
}

#[test]
#[cfg(not(feature = "test-hooks"))]
fn the_released_library_reads_no_test_variable() {
    let library = fs::read(&TOOLCHAIN.library).unwrap();
    for words in ["DHIF_TEST_", "a test has asked"] {
        assert!(!library.windows(words.len()).any(|bytes| bytes == words.as_bytes()), "the library holds {words:?}");
    }
}
