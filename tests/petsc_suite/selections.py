"""Which of PETSc's tests run."""

from typing import NamedTuple


class Selection(NamedTuple):
    """Some tests of one program, from the block `/*TEST` at the end of its source."""

    path: str
    # The tests' suffixes. "" or "_" is the test without one, and "-" runs the program with `options` alone.
    suffixes: str = ""
    # For both runs. Their solvers are replaced as the block's are. @ns and @spd are generated matrices.
    options: str = ""
    # Ends the name, to tell two selections of one test apart.
    tag: str = ""
    # In place of the block's count.
    ranks: int | None = None
    # The most that run of the block's {{...}} choices.
    variants: int = 4


def mumps(prefix: str = "", kind: str = "lu") -> str:
    return f" -{prefix}pc_type {kind} -{prefix}pc_factor_mat_solver_type mumps"


def mumps_in_parts(prefix: str, *parts: str) -> str:
    return "".join(f" -{prefix}_{part}_pc_factor_mat_solver_type mumps" for part in parts)


def hypre(prefix: str = "") -> str:
    return f" -{prefix}pc_type hypre"


MAT_TESTS = "mat/tests/"
KSP_TESTS = "ksp/ksp/tests/"
KSP = "ksp/ksp/tutorials/"
SNES = "snes/tutorials/"
TS = "ts/tutorials/"

