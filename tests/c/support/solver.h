/* Solvers made from options, and what the checks expect of them. Every function is collective. */
#pragma once
#include "dense.h"
#include "problem.h"
#include <dhif.h>

/* A KSP on A that has read these options, and is not yet set up. Unless they say otherwise it is GMRES to 1e-10,
   and its PC is DHIF and writes a report. `pc` may be NULL. */
PetscErrorCode create_solver(Mat A, KSP *ksp, PC *pc, const char *format, ...) PRINTF_LIKE(4);

/* Options that draw a compression and a tolerance to suit the kind of matrix, and a small leaf size. */
const char *draw_compression(Case *c, Kind kind);

/* A new vector that holds F⁻¹ x. */
PetscErrorCode apply(PC pc, Vec x, Vec *y);

/* ‖x − wanted‖/‖wanted‖ in the 2-norm, or ‖x‖ if `wanted` is zero. */
PetscErrorCode distance(Vec x, Vec wanted, double *relative);

/* Expects x within a relative distance of `wanted`; `what` names it in a failure. */
PetscErrorCode expect_close(const char *what, Vec x, Vec wanted, double bound);

/* The error that an exact factorization may make: 1e-10, or more where the condition number calls for it. */
double exact_bound(double condition);

/* Expects the PC's apply and transposed apply to match a dense solve with A, which is AIJ. */
PetscErrorCode expect_inverse_of(Mat A, PC pc);

/* Expects that of DHIF at tolerance 0, with these further options. */
PetscErrorCode expect_exact(Mat A, const char *options);

/* Expects the KSP to recover x from A x, in at most this many iterations. */
PetscErrorCode expect_solution(KSP ksp, PetscInt iterations);

/* Expects the KSP to solve a consistent singular system, as its true residual shows. */
PetscErrorCode expect_small_residual(KSP ksp, PetscInt iterations);

/* Expects DHIF with these options to be exact at tolerance 0, and a good preconditioner at the default one. */
PetscErrorCode expect_solved(Mat A, const char *options);

/* The sum of the numbers under this key anywhere in the last report, or -1 if it has no such key. */
PetscErrorCode report_sum(PC pc, const char *key, double *sum);

/* Expects the last report to give this key this value, as JSON spells it but without quotes. */
PetscErrorCode expect_report(PC pc, const char *key, const char *value);
