/* The matrix that MatGetFactor() gives for MATSOLVERDHIF. */
#include "../dhif.h"
#include "shim.h"
#include <petsc/private/matimpl.h>

static const DHIFShimFactorOperations *rust;

static PetscErrorCode numeric(Mat factor, Mat matrix, const MatFactorInfo *info)
{
  const MatFactorShiftType type = info ? (MatFactorShiftType)info->shifttype : MAT_SHIFT_NONE;
  MatInfo                  given;
  PetscBool                has_info;
  double                   size[2];
  PetscCall(rust->factor(factor, matrix, type == MAT_SHIFT_NONE ? 0 : type == MAT_SHIFT_POSITIVE_DEFINITE ? 2 : 1, info ? info->shiftamount : 0));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)matrix, &has_info, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ, ""));
  if (!has_info) return 0;
  PetscCall(MatGetInfo(matrix, MAT_GLOBAL_SUM, &given));
  PetscCall(rust->size(factor, size));
  PetscCall(DHIFShimSum((PetscObject)factor, size, 1));
  factor->info.fill_ratio_given  = info ? info->fill : 0;
  factor->info.fill_ratio_needed = given.nz_used > 0 ? size[0] / given.nz_used : 0;
  return 0;
}

static PetscErrorCode symbolic_cholesky(Mat factor, Mat matrix, IS order, const MatFactorInfo *info)
{
  (void)matrix, (void)order, (void)info;
  return rust->analyse(factor, factor->factortype == MAT_FACTOR_CHOLESKY);
}

static PetscErrorCode symbolic_lu(Mat factor, Mat matrix, IS rows, IS columns, const MatFactorInfo *info)
{
  (void)columns;
  return symbolic_cholesky(factor, matrix, rows, info);
}

static PetscErrorCode get_info(Mat factor, MatInfoType type, MatInfo *info)
{
  double size[2];
  PetscCall(rust->size(factor, size));
  if (type != MAT_LOCAL) PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, size, 2, MPI_DOUBLE, type == MAT_GLOBAL_MAX ? MPI_MAX : MPI_SUM, PetscObjectComm((PetscObject)factor)));
  PetscCall(PetscMemzero(info, sizeof *info));
  info->block_size        = 1;
  info->nz_allocated      = size[0];
  info->nz_used           = size[0];
  info->memory            = size[1];
  info->fill_ratio_given  = factor->info.fill_ratio_given;
  info->fill_ratio_needed = factor->info.fill_ratio_needed;
  return 0;
}

static PetscErrorCode get_inertia(Mat factor, PetscInt *negative, PetscInt *zero, PetscInt *positive)
{
  int64_t counts[3];
  PetscCall(rust->inertia(factor, counts));
  if (negative) *negative = (PetscInt)counts[0];
  if (zero) *zero = (PetscInt)counts[1];
  if (positive) *positive = (PetscInt)counts[2];
  return 0;
}

static PetscErrorCode get_solver_type(Mat factor, MatSolverType *type)
{
  (void)factor;
  *type = MATSOLVERDHIF;
  return 0;
}

/* As with MUMPS, the complement is whole on the first rank. */
static PetscErrorCode set_schur_rows(Mat factor, IS rows)
{
  int64_t     count;
  PetscMPIInt rank;
  PetscCall(rust->set_interface(factor, rows, &count));
  PetscCallMPI(MPI_Comm_rank(PetscObjectComm((PetscObject)factor), &rank));
  const PetscInt size = rank ? 0 : (PetscInt)count;
  factor->schur_status = MAT_FACTOR_SCHUR_UNFACTORED;
  return MatCreateSeqDense(PETSC_COMM_SELF, size, size, NULL, &factor->schur);
}

int DHIFShimFactorResetSchur(Mat factor, int32_t is_hermitian, Mat *schur)
{
  *schur = factor->schur;
  if (!*schur) return 0;
  PetscCall(MatFactorRestoreSchurComplement(factor, NULL, MAT_FACTOR_SCHUR_UNFACTORED));
  /* PETSc's dense Cholesky takes a complex matrix for symmetric unless it is told. */
  if (PetscDefined(USE_COMPLEX)) PetscCall(MatSetOption(*schur, MAT_HERMITIAN, is_hermitian ? PETSC_TRUE : PETSC_FALSE));
  return 0;
}