# Tests that name an external solver, as they are written.
EXTERNAL = [
    Selection(MAT_TESTS + "ex125.c", "mumps_3 mumps_4 mumps_5 superlu_dist_2"),
    Selection(MAT_TESTS + "ex125.c", "mumps_3 mumps_4", "-f @ns -nrhs 11", "ns"),
    Selection(MAT_TESTS + "ex125.c", "mumps_5", "-f @spd -nrhs 11", "spd"),
    Selection(
        MAT_TESTS + "ex125.c",
        "-",
        "-mat_solver_type 1 -f @spd -nrhs 11 -mat_superlu_dist_rowperm NOROWPERM",
        "superlu_dist_spd",
        ranks=3,
    ),
    Selection(MAT_TESTS + "ex126f.F90", "2"),
    Selection(MAT_TESTS + "ex127.c", "superlu_dist"),
    Selection(MAT_TESTS + "ex130.c", "-", "-f @ns -mat_solver_type 2", "mumps", ranks=2),
    Selection(MAT_TESTS + "ex134.c"),
    Selection(MAT_TESTS + "ex192.c", "mumps", "-f @ns"),
    Selection(MAT_TESTS + "ex192.c", "mumps_2 mumps_3", "-f @spd"),
    Selection(MAT_TESTS + "ex214.c"),
    Selection(MAT_TESTS + "ex214.c", "2"),
    Selection(MAT_TESTS + "ex28.c", "2 3"),
    Selection(MAT_TESTS + "ex74.c", variants=3),
    Selection(KSP_TESTS + "ex8.c"),
    Selection(KSP_TESTS + "ex8.c", "2"),
    Selection(KSP_TESTS + "ex33.c", "mumps mumps_2 superlu_dist superlu_dist_2"),
    Selection(KSP_TESTS + "ex33.c", "mkl_pardiso", "-mat_mumps_icntl_24 1"),
    Selection(KSP_TESTS + "ex49.c", "cholmod superlu_dist mkl_pardiso", variants=2),
    Selection(KSP_TESTS + "ex81.c", "-", mumps("beta_") + " -beta_mat_mumps_icntl_14 30", "1", ranks=2),
    Selection(KSP + "ex2.c", "mkl_pardiso_cholesky mkl_pardiso_lu sell_mumps umfpack spqr"),
    Selection(KSP + "ex4.c", "hypre"),
    Selection(KSP + "ex5.c", "superlu_dist_0"),
    Selection(KSP + "ex5.c", "superlu_dist", "-mat_superlu_dist_r 2 -mat_superlu_dist_c 2", ranks=4),
    Selection(KSP + "ex5f.F90", "superlu_dist_0"),
    Selection(KSP + "ex6.c", "2 3"),
    Selection(KSP + "ex34.c", "hyprestruct"),
    Selection(KSP + "ex43.c", "2_mumps"),
    Selection(KSP + "ex49.c", "hypre_nullspace"),
    Selection(KSP + "ex50.c", "tut_2"),
    Selection(KSP + "ex52.c", "mumps mumps_2 mumps_3 mumps_4 superlu superlu_dist superlu_ilu"),
    Selection(KSP + "ex52f.F90", "mumps"),
    Selection(KSP + "ex53.c", "2"),
    Selection(KSP + "ex55.c", "hypre hypre_device"),
    Selection(KSP + "ex57f.F90"),
    Selection(KSP + "ex62.c", "superlu_dist_1 superlu_dist_2 superlu_dist_3 superlu_dist_4"),
    Selection(KSP + "ex71.c", "bddc_elast_deluxe_layers_adapt", variants=1),
    Selection(
        "dm/impls/stag/tests/ex15.c",
        "1d_directsmooth_seq 1d_directsmooth_par 1d_fssmooth_par"
        " 2d_directsmooth_seq 2d_fssmooth_seq 2d_mono_mg",
    ),
    Selection("dm/impls/stag/tests/ex18.c", "gmg_1", "-analyze"),
    Selection("dm/impls/stag/tutorials/ex2.c", "direct_umfpack"),
    Selection("dm/impls/stag/tutorials/ex3.c", "direct_umfpack"),
    Selection("dm/impls/stag/tutorials/ex4.c", "direct_umfpack direct_mumps nondim_abf_mg nondim_abf_lu"),
    Selection(
        SNES + "ex19.c",
        "3 fieldsplit_hypre fieldsplit_mumps hypre klu superlu superlu_sell"
        " superlu_dist_2 superlu_equil umfpack tut_3 cpardiso euclid",
    ),
    Selection(SNES + "ex56.c", "hypre"),
    Selection(SNES + "ex56.c", "bddc_approx_hypre", variants=2),
    Selection(SNES + "ex62.c", "2d_q2_q1_fetidp 3d_q2_q1_fetidp"),
    Selection(
        SNES + "ex69.c",
        "q2p1fetidp_deluxe_aij q2p1fetidp_deluxe_adaptive_aij"
        " q2p1bddc_benign_deluxe_mumps q2p1bddc_benign_deluxe_adaptive_mumps",
        variants=1,
    ),
    # As written, this one names MUMPS before its PC has a type, and so never runs it.
    Selection(
        "tao/constrained/tutorials/ex1.c",
        "",
        "-tao_pdipm_symmetric_kkt" + mumps("", "cholesky") + " -mat_mumps_icntl_24 1",
        "cholesky",
    ),
    Selection("tao/constrained/tutorials/ex1.c", "", mumps(), "lu"),
    Selection("tao/constrained/tutorials/maros.c"),
    Selection(TS + "network/pipes.c", "_ 2 3 5"),
]

