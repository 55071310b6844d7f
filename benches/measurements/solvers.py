"""The solvers that are compared, as PETSc options."""

from typing import NamedTuple

CG = "-ksp_type cg -ksp_norm_type unpreconditioned"
GMRES = "-ksp_type gmres -ksp_pc_side right -ksp_gmres_restart 100"
PAPER_GMRES = f"{GMRES} -ksp_rtol 1e-12"

_TUNED = "-pc_type hypre " + " ".join(
    f"-pc_hypre_boomeramg_{option}"
    for option in (
        "coarsen_type HMIS",
        "interp_type ext+i",
        "P_max 4",
        "strong_threshold 0.25",
        "relax_type_down l1-Gauss-Seidel",
        "relax_type_up backward-l1-Gauss-Seidel",
        "no_CF",
    )
)
_AGGRESSIVE = f"{_TUNED} -pc_hypre_boomeramg_agg_nl 1"
_MUMPS = "-pc_type {factor} -pc_factor_mat_solver_type mumps {spd}"
_BLR = "-mat_mumps_icntl_35 2 -mat_mumps_cntl_7 1e-6"

# A solver with several settings counts with its fastest on the task at hand.
SOLVERS = {
    "dhif": ["-pc_type dhif"],
    "dhif-block": ["-pc_type dhif -ksp_type dhifblock"],
    "dhif-exact": ["-pc_type dhif -pc_dhif_tol 0 -ksp_type preonly"],
    "dhif-1e-4": ["-pc_type dhif -pc_dhif_tol 1e-4"],
    "boomeramg": ["-pc_type hypre"],
    "boomeramg-tuned": [_TUNED, _AGGRESSIVE],
    "smg": ["-dm_mat_type hyprestruct -pc_type smg"],
    "pfmg": ["-dm_mat_type hyprestruct -pc_type pfmg"],
    "gamg": ["-pc_type gamg"],
    "mumps": [f"{_MUMPS} -ksp_type preonly"],
    "mumps-blr": [f"{_MUMPS} {_BLR} {GMRES}"],
    "cholmod": ["-pc_type cholesky -pc_factor_mat_solver_type cholmod -ksp_type preonly"],
}

# The corpus's peers, each inside the case's Krylov method. Delayed pivots need MUMPS's larger work space.
_ROOMY_MUMPS = f"{_MUMPS} -mat_mumps_icntl_14 500"
PEERS = {
    "amg": _TUNED,
    "amg-aggressive": _AGGRESSIVE,
    "gamg": "-pc_type gamg",
    "gamg-rigid": "-pc_type gamg -rigid",
    "ams": "-pc_type hypre -pc_hypre_type ams -ams -pc_hypre_ams_cycle_type 14 "
    "-pc_hypre_ams_amg_alpha_options 10,1,8,6,4 -pc_hypre_ams_amg_beta_options 10,1,8,6,4",
    "fieldsplit": "-pc_type fieldsplit -fields -pc_fieldsplit_type schur "
    "-pc_fieldsplit_schur_fact_type upper -fieldsplit_p_ksp_type preonly -fieldsplit_p_pc_type jacobi "
    "-fieldsplit_u_ksp_type preonly " + _AGGRESSIVE.replace("-pc_", "-fieldsplit_u_pc_"),
    "mumps": _ROOMY_MUMPS,
    # For factors so large that the machine cannot promise six times their room.
    "mumps-lean": f"{_MUMPS} -mat_mumps_icntl_14 50",
    "mumps-null": f"{_ROOMY_MUMPS} -mat_mumps_icntl_24 1 -mat_mumps_cntl_3 1e-12",
    "mumps-blr": f"{_ROOMY_MUMPS} {_BLR}",
    "cholmod": "-pc_type cholesky -pc_factor_mat_solver_type cholmod",
}


class Hint(NamedTuple):
    """What a peer is told beside the matrix: the suffix of its file, and the meshed systems that have it."""

    suffix: str
    systems: tuple[str, ...]


HINTS = {
    "ams": Hint("ams", ("curlcurl", "eddy", "maxwell")),
    "fieldsplit": Hint("fields", ("stokes_3d", "stokes_2d")),
    "gamg-rigid": Hint("rigid", ("elast_p1", "elast_p2_nu4999", "beam_p1", "plate_p2")),
}


def command_lines(solver: str, problem: str) -> list[str]:
    """The options of solve.c for each of a solver's settings. The problem's own come last, and win."""
    words = problem.split()
    symmetric = "convection" not in words
    definite = symmetric and "helmholtz" not in words
    blanks = {"factor": "cholesky" if symmetric else "lu", "spd": "-declare_spd" if definite else ""}
    return [f"{CG if definite else GMRES} {each.format(**blanks)} {problem}" for each in SOLVERS[solver]]
