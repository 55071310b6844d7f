//! What the ranks send, as MPI's profiling interface sees it.

use crate::launch::{Launch, Run, distance};
use crate::report::{number, probe};
use crate::toolchain::{TOOLCHAIN, source};

/// A run of `benches/drivers/traffic.c`, which leaves `report.json`.
fn profile(ranks: usize, options: &str) -> Run {
    let program = TOOLCHAIN
        .unchanged("traffic", &source("benches/drivers/traffic.c"))
        .unwrap_or_else(|errors| panic!("{errors}"));
    let launch = Launch::new(&program, ranks).loading_dhif();
    launch.options("-problem checker -pc_type dhif -pc_dhif_report report.json").options(options).run()
}

/// The busiest rank's counter in the report.
fn counted(run: &Run, key: &str) -> f64 {
    run.json("report.json")["ranks"].as_array().unwrap().iter().map(|rank| number(rank, key)).fold(0.0, f64::max)
}

#[test]
fn the_counters_agree_with_the_profile() {
    // ScaLAPACK's traffic is an estimate, and the report leaves out the reductions that begin and end a setup.
    for (options, least, most) in [("-pc_dhif_group_rows 100000", 0.7, 1.0), ("-pc_dhif_group_rows 100", 0.67, 1.33)] {
        let run = profile(4, &format!("-n 24 -pc_dhif_compression energy {options}"));
        // It also leaves out the reduction that ends an apply.
        assert_eq!(counted(&run, "apply_messages") + 2.0, run.figure("apply_messages"), "{options}");
        assert_eq!(counted(&run, "apply_bytes_sent") + 16.0, run.figure("apply_bytes_sent"), "{options}");
        for key in ["setup_messages", "setup_bytes_sent"] {
            let ratio = counted(&run, key) / run.figure(key);
            assert!((least..=most).contains(&ratio), "{key} is {ratio} of the profile's with {options}");
        }
    }
}

#[test]
fn sixteen_ranks_send_few_messages() {
    let run = profile(16, "-n 32 -pc_dhif_compression energy -pc_dhif_group_rows 200");
    for (key, most) in [("setup_messages", 780.0), ("apply_messages", 130.0)] {
        assert!(run.figure(key) <= most, "{key}: {}", run.figure(key));
    }
}

#[test]
fn aggregation_sends_few_messages() {
    let run = profile(16, "-n 32");
    assert_eq!(run.json("report.json")["method"], "aggregated");
    assert_eq!(counted(&run, "apply_messages") + 4.0, run.figure("apply_messages"));
    assert!(run.figure("apply_messages") <= 100.0, "{}", run.figure("apply_messages"));
}

/// With a sum for each panel, the apply would send over 100 messages.
#[test]
fn spread_fronts_sum_once_for_several_panels() {
    let run = profile(8, "-n 30 -problem convection -pc_dhif_tol 0");
    assert_eq!(counted(&run, "apply_messages") + 3.0, run.figure("apply_messages"));
    assert!(run.figure("apply_messages") <= 70.0, "{}", run.figure("apply_messages"));
}

/// At these sizes a group has some of its cell's ranks, so a child's front may lie outside its parent's group.
#[test]
#[cfg_attr(not(scalapack), ignore = "needs ScaLAPACK")]
fn fronts_on_part_of_their_ranks_give_the_same_operator() {
    for problem in ["grid", "graph"] {
        let launch =
            |ranks| Launch::check("probe", problem, ranks).options("-pc_dhif_compression scaled -pc_dhif_tol 0.01");
        let (report, image) = probe(&launch(11).options("-pc_dhif_group_rows 90"));
        let spread: f64 = report["levels"].as_array().unwrap().iter().map(|level| number(level, "group_fronts")).sum();
        assert!(spread >= 3.0, "{report}");
        let (_, wanted) = probe(&launch(11).options("-pc_dhif_group_rows 100000"));
        assert!(distance(&image, &wanted) < 1e-5, "F⁻¹x moved by {:e}", distance(&image, &wanted));
    }
}

/// This seed takes all seven ranks, of which the root's group has six.
#[test]
#[cfg_attr(not(scalapack), ignore = "needs ScaLAPACK")]
fn an_error_reaches_the_ranks_outside_a_group() {
    for check in ["forced_cholesky", "memory_limit"] {
        Launch::check("failures", check, 7).options("-seed 6 -pc_dhif_group_rows 4").run();
    }
}
