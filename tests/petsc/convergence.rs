//! Iteration counts on the benchmark's problems, and the figures of Li and Ying's paper.

use crate::launch::{Launch, Run};

const CG: &str = "-pc_type dhif -ksp_type cg -ksp_norm_type unpreconditioned";
const GMRES: &str = "-pc_type dhif -ksp_type gmres -ksp_pc_side right";
const SCALED: &str = "-pc_dhif_compression scaled";

/// Solves to a true residual of 1e-8, unless the options ask for less.
#[track_caller]
fn solve(ranks: usize, krylov: &str, options: &str, most_iterations: u32) -> Run {
    let run = Launch::benchmark(ranks).options(krylov).options(options).run();
    run.expect(run.figure("its") <= f64::from(most_iterations), &format!("more than {most_iterations} iterations"));
    run.expect(run.figure("residual") < 2e-8, "a large true residual");
    run
}

/// `solve`, and the report must give this method.
#[track_caller]
fn solve_by(method: &str, ranks: usize, krylov: &str, options: &str, most_iterations: u32) -> Run {
    let run = solve(ranks, krylov, &format!("{options} -pc_dhif_report report.json"), most_iterations);
    run.expect(run.json("report.json")["method"] == method, &format!("the method is not {method}"));
    run
}

/// Each method for diffusion, with the options that lead to it and its most iterations.
const METHODS: [(&str, &str, u32); 2] = [("aggregated", "", 36), ("hierarchical", "-pc_dhif_smoother chebyshev", 22)];

fn diffusion(n: usize) {
    for (method, options, most) in METHODS {
        for problem in ["constant", "random", "checker", "strata", "neumann"] {
            solve_by(method, 2, CG, &format!("-n {n} -problem {problem} {options}"), most);
        }
        solve_by(method, 2, CG, &format!("-n {n} -problem checker -plain {options}"), most + 3);

        // At this contrast rounding holds the true residual above 1e-8: a direct solver leaves 5e-7 at 32³.
        let run = Launch::benchmark(2).options(CG).options(options);
        let run = run.options(&format!("-n {n} -problem checker -contrast 1e8")).run();
        run.expect(run.figure("its") <= f64::from(most), "too many iterations");
        run.expect(run.figure("residual") < 1e-5, "a large true residual");
    }
}

fn beyond_diffusion(n: usize) {
    solve(2, GMRES, &format!("-n {n} -problem helmholtz"), 15);
    solve_by("aggregated", 2, GMRES, &format!("-n {n} -problem convection"), 32);
    solve_by("aggregated", 2, CG, &format!("-n {} -problem elasticity -nu 0.3", n / 2), 36);
    solve(2, CG, &format!("-n {} -problem elasticity -nu 0.4999", n / 2), 25);
}

#[test]
fn diffusion_at_32() {
    diffusion(32);
}

#[test]
fn beyond_diffusion_at_32() {
    beyond_diffusion(32);
}

#[test]
#[ignore = "slow"]
fn diffusion_at_64() {
    diffusion(64);
}

#[test]
#[ignore = "slow"]
fn beyond_diffusion_at_64() {
    beyond_diffusion(64);
}

#[test]
fn odd_shapes() {
    for (method, options, most) in METHODS {
        solve_by(method, 3, CG, &format!("-problem random -da_grid_x 37 -da_grid_y 23 -da_grid_z 50 {options}"), most);
        solve_by(
            method,
            3,
            CG,
            &format!("-problem strata -da_grid_x 200 -da_grid_y 130 -da_grid_z 1 {options}"),
            most + 4,
        );
    }
}

/// At 4.4 points a wavelength most clusters are indefinite, and some nearly singular. Those must not spoil the pivots
/// above them, which would pass whole interiors up to the root.
#[test]
fn short_waves() {
    for factor in ["auto", "lu"] {
        let options = format!("-n 28 -problem helmholtz -wavelengths 6.3 -pc_dhif_factor {factor} {SCALED}");
        let run = solve_by("hierarchical", 2, GMRES, &options, 15);
        let report = run.json("report.json");
        let root = report["levels"].as_array().unwrap().last().unwrap()["largest_front"].as_u64().unwrap();
        run.expect(root <= 28 * 28, &format!("the root's front has {root} rows, more than its separator"));
    }
}

#[test]
fn a_symmetric_indefinite_matrix_keeps_one_triangle() {
    let [one, both] = ["auto", "lu"].map(|factor| {
        let options = format!("-n 24 -problem helmholtz -wavelengths 2 -pc_dhif_factor {factor} {SCALED}");
        let run = solve_by("hierarchical", 1, GMRES, &options, 15);
        run.json("report.json")["ranks"][0]["factor_bytes"].as_f64().unwrap()
    });
    assert!(one < 0.7 * both, "{one} bytes against {both}");
}

#[test]
fn the_rank_count_hardly_changes_the_iterations() {
    // Aggregates and sweeps end at a rank's edge, and the tree of cells does not.
    for ((method, options, most), change) in METHODS.into_iter().zip([5.0, 1.0]) {
        let options = format!("-n 32 -problem checker {options}");
        let iterations = [1, 3, 8].map(|ranks| solve_by(method, ranks, CG, &options, most).figure("its"));
        assert!(iterations.iter().all(|count| (count - iterations[0]).abs() <= change), "{method}: {iterations:?}");
    }
}

#[test]
fn a_tight_tolerance_takes_five_iterations() {
    for problem in ["constant", "random", "checker"] {
        let options = format!("-n 32 -problem {problem} {SCALED}");
        solve_by("hierarchical", 2, "-pc_type shell -pc_dhif_tol 1e-4 -ksp_rtol 1e-12", &options, 5);
    }
}

/// Example 1 of the paper, at 32³.
#[test]
fn the_papers_figures() {
    let method = "-pc_type dhif -pc_dhif_compression id -pc_dhif_tol 1e-3 -ksp_rtol 1e-12";
    let run =
        solve(2, method, "-n 32 -problem constant -spacing 1 -pc_dhif_estimate_error -pc_dhif_report report.json", 6);
    let report = run.json("report.json");
    let (root_rows, error) = (report["root_rows"].as_f64().unwrap(), report["solve_error"].as_f64().unwrap());
    run.expect((root_rows / 3440.0 - 1.0).abs() <= 0.02, &format!("{root_rows} root rows; the paper has 3440"));
    run.expect((1e-5..1e-3).contains(&error), &format!("a solve error of {error:e}; the paper has 4.8e-4"));
}

#[test]
fn a_block_of_right_hand_sides() {
    let run =
        Launch::benchmark(2).options("-n 24 -problem checker -pc_type dhif -ksp_type dhifblock -block -nrhs 8").run();
    run.expect(run.figure("its") <= 30.0, "more than 30 iterations");
    run.expect(run.figure("residual") < 1e-6, "a large true residual");
}
