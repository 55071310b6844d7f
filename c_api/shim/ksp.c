/* The table of operations of KSPDHIFBLOCK. */
#include "../dhif.h"
#include "shim.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

static int (*solve_block)(KSP, Mat, Mat, int32_t);

/* Copies a vector to a block of one column, or back. */
static PetscErrorCode copy_to_block(Vec vector, Mat block)
{
  Vec column;
  PetscCall(MatDenseGetColumnVecWrite(block, 0, &column));
  PetscCall(VecCopy(vector, column));
  return MatDenseRestoreColumnVecWrite(block, 0, &column);
}

static PetscErrorCode copy_to_vector(Mat block, Vec vector)
{
  Vec column;
  PetscCall(MatDenseGetColumnVecRead(block, 0, &column));
  PetscCall(VecCopy(column, vector));
  return MatDenseRestoreColumnVecRead(block, 0, &column);
}

static PetscErrorCode as_block(Vec vector, Mat *block)
{
  PetscInt rows, all_rows;
  PetscCall(VecGetLocalSize(vector, &rows));
  PetscCall(VecGetSize(vector, &all_rows));
  PetscCall(MatCreateDense(PetscObjectComm((PetscObject)vector), rows, PETSC_DECIDE, all_rows, 1, NULL, block));
  PetscCall(MatAssemblyBegin(*block, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*block, MAT_FINAL_ASSEMBLY));
  return copy_to_block(vector, *block);
}

static PetscErrorCode solve_vector(KSP ksp)
{
  Mat B, X;
  PetscCall(as_block(ksp->vec_rhs, &B));
  PetscCall(as_block(ksp->vec_sol, &X));
  PetscErrorCode code = solve_block(ksp, B, X, 1);
  if (!code) code = copy_to_vector(X, ksp->vec_sol);
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  return code;
}

static int has_own_test(KSP ksp)
{
  return ksp->converged != KSPConvergedDefault && ksp->converged != KSPConvergedSkip;
}

/* Whether the program has asked for something that PETSc does only around KSPSolve(), or that follows one vector. */
static int needs_vectors(KSP ksp)
{
#if PETSC_VERSION_LT(3, 26, 0)
  if (ksp->dscale) return 1;
#endif
  if (DHIFShimPCHasForeignPreSolve(ksp->pc)) return 1;
  return has_own_test(ksp) || ksp->guess || ksp->guess_knoll || ksp->presolve || ksp->postsolve;
}

static PetscErrorCode solve_each_column(KSP ksp, Mat B, Mat X, PetscInt columns)
{
#if PETSC_VERSION_LT(3, 26, 0)
  const PetscBool transposed = ksp->transpose_solve;
#else
  const PetscBool transposed = ksp->transpose.solve_requested;
#endif
  KSPConvergedReason reason = KSP_CONVERGED_ATOL;
  for (PetscInt j = 0; j < columns; j++) {
    Vec b, x;
    PetscCall(MatDenseGetColumnVecRead(B, j, &b));
    PetscCall(MatDenseGetColumnVec(X, j, &x));
    const PetscErrorCode code = transposed ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x);
    PetscCall(MatDenseRestoreColumnVec(X, j, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, j, &b));
    PetscCall(code);
    if (reason > 0) reason = ksp->reason;
  }
  ksp->reason = reason;
  return 0;
}

/* Does for a block what KSPSolve() does around a type's solve. */
static PetscErrorCode solve_columns(KSP ksp, Mat B, Mat X)
{
  PetscInt columns;
  PetscCall(MatGetSize(B, NULL, &columns));
  if (!columns || needs_vectors(ksp)) return solve_each_column(ksp, B, X, columns);
  if (ksp->res_hist_reset) ksp->res_hist_len = 0;
  ksp->reason = KSP_CONVERGED_ITERATING;
  PetscCall(solve_block(ksp, B, X, 0));
  ksp->totalits += ksp->its;
  /* PETSc 3.26 raises this too, but not once the rank has caught such an error. An inner solver inherits the flag, and may
     stop at its limit. */
  const int is_allowed = ksp->reason > 0 || (ksp->reason == KSP_DIVERGED_ITS && DHIFShimIsInner((PetscObject)ksp));
  PetscCheck(!ksp->errorifnotconverged || is_allowed, PetscObjectComm((PetscObject)ksp), PETSC_ERR_NOT_CONVERGED,
             "KSPMatSolve() has not converged, reason %s", KSPConvergedReasons[ksp->reason]);
  return 0;
}

/* The iterate is the solution itself, on either side. */
static PetscErrorCode build_solution(KSP ksp, Vec copy, Vec *solution)
{
  if (copy) PetscCall(VecCopy(ksp->vec_sol, copy));
  if (solution) *solution = copy ? copy : ksp->vec_sol;
  return 0;
}

static PetscErrorCode set_up(KSP ksp)
{
  (void)ksp;
  return 0;
}