# Tests of PETSc's own LU and Cholesky, as they are written.
BUILT_IN = [
    Selection(MAT_TESTS + "ex1.c", "-", "", "dense"),
    Selection(MAT_TESTS + "ex7.c"),
    Selection(MAT_TESTS + "ex17.c"),
    Selection(MAT_TESTS + "ex30.c", "5 6"),
    Selection(MAT_TESTS + "ex48.c", "-", "-mat_block_size {{1 3}}"),
    Selection(MAT_TESTS + "ex76.c", "_ 3", variants=2),
    Selection(MAT_TESTS + "ex117.c", "-"),
    Selection(MAT_TESTS + "ex128.c", "2"),
    Selection(MAT_TESTS + "ex129.c"),
    Selection(MAT_TESTS + "ex185.c"),
    Selection(KSP_TESTS + "ex32.c"),
    Selection(KSP_TESTS + "ex49.c", variants=4),
    Selection(KSP_TESTS + "ex51.c", "2"),
    Selection(KSP + "ex42.c"),
    Selection(KSP + "ex52.c", "-", "-use_petsc_lu -pc_factor_mat_solver_type petsc", "getdiagonal"),
    Selection(KSP + "ex67.c", "transpose_asm"),
    Selection(KSP + "ex71.c", "gdsw_poisson", variants=1),
    Selection(KSP + "ex73.c", "basic_dirichlet", "-telescope_pc_factor_mat_solver_type mumps"),
    Selection(SNES + "ex5.c", "asm_0"),
    Selection(SNES + "ex15.c", "nleqerr"),
    Selection(SNES + "ex17.c", "2d_q1_axial_elas"),
    Selection(SNES + "ex35.c", "8"),
    Selection(SNES + "ex48.c", "4"),
    Selection(SNES + "ex62.c", "2d_q2_q1_conv 2d_q1_p0_vanka"),
    Selection(SNES + "ex71.c", "2d_quad_q1_p0_conv"),
    Selection(TS + "ex24.c", "2"),
    Selection(TS + "ex45.c", "2d_q1"),
    Selection(TS + "ex46.c", "2d_q2q1_r1"),
    Selection(TS + "ex53.c", "2d_terzaghi"),
    Selection(TS + "advection-diffusion-reaction/ex4.c"),
    Selection(TS + "power_grid/ex3opt.c"),
    Selection(TS + "power_grid/ex3sa.c"),
    Selection("tao/unconstrained/tutorials/spectraladjointassimilation.c", "cn"),
]

