//! The checks of the programs in `tests/c` that judge themselves: one test, and one launch, for each.

/// `program { check: ranks, ... }`. A check takes its cases through every rank count up to the launch's.
macro_rules! checks {
    ($options:literal; $($program:ident { $($(#[$attribute:meta])* $check:ident: $ranks:literal),* $(,)? })*) => {$(
        mod $program {$(
            #[test]
            $(#[$attribute])*
            fn $check() {
                crate::launch::Launch::check(stringify!($program), stringify!($check), $ranks).options($options).run();
            }
        )*}
    )*};
}

checks! {
    "";
    exact { definite_grids: 5, general_grids: 5, short_axes: 5, wide_stencils: 5 }
    operator {
        symmetric_and_positive: 3, block_equals_columns: 4, transposed_apply: 4, error_follows_tolerance: 3,
        precisions: 3, one_triangle: 2, krylov_methods: 2,
    }
    invariance {
        rank_counts: 5, thread_counts: 2, superpanels: 5,
        #[cfg_attr(not(scalapack), ignore = "needs ScaLAPACK")] groups: 8,
        #[cfg_attr(not(scalapack), ignore = "needs ScaLAPACK")] compressing_groups: 12,
    }
    reuse { same_pattern: 3, new_pattern: 3, new_kind: 3, new_entries: 3, new_diagonal: 3, new_matrix: 3 }
    matrices {
        choices: 2, without_dm: 4, partitions: 3, dm_on_the_pc: 3, dense_rows: 4, outside_the_stencil: 3,
        no_diagonal: 3, few_rows: 4, diagonal_matrix: 2, scaled_matrix: 3, scaled_rows: 3, penalty_rows: 3,
    }
    formats {
        aij: 3, baij: 3, sbaij: 3, uneven_blocks: 3, sell: 3, unassembled: 3, dense: 3, nest: 3, loaded: 3,
        lent_arrays: 1, coloured_jacobian: 3, upper_triangle: 3, unsorted_ghosts: 3, matrix_free_operator: 3,
    }
    meshes { staggered: 3, plex: 3 }
    nested { blocks: 3, fields: 3, coarse_levels: 3 }
    pivots { direct_solves: 4, any_units: 4, network: 3, default_solves: 4, solves_on_cells: 4, rare_draws: 4 }
    ladder {
        smoothed_is_definite: 3, smoothed_transpose: 3, smoother_on_request: 3, nearly_symmetric: 3, surrogates: 3, within_the_limit: 1,
        statistics: 3, useless_compression: 2,
    }
    aggregated { scalar: 3, solid: 3, extremes: 3, second_setup: 3, many_solves: 2, square_root: 2 }
    tiles { accuracy: 3, definite: 2, default_rung: 1 }
    modes { stiff: 3, crack: 3, inactive: 3, patch: 3, maze: 3, traps: 3 }
    callers { under_newton: 3, in_a_block: 3, singular_preconditioner: 3, surrogate_nullity: 2, forked_child: 1 }
    singular { neumann: 4, regions: 4, masked_cells: 3, on_the_right: 3, nonsymmetric: 3 }
    failures { not_finite: 3, retry: 3, not_square: 3, hidden_entries: 3, forced_cholesky: 3, memory_limit: 3 }
    lifecycle { cycles: 2, side_by_side: 4, reset: 3, change_of_type: 2 }
    options { setters: 2, database: 2, bad_values: 2, bad_arguments: 2, prefixes: 2, changed_after_setup: 2 }
    shell { by_options: 3, by_function: 3, left_alone: 2 }
    factorization {
        log_determinant: 4, inverse_diagonal: 4, square_root: 4, symmetric_side: 2, meaningless: 3, wrong_vector: 2,
    }
    direct { behind_a_pc: 3, by_hand: 3, with_a_tolerance: 2, failed_factorization: 3, halves: 3, shifts: 3 }
    schur { complements: 4, extremes: 4, refusals: 3 }
    right_hand_sides { blocks: 4, refusals: 2 }
    null_space { bases: 4, inconsistent: 4, by_mumps_control: 4, too_many: 2 }
    inverse { entries: 4, refusals: 2 }
    mumps { figures: 4, controls: 2 }
    block { definite: 3, general: 3, one_vector: 2, divergence: 2 }
    contracts { stopping: 3, wrappers: 3, monitors: 3, null_spaces: 3, operators: 3, failures: 3, smoother: 3 }
    faults { blocks_take_no_communicator: 2 }
    surroundings { log_events: 3, decide: 1, normal_equations: 3, new_coordinates: 3 }
}

/// The tree of cells must be exact too, at a tolerance that drops nothing but rounding.
mod on_cells {
    checks! {
        "-pc_dhif_tol 1e-15";
        exact { definite_grids: 5, general_grids: 5, short_axes: 5, wide_stencils: 5 }
    }
}

/// And so must the paper's compression, with fronts in groups where there are any.
mod by_id {
    checks! {
        "-pc_dhif_tol 1e-15 -pc_dhif_compression id -pc_dhif_group_rows 4";
        exact { general_grids: 4 }
    }
}

/// The same checks, with all but the smallest fronts spread over their cells' ranks.
#[cfg(scalapack)]
mod in_groups {
    checks! {
        "-pc_dhif_group_rows 4";
        exact { definite_grids: 5, general_grids: 5 }
        operator { symmetric_and_positive: 3, block_equals_columns: 4, transposed_apply: 4, error_follows_tolerance: 3 }
        reuse { same_pattern: 3 }
        matrices { without_dm: 4, no_diagonal: 3 }
        singular { neumann: 4, regions: 4, nonsymmetric: 3 }
        failures { forced_cholesky: 3, memory_limit: 3 }
        factorization { log_determinant: 4, inverse_diagonal: 4, square_root: 4 }
    }
}