static PetscErrorCode create(KSP ksp)
{
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3));
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_LEFT, 2));
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_RIGHT, 1));
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_LEFT, 1));
  ksp->ops->setup         = set_up;
  ksp->ops->solve         = solve_vector;
  ksp->ops->matsolve      = solve_columns;
  ksp->ops->buildsolution = build_solution;
  ksp->ops->buildresidual = KSPBuildResidualDefault;
  return 0;
}

int DHIFShimRegisterKSP(int (*solve)(KSP, Mat, Mat, int32_t))
{
  solve_block = solve;
  return KSPRegister(KSPDHIFBLOCK, create);
}

int DHIFShimKSPGetSettings(KSP ksp, DHIFShimKSPSettings *settings)
{
  *settings = (DHIFShimKSPSettings){
    .relative        = ksp->rtol,
    .absolute        = ksp->abstol,
    .divergence      = ksp->divtol,
    .first_tested    = ksp->chknorm + 1,
    .most_iterations = ksp->max_it,
    .limit_converges = ksp->converged == KSPConvergedSkip,
    .has_own_test    = has_own_test(ksp),
    .is_transposed   = ksp->transpose_solve,
  };
#if PETSC_VERSION_GE(3, 20, 0)
  settings->first_tested = PetscMax(settings->first_tested, ksp->min_it);
#endif
  if (ksp->converged == KSPConvergedDefault) {
    const KSPConvergedDefaultCtx *context = ksp->cnvP;
    settings->tests_norms                 = ksp->normtype != KSP_NORM_NONE;
    settings->refers_to_residual          = context->initialrtol;
    settings->refers_to_smaller           = context->mininitialrtol;
    settings->limit_converges             = context->convmaxits;
  }
  return 0;
}

int32_t DHIFShimKSPHasFailedPC(KSP ksp)
{
  return ksp->pc->failedreason != PC_NOERROR;
}

/* The monitors find a column where KSPSolve() would have its vectors. */
static PetscErrorCode monitor_column(KSP ksp, Mat B, Mat X, PetscInt column)
{
  const Vec own_b = ksp->vec_rhs, own_x = ksp->vec_sol;
  Vec       b, x;
  PetscCall(MatDenseGetColumnVecRead(B, column, &b));
  PetscCall(MatDenseGetColumnVecRead(X, column, &x));
  ksp->vec_rhs              = b;
  ksp->vec_sol              = x;
  const PetscErrorCode code = KSPMonitor(ksp, ksp->its, ksp->rnorm);
  ksp->vec_rhs              = own_b;
  ksp->vec_sol              = own_x;
  PetscCall(MatDenseRestoreColumnVecRead(X, column, &x));
  PetscCall(MatDenseRestoreColumnVecRead(B, column, &b));
  return code;
}

int DHIFShimKSPIteration(KSP ksp, int64_t iteration, double norm, Mat B, Mat X, int64_t column, int32_t is_vector)
{
  ksp->its   = (PetscInt)iteration;
  ksp->rnorm = norm;
  PetscCall(KSPLogResidualHistory(ksp, norm));
  if (!ksp->numbermonitors && !has_own_test(ksp)) return 0;
  if (!is_vector) return monitor_column(ksp, B, X, (PetscInt)column);
  PetscCall(copy_to_vector(X, ksp->vec_sol));
  return KSPMonitor(ksp, ksp->its, norm);
}

int DHIFShimKSPOwnTest(KSP ksp, int32_t *reason)
{
  ksp->reason = KSP_CONVERGED_ITERATING;
  PetscCall(ksp->converged(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  *reason = ksp->reason;
  return 0;
}

int DHIFShimKSPEnd(KSP ksp, int32_t reason, double norm)
{
  ksp->reason = (KSPConvergedReason)reason;
  ksp->rnorm  = norm;
  if (reason != KSP_DIVERGED_PC_FAILED) return 0;
  int failure = ksp->pc->failedreason;
  PetscCall(DHIFShimMax((PetscObject)ksp, &failure));
  if (failure > 0) PetscCall(PCSetFailedReason(ksp->pc, (PCFailedReason)failure));
  return 0;
}

void DHIFShimKSPSetReason(KSP ksp, int32_t reason)
{
  ksp->reason = (KSPConvergedReason)reason;
}

int DHIFShimBlockLike(Mat block, PetscInt stride, Mat *like)
{
  PetscInt rows, columns, all_rows, all_columns;
  MatType  type;
  PetscCall(MatGetLocalSize(block, &rows, &columns));
  PetscCall(MatGetSize(block, &all_rows, &all_columns));
  PetscCall(MatGetType(block, &type));
  PetscCall(MatCreate(PetscObjectComm((PetscObject)block), like));
  PetscCall(MatSetSizes(*like, rows, columns, all_rows, all_columns));
  PetscCall(MatSetType(*like, type));
  PetscCall(MatDenseSetLDA(*like, stride));
  PetscCall(MatSetUp(*like));
  PetscCall(MatAssemblyBegin(*like, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*like, MAT_FINAL_ASSEMBLY);
}