# Tests that get MUMPS or hypre here, to reach other roles and matrix types.
ADAPTED = [
    Selection(KSP + "ex2.c", "telescope", mumps("telescope_", "cholesky"), "mumps"),
    Selection(KSP + "ex2.c", "telescope", hypre("telescope_"), "hypre"),
    Selection(
        KSP + "ex2.c",
        "-",
        "-m 40 -n 40 -pc_type gamg -mg_coarse_sub_pc_factor_mat_solver_type mumps",
        "gamg_coarse",
        ranks=3,
    ),
    Selection(
        SNES + "ex19.c", "-", "-da_refine 2 -snes_monitor_short -dm_mat_type baij" + mumps(), "baij", ranks=3
    ),
    Selection(KSP + "ex45.c", "-", "-da_refine 3 -ksp_converged_reason" + hypre(), "large", ranks=2),
    Selection(
        KSP + "ex34.c",
        "-",
        "-da_grid_x 40 -da_grid_y 40 -da_grid_z 40 -ksp_converged_reason" + hypre(),
        "large",
        ranks=2,
    ),
    Selection(KSP + "ex2.c", "-", "-m 30 -n 30 -mat_type aijperm" + mumps(), "aijperm", ranks=2),
    Selection(KSP + "ex2.c", "-", "-m 30 -n 30 -pc_type asm" + hypre("sub_"), "asm", ranks=3),
    Selection(KSP + "ex2.c", "-", "-m 30 -n 30 -ksp_type richardson" + hypre(), "richardson", ranks=2),
    Selection(
        KSP + "ex2.c", "-", "-m 30 -n 30 -pc_type deflation" + hypre("deflation_pc_"), "deflation", ranks=2
    ),
    Selection(
        KSP + "ex29.c",
        "-",
        "-da_refine 4 -bc_type neumann -ksp_converged_reason" + hypre(),
        "neumann",
        ranks=2,
    ),
    Selection(KSP + "ex32.c", "", "-mg_coarse_pc_factor_mat_solver_type petsc", "singular_coarse"),
    Selection(KSP + "ex34.c", "", "-mg_coarse_pc_factor_mat_solver_type petsc", "singular_coarse"),
    Selection(
        KSP + "ex45.c",
        "-",
        "-da_refine 2 -pc_type mg -ksp_converged_reason -mg_coarse_pc_type telescope"
        " -mg_coarse_pc_telescope_reduction_factor 2" + mumps("mg_coarse_telescope_"),
        "telescope",
        ranks=4,
    ),
    Selection(
        KSP + "ex50.c",
        "-",
        "-da_refine 2 -ksp_converged_reason -pc_type mg" + mumps("mg_coarse_"),
        "singular_coarse",
        ranks=2,
    ),
    Selection(
        KSP + "ex56.c",
        "-",
        "-ne 7 -alpha 1.e-3 -ksp_type cg -use_mat_nearnullspace -two_solves -ksp_converged_reason" + hypre(),
        "hypre",
    ),
    Selection(
        KSP + "ex59.c",
        "bddc_fetidp_2",
        mumps_in_parts("physical_pc_bddc", "dirichlet", "neumann", "coarse_redundant"),
        "mumps",
    ),
    Selection(KSP + "ex71.c", "bddc_elast", mumps_in_parts("pc_bddc", "dirichlet", "neumann"), "mumps"),
    Selection(
        KSP + "ex71.c",
        "bddc_elast",
        "-pc_bddc_dirichlet_approximate -pc_bddc_neumann_approximate"
        + hypre("pc_bddc_dirichlet_")
        + hypre("pc_bddc_neumann_"),
        "hypre",
    ),
    Selection(
        KSP + "ex71.c",
        "-",
        "-pde_type Elasticity -cells 5,5,5 -dim 3 -ksp_converged_reason -pc_type bddc",
        "matis",
        ranks=4,
    ),
    Selection(KSP + "ex79.c", "-", "-ksp_type preonly" + mumps(), "matsolve"),
    Selection(KSP + "network/ex1.c", "2", mumps(), "mumps"),
    Selection("ksp/pc/tutorials/ex3.c", "2", hypre("redistribute_"), "hypre", ranks=3),
    Selection(SNES + "ex70.c", "2", mumps("fieldsplit_0_") + " -fieldsplit_0_ksp_type preonly", "mumps"),
    Selection(
        SNES + "ex28.c",
        "-",
        "-u_da_grid_x 20 -snes_converged_reason -snes_monitor_short -problem_type 2 -snes_mf_operator"
        " -pack_dm_mat_type nest -pc_type fieldsplit -pc_fieldsplit_dm_splits"
        " -pc_fieldsplit_type additive" + mumps("fieldsplit_u_") + mumps("fieldsplit_k_"),
        "nest",
        ranks=3,
    ),
    Selection(SNES + "ex9.c", "_ 2", mumps(), "mumps"),
    Selection(SNES + "ex9.c", "", "-da_refine 3 -snes_converged_reason" + hypre(), "hypre", ranks=2),
    Selection(SNES + "ex58.c", "", "-da_refine 3 -mg_coarse_pc_factor_mat_solver_type mumps", "mumps"),
    Selection(
        SNES + "ex58.c",
        "-",
        "-da_refine 3 -snes_type vinewtonrsls -snes_monitor_short -snes_converged_reason" + hypre(),
        "hypre",
        ranks=2,
    ),
    Selection(SNES + "ex62.c", "2d_q1_p0_vanka", "-pc_patch_sub_mat_type seqdense", "dense"),
    Selection(
        SNES + "ex5.c",
        "-",
        "-da_refine 3 -snes_type nasm -snes_monitor_short -snes_max_it 8 -da_overlap 3"
        " -sub_ksp_type preonly" + mumps("sub_"),
        "nasm",
        ranks=4,
    ),
    Selection(TS + "ex20adj.c", "2", mumps(), "mumps"),
    Selection(TS + "advection-diffusion-reaction/ex5adj.c", "", mumps(), "mumps", ranks=2),
    Selection(TS + "advection-diffusion-reaction/ex5adj.c", "", hypre(), "hypre", ranks=2),
    Selection("tao/bound/tutorials/jbearing2.c", "_ 3 7", mumps("") + mumps("tao_bnk_"), "mumps"),
    Selection("tao/bound/tutorials/plate2.c", "3", hypre(), "hypre"),
    Selection("tao/complementarity/tutorials/minsurf1.c", "", mumps(), "mumps"),
    Selection("tao/complementarity/tutorials/blackscholes.c", "3", mumps(), "mumps"),
]

SELECTIONS = EXTERNAL + BUILT_IN + ADAPTED
