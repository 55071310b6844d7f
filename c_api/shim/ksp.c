/* The table of operations of KSPDHIFBLOCK. */
#include "../dhif.h"
#include "shim.h"
#include <petsc/private/kspimpl.h>

static int (*solve_block)(KSP, Mat, Mat);

static PetscErrorCode as_block(Vec vector, const PetscScalar *entries, Mat *block)
{
  PetscInt rows, all_rows;
  PetscCall(VecGetLocalSize(vector, &rows));
  PetscCall(VecGetSize(vector, &all_rows));
  return MatCreateDense(PetscObjectComm((PetscObject)vector), rows, PETSC_DECIDE, all_rows, 1, (PetscScalar *)entries, block);
}

static PetscErrorCode solve_columns(KSP ksp, Mat B, Mat X)
{
#if PETSC_VERSION_LT(3, 26, 0)
  const PetscBool transposed = ksp->transpose_solve;
#else
  const PetscBool transposed = ksp->transpose.solve_requested;
#endif
  PetscCheck(!transposed, PETSC_COMM_SELF, PETSC_ERR_SUP, "KSP type %s has no transposed solve; use gmres", KSPDHIFBLOCK);
  return solve_block(ksp, B, X);
}

static PetscErrorCode solve_vector(KSP ksp)
{
  const PetscScalar *b;
  PetscScalar       *x;
  Mat                B, X;
  PetscCall(VecGetArrayRead(ksp->vec_rhs, &b));
  PetscCall(VecGetArray(ksp->vec_sol, &x));
  PetscCall(as_block(ksp->vec_rhs, b, &B));
  PetscCall(as_block(ksp->vec_sol, x, &X));
  PetscCall(solve_columns(ksp, B, X));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(VecRestoreArray(ksp->vec_sol, &x));
  return VecRestoreArrayRead(ksp->vec_rhs, &b);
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
  ksp->ops->setup         = set_up;
  ksp->ops->solve         = solve_vector;
  ksp->ops->matsolve      = solve_columns;
  ksp->ops->buildsolution = KSPBuildSolutionDefault;
  ksp->ops->buildresidual = KSPBuildResidualDefault;
  return 0;
}

int DHIFShimRegisterKSP(int (*solve)(KSP, Mat, Mat))
{
  solve_block = solve;
  return KSPRegister(KSPDHIFBLOCK, create);
}

int DHIFShimKSPIteration(KSP ksp, int64_t iteration, double norm)
{
  ksp->its   = (PetscInt)iteration;
  ksp->rnorm = norm;
  PetscCall(KSPLogResidualHistory(ksp, norm));
  return KSPMonitor(ksp, ksp->its, norm);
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
