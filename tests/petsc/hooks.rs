//! Limits and faults that the `DHIF_TEST_*` variables bring within a test's reach.

use crate::launch::{Launch, distance};
use crate::report::{ROWS, number, probe, total};

/// Grid, graph and the exact factorization, each with its fronts on single ranks and in groups.
fn parallel_paths() -> impl Iterator<Item = Launch> {
    let paths = [("grid", ""), ("graph", "-pc_dhif_tol 0.2"), ("graph", "-pc_dhif_tol 0")];
    paths.into_iter().flat_map(|(problem, options)| {
        ["", "-pc_dhif_group_rows 20"].map(|groups| Launch::check("probe", problem, 3).options(options).options(groups))
    })
}

#[test]
fn the_schedule_equals_the_level_loop() {
    Launch::check("hooks", "level_loop", 3).run();
}

#[test]
fn long_messages_are_split() {
    for launch in parallel_paths() {
        let (whole, wanted) = probe(&launch);
        let (split, image) = probe(&launch.env("DHIF_TEST_MESSAGE_BYTES", 256));
        assert!(distance(&image, &wanted) < 1e-12, "F⁻¹x moved by {:e}", distance(&image, &wanted));
        for key in ["setup_messages", "apply_messages"] {
            assert!(total(&split, key) > total(&whole, key), "{key}: {split} against {whole}");
        }
    }
}

#[test]
fn row_numbers_may_pass_32_bits() {
    // The first offset puts 2³¹ in the middle of the matrix.
    for (launch, first_row) in parallel_paths().zip([(1 << 31) - 1000, 5_000_000_000_u64].into_iter().cycle()) {
        let (_, wanted) = probe(&launch);
        let (report, image) = probe(&launch.env("DHIF_TEST_FIRST_ROW", first_row));
        assert!(distance(&image, &wanted) < 1e-12, "F⁻¹x moved by {:e}", distance(&image, &wanted));
        assert_eq!(number(&report, "rows"), ROWS);
    }
}

#[test]
fn a_panic_on_one_rank_is_an_error_on_all() {
    for (ranks, options) in [(2, ""), (3, "-pc_dhif_threads 2"), (4, "-pc_dhif_group_rows 4")] {
        Launch::check("failures", "panic", ranks).options(options).env("DHIF_TEST_PANIC_RANK", ranks - 1).run();
    }
}

#[test]
fn a_panic_in_an_apply_is_an_error_on_all() {
    Launch::check("hooks", "panic_in_apply", 3).run();
}

#[test]
fn a_panic_that_would_leave_ranks_waiting_ends_the_program() {
    let run = Launch::check("probe", "grid", 2).env("DHIF_TEST_PANIC_BETWEEN_STEPS", 1).run_to_failure();
    run.expect_text("DHIF ends the program: internal error");
}

#[test]
#[cfg_attr(not(scalapack), ignore = "needs ScaLAPACK")]
fn a_piece_beyond_the_offsets_of_scalapack_is_refused() {
    Launch::check("hooks", "large_piece", 3).env("DHIF_TEST_PIECE_ENTRIES", 2000).run();
}

#[test]
fn solvers_on_single_ranks_share_the_machine() {
    for ranks in [1, 3] {
        Launch::check("hooks", "memory_share", ranks).env("DHIF_TEST_NODE_BYTES", 24 << 20).run();
    }
}

/// MPI and BLAS have findings of their own, so only those whose stack passes through the library's sources count.
#[test]
#[ignore = "slow"]
fn valgrind_finds_nothing() {
    let valgrind = ["valgrind", "--leak-check=full", "--show-leak-kinds=definite", "--num-callers=40"];
    let run = Launch::check("lifecycle", "tour", 2).env("DHIF_TEST_MALLOC", 1).under(&valgrind).run();
    run.expect_text("ERROR SUMMARY");
    let ours = |line: &&str| line.contains(" 0x") && line.contains("dhif::");
    let frames: Vec<_> = run.text.lines().filter(ours).take(10).collect();
    run.expect(frames.is_empty(), &frames.join("\n"));
}
