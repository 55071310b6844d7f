//! What `-help`, `-ksp_view` and `-log_view` show.

use crate::launch::Launch;

const SMALL: &str = "-n 16 -problem checker";

#[test]
fn help_lists_every_option() {
    let options = [
        "tol",
        "compression",
        "precision",
        "factor",
        "smoother",
        "leaf_size",
        "solves",
        "threads",
        "group_rows",
        "max_memory_mb",
        "estimate_error",
        "accept_inconsistent",
        "report",
    ];
    for pc in ["-pc_type dhif", "-pc_type shell -pc_dhif_tol 0.1"] {
        let run = Launch::benchmark(1).options(SMALL).options(pc).options("-help").run();
        for option in options {
            run.expect_text(&format!("  -pc_dhif_{option}"));
        }
    }
}

#[test]
fn ksp_view_shows_the_choices_their_reasons_and_the_levels() {
    for pc in ["-pc_type dhif", "-pc_type shell -pc_dhif_leaf_size 64"] {
        let run =
            Launch::benchmark(3).options(SMALL).options(pc).options("-ksp_view -pc_dhif_report report.json").run();
        let report = run.json("report.json");
        run.expect_text(report["compression"].as_str().unwrap());
        for reason in report["reasons"].as_array().unwrap() {
            run.expect_text(reason.as_str().unwrap());
        }
        for level in report["levels"].as_array().unwrap() {
            let figures = ["cells", "rows_before", "rows_after", "largest_front"].map(|key| level[key].to_string());
            let shows =
                |line: &&str| line.split_whitespace().collect::<Vec<_>>().windows(4).any(|words| words == figures);
            run.expect(run.text.lines().filter(shows).count() == 1, &format!("no single line for the level {level}"));
        }
    }
}

/// Without a report the ranks' shares are not gathered.
#[test]
fn ksp_view_sums_the_ranks_shares() {
    let launch = || Launch::benchmark(3).options(SMALL).options("-pc_type dhif");
    let report = launch().options("-pc_dhif_report report.json").run().json("report.json");
    let ranks = report["ranks"].as_array().unwrap().iter();
    let sizes: Vec<f64> = ranks.map(|rank| rank["factor_bytes"].as_f64().unwrap() / f64::from(1 << 20)).collect();
    let (total, most) = (sizes.iter().sum::<f64>(), sizes.iter().copied().fold(0.0, f64::max));
    launch().options("-ksp_view").run().expect_text(&format!("factors: {total:.2} MB ({most:.2} on the busiest rank)"));
}

#[test]
fn log_view_shows_the_phases_with_their_flops() {
    let run = Launch::benchmark(1).options(SMALL).options("-pc_type dhif -log_view -pc_dhif_report report.json").run();
    // An event's line: name, count, ratio, time, ratio, flops.
    let flops = |event: &str| -> Vec<f64> {
        let lines = run.text.lines().filter(|line| line.split(' ').next().unwrap().contains(event));
        lines.filter_map(|line| line.split_whitespace().nth(5)?.parse().ok()).collect()
    };
    let reported = run.json("report.json")["ranks"][0]["setup_flops"].as_f64().unwrap();
    run.expect(flops("DHIF").len() >= 3, "fewer than three events");
    run.expect(flops("DHIF").iter().any(|&phase| phase > 0.9 * reported), "no event holds the factorization's flops");
    run.expect((flops("PCSetUp")[0] / reported - 1.0).abs() < 0.1, &format!("the report has {reported} flops"));
    run.expect(flops("PCApply")[0] > 0.0, "the applies have no flops");
}

#[test]
fn nothing_is_printed_unasked_and_no_option_is_left() {
    let run = Launch::benchmark(2).options(SMALL).options("-pc_type shell -pc_dhif_tol 0.1").run();
    let programs_own = |line: &str| line.starts_with("SOLVE ") || line.starts_with("RESULT ");
    run.expect(run.text.lines().all(programs_own), "more than the program's own lines");
    let run = Launch::benchmark(1).options(SMALL).options("-pc_type shell -pc_dhif_tol 0.1 -options_left").run();
    run.expect_text("There are no unused options");
}
