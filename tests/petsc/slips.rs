//! The warnings for options that are mistyped, or that do not do what they seem to.

use crate::launch::{Launch, Run};

/// Solves on two ranks, with two setups, and expects one warning, which holds these words.
#[track_caller]
fn warns(options: &str, words: &str) -> Run {
    let run = Launch::benchmark(2).options("-n 6 -setups 2").options(options).run();
    run.expect(run.text.matches("DHIF warning").count() == 1, "not exactly one warning");
    run.expect_text(words);
    run
}

#[test]
fn an_unknown_option_names_the_nearest_real_one() {
    for (typed, meant) in
        [("tolerance", "tol"), ("thraeds", "threads"), ("memory", "max_memory_mb"), ("leafsize", "leaf_size")]
    {
        let words = format!("-pc_dhif_{typed} is not an option, and is ignored. Did you mean -pc_dhif_{meant}?");
        warns(&format!("-pc_type dhif -pc_dhif_{typed} 1"), &words);
    }
}

#[test]
fn a_shell_a_direct_solver_and_a_prefix_warn_alike() {
    warns("-pc_type shell -pc_dhif_tolerance 1e-4 -ksp_view", "mean -pc_dhif_tol?").expect_text("DHIF: ");
    warns("-pc_type lu -pc_factor_mat_solver_type dhif -pc_dhif_tolerance 1e-4", "mean -pc_dhif_tol?");
    warns("-pc_type ksp -ksp_pc_type dhif -ksp_pc_dhif_rtol 0 -other_pc_dhif_rtol 0", "mean -ksp_pc_dhif_tol?");
}

#[test]
fn a_tolerance_above_one_warns() {
    warns("-pc_type dhif -pc_dhif_tol 1e4", "-pc_dhif_tol 10000 is above 1");
    let run = Launch::benchmark(1).options("-n 6 -pc_type dhif -pc_dhif_tol 1").run();
    run.expect(!run.text.contains("warning"), "a warning for a tolerance of 1");
}

#[test]
fn one_apply_of_rough_factors_warns() {
    warns("-n 24 -ksp_type preonly -pc_type dhif", "Add -pc_dhif_tol 0 to make it exact");
    for options in ["-ksp_type preonly -pc_type dhif -pc_dhif_tol 0", "-pc_type bjacobi -sub_pc_type dhif"] {
        let run = Launch::benchmark(1).options("-n 24").options(options).run();
        run.expect(!run.text.contains("warning"), "a warning where nothing is amiss");
    }
}
