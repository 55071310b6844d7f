//! The text of `-ksp_view`.

use super::state::State;
use crate::{AggregationReport, Report, RungReport};

pub fn lines(state: &State) -> Vec<String> {
    match (state.report(), &state.failure) {
        (Some(report), _) => of_report(report),
        (_, Some(failure)) => vec![format!("DHIF's setup failed: {failure}")],
        _ => vec!["DHIF is not set up yet".into()],
    }
}

fn of_rung(RungReport { name, probe, seconds, outcome }: &RungReport) -> String {
    let probe = probe.map_or(String::new(), |residual| format!(", probe {residual:.1e}"));
    format!("rung {name}: {seconds:.3} s{probe}, {outcome}")
}

fn of_report(report: &Report) -> Vec<String> {
    let Report { compression, tol, precision, rows, partition, leaf_size, threads, root_rows, .. } = report;
    let factor = if report.is_ldlt { "ldlt" } else { &report.factor };
    let how = if report.is_compressed { format!("compression {compression}") } else { "no compression".into() };
    let mut lines = vec![format!("DHIF: {factor}, {how}, tolerance {tol:?}, factors in {precision} precision")];
    lines.extend(report.reasons.iter().map(|reason| format!("  {reason}")));
    if report.smoother != "none" {
        lines.push(format!("smoother: {}, before and after the factors", report.smoother));
    }
    lines.extend(report.rungs.iter().map(of_rung));
    if let Some(aggregation) = &report.aggregation {
        let AggregationReport { components, aggregates, vectors, coarse_rows, coarse_entries, .. } = aggregation;
        lines
            .push(format!("{aggregates} aggregates; rows in a node: {components}; vectors that each keeps: {vectors}"));
        lines.push(format!("coarse matrix: {coarse_rows} rows, {coarse_entries} entries"));
        lines.extend(aggregation.coarse_rungs.iter().map(|rung| format!("  coarse {}", of_rung(rung))));
    }
    let nullity = match (report.null_pivots, report.nullity_known) {
        (0, false) => "null space not known".into(),
        (count, false) => format!("at least {count} null pivots"),
        (count, true) => format!("{count} null pivots"),
    };
    lines.push(format!("{rows} rows, {} peeled, {root_rows} root rows, {nullity}", report.peeled_rows));
    let reused = if report.reused { " (reused)" } else { "" };
    lines.push(format!("partition by {partition}{reused}, leaf size {leaf_size}, threads per rank: {threads}"));
    lines.push(report.group_rows.map_or("built without ScaLAPACK: each front stays on one rank".into(), |rows| {
        format!("fronts of {rows} rows or more are spread over their cells' ranks")
    }));
    lines.push("level    cells  rows before   rows after  largest front  spread   seconds".into());
    lines.extend(report.levels.iter().enumerate().map(|(number, level)| {
        format!(
            "{number:5} {:8} {:12} {:12} {:14} {:7} {:9.4}",
            level.cells, level.rows_before, level.rows_after, level.largest_front, level.group_fronts, level.seconds
        )
    }));
    let figure = |[total, most]: [f64; 2], size: f64, unit: &str| {
        format!("{:.2} {unit} ({:.2} on the busiest rank)", total / size, most / size)
    };
    lines.push(format!("factors: {}", figure(report.shares.factor_bytes, f64::from(1 << 20), "MB")));
    lines.push(format!("setup: {:.3} s, {}", report.setup_seconds, figure(report.shares.setup_flops, 1e9, "Gflop")));
    lines.extend(report.backward_error.map(|error| format!("backward error of a test solve: {error:.1e}")));
    lines.extend(report.solve_error.map(|error| format!("solve error e_s: {error:.2e}")));
    lines
}
