"""The tests that fail with DHIF, each with its reason. docs/migrating.md lists them for users."""

BY_NAME = "BDDC's deluxe scaling and adaptive constraints ask for MUMPS by name"
NO_SOLVES = "it calls MatSolves, which MUMPS lacks too"
MANY_ITERATIONS = "DHIF's cheap iterations are over three times as many as those of BoomerAMG's defaults"

KNOWN_FAILURES = {
    "ksp/ksp/tutorials/ex71:bddc_elast_deluxe_layers_adapt": BY_NAME,
    "snes/tutorials/ex69:q2p1fetidp_deluxe_aij": BY_NAME,
    "snes/tutorials/ex69:q2p1fetidp_deluxe_adaptive_aij": BY_NAME,
    "snes/tutorials/ex69:q2p1bddc_benign_deluxe_mumps": BY_NAME,
    "snes/tutorials/ex69:q2p1bddc_benign_deluxe_adaptive_mumps": BY_NAME,
    "ksp/ksp/tutorials/ex2:spqr": "DHIF has no QR factorization",
    "ksp/ksp/tutorials/ex4:hypre": "hmg asks its inner PC for the interpolations of a multigrid hierarchy",
    "ksp/ksp/tutorials/ex34:hyprestruct": "a matrix of type hyprestruct does not show its entries",
    "ksp/ksp/tutorials/ex34:large": MANY_ITERATIONS,
    "ksp/ksp/tutorials/ex45:large": MANY_ITERATIONS,
    "ksp/ksp/tests/ex51:2": "it expects the factorization to fail, and DHIF solves the system",
    "ksp/ksp/tutorials/ex52:mumps_4": "it reads MUMPS's estimate of the memory before the matrix is factored",
    "mat/tests/ex76:0": NO_SOLVES,
    "mat/tests/ex76:3": NO_SOLVES,
    "mat/tests/ex185": "it factors a matrix of type constantdiagonal, which MUMPS refuses too",
    "ksp/ksp/tutorials/ex52:getdiagonal": "it calls MatGetDiagonal on the factors, which MUMPS lacks too",
}