static PetscErrorCode destroy(Mat factor)
{
  PetscCall(PetscObjectComposeFunction((PetscObject)factor, "MatFactorGetSolverType_C", NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)factor, "MatFactorSetSchurIS_C", NULL));
  return DHIFShimComposeMumps(factor, NULL);
}

static PetscErrorCode create(Mat matrix, MatFactorType type, Mat *created)
{
  Mat factor;
  PetscCall(MatCreate(PetscObjectComm((PetscObject)matrix), &factor));
  PetscCall(MatSetSizes(factor, matrix->rmap->n, matrix->cmap->n, matrix->rmap->N, matrix->cmap->N));
  PetscCall(PetscObjectChangeTypeName((PetscObject)factor, MATSOLVERDHIF));
  PetscCall(MatSetUp(factor));
  PetscCall(PetscFree(factor->solvertype));
  PetscCall(PetscStrallocpy(MATSOLVERDHIF, &factor->solvertype));
  PetscCall(PetscObjectComposeFunction((PetscObject)factor, "MatFactorGetSolverType_C", get_solver_type));
  PetscCall(PetscObjectComposeFunction((PetscObject)factor, "MatFactorSetSchurIS_C", set_schur_rows));
  PetscCall(DHIFShimComposeMumps(factor, rust));
  PetscCall(rust->create(factor));
  factor->factortype                  = type;
  factor->canuseordering              = PETSC_FALSE;
  factor->assembled                   = PETSC_TRUE;
  factor->preallocated                = PETSC_TRUE;
  factor->ops->lufactorsymbolic       = symbolic_lu;
  factor->ops->choleskyfactorsymbolic = symbolic_cholesky;
  factor->ops->lufactornumeric        = numeric;
  factor->ops->choleskyfactornumeric  = numeric;
  factor->ops->solve                  = rust->solve;
  factor->ops->solvetranspose         = rust->solve_transpose;
  factor->ops->matsolve               = rust->solve_block;
  factor->ops->matsolvetranspose      = rust->solve_block_transpose;
  factor->ops->mattransposesolve      = rust->solve_rows;
  factor->ops->forwardsolve           = rust->solve_forward;
  factor->ops->backwardsolve          = rust->solve_backward;
  factor->ops->getinertia             = get_inertia;
  factor->ops->view                   = rust->view;
  factor->ops->getinfo                = get_info;
  factor->ops->destroy                = destroy;
  *created                            = factor;
  return 0;
}

int DHIFShimRegisterFactor(const DHIFShimFactorOperations *operations)
{
  const MatType types[] = {MATSEQAIJ,  MATMPIAIJ,  MATSEQBAIJ,  MATMPIBAIJ,  MATSEQSBAIJ, MATMPISBAIJ,
                           MATSEQSELL, MATMPISELL, MATSEQDENSE, MATMPIDENSE, MATIS,       MATNEST,
                           MATNORMAL,  MATNORMALHERMITIAN};
  rust                  = operations;
  /* Left to MatSolverTypeRegister(), this would come too late, and our entry would replace PETSc's own. */
  PetscCall(MatInitializePackage());
  for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
    PetscCall(MatSolverTypeRegister(MATSOLVERDHIF, types[i], MAT_FACTOR_LU, create));
    PetscCall(MatSolverTypeRegister(MATSOLVERDHIF, types[i], MAT_FACTOR_CHOLESKY, create));
  }
  return 0;
}

/* A zero pivot is the one failure after which PCLU tries the next matrix. */
void DHIFShimFactorSetFailure(Mat factor, int32_t failed)
{
  factor->factorerrortype = failed ? MAT_FACTOR_NUMERIC_ZEROPIVOT : MAT_FACTOR_NOERROR;
}

int32_t DHIFShimMatRaisesFailure(Mat matrix)
{
  return matrix->erroriffailure;
}
