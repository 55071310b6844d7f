/* Holds the exact factorization in complex arithmetic to LAPACK, on matrices that need 2x2 pivots, delayed pivots and a
   matching, and on threads and groups. Run by `scripts/test-other-petsc complex`, on 1 to 3 ranks. */
#include "cubes.h"
#include <petscblaslapack.h>

typedef struct {
  double      log_abs;
  PetscScalar phase;
  PetscInt    negatives;
} Spectrum;

/* The determinant by LAPACK's LU, and a Hermitian matrix's negative eigenvalues by its eigensolver. */
static Spectrum by_lapack(Problem problem)
{
  Spectrum     found = {0, 1, 0};
  Mat          A = build(PETSC_COMM_SELF, problem), copy;
  PetscScalar *entries;
  PetscInt     rows;
  OK(MatGetSize(A, &rows, NULL));
  OK(MatConvert(A, MATSEQDENSE, MAT_INPLACE_MATRIX, &A));
  OK(MatDuplicate(A, MAT_COPY_VALUES, &copy));
  PetscBLASInt n = (PetscBLASInt)rows, room = 40 * n, swaps[n], info;
  PetscReal    eigenvalues[n], real_work[3 * n];
  PetscScalar  work[room];
  OK(MatDenseGetArray(A, &entries));
  LAPACKgetrf_(&n, &n, entries, &n, swaps, &info);
  for (PetscBLASInt k = 0; k < n; k++) {
    const PetscScalar pivot = entries[k * (n + 1)];
    found.log_abs += log(PetscAbsScalar(pivot));
    found.phase *= (swaps[k] == k + 1 ? 1 : -1) * pivot / PetscAbsScalar(pivot);
  }
  OK(MatDenseRestoreArray(A, &entries));
  if (problem.structure == HERMITIAN) {
    OK(MatDenseGetArray(copy, &entries));
    LAPACKsyev_("N", "L", &n, entries, &n, eigenvalues, work, &room, real_work, &info);
    EXPECT(info == 0, "LAPACK found no eigenvalues");
    for (PetscBLASInt k = 0; k < n; k++) found.negatives += eigenvalues[k] < -1e-10;
    OK(MatDenseRestoreArray(copy, &entries));
  }
  OK(MatDestroy(&A));
  OK(MatDestroy(&copy));
  return found;
}

static void in_double_precision(Problem problem)
{
  const char *const variants[] = {"", "-pc_dhif_threads 3", "-pc_dhif_group_rows 20", "-pc_dhif_factor lu"};
  const Spectrum    wanted     = by_lapack(problem);
  Mat               A          = build(PETSC_COMM_WORLD, problem), F;
  for (size_t k = 0; k < sizeof variants / sizeof *variants; k++) {
    PC        pc = set_up(A, problem, "-pc_type cholesky -pc_factor_mat_solver_type dhif", variants[k]);
    PetscReal log_abs, angle;
    PetscInt  negative, zero, positive;
    expect_solves(pc, A, 1e-9);
    if (problem.structure == SHUFFLED && problem.diagonal > 1) expect_in_view(pc, "rows matched");
    if (problem.nullity > 0) {
      REFUSED(PCDHIFGetComplexLogDeterminant(pc, &log_abs, &angle), "null space has dimension 3)");
    } else {
      OK(PCDHIFGetComplexLogDeterminant(pc, &log_abs, &angle));
      NEAR(fabs(log_abs - wanted.log_abs), 1e-8);
      NEAR(PetscAbsScalar(PetscExpComplex(PETSC_i * angle) - wanted.phase), 1e-8);
    }
    if (problem.structure == HERMITIAN && !strstr(variants[k], "lu")) {
      OK(PCFactorGetMatrix(pc, &F));
      OK(MatGetInertia(F, &negative, &zero, &positive));
      EXPECT(negative == wanted.negatives && zero == problem.nullity, "inertia %d %d", (int)negative, (int)zero);
    }
    OK(PCDestroy(&pc));
  }
  OK(MatDestroy(&A));
}

/* Single precision is tried only where the factors are large. */
static void in_single_precision(Problem problem)
{
  Mat A  = build(PETSC_COMM_WORLD, problem);
  PC  pc = set_up(A, problem, "-pc_type dhif -pc_dhif_threads 2 -pc_dhif_group_rows 200", "");
  expect_in_view(pc, "the Krylov method makes up");
  expect_solves(pc, A, 1e-3);
  OK(PCDestroy(&pc));
  OK(MatDestroy(&A));
}

int main(int argc, char **argv)
{
  int provided;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  OK(PCDHIFRegister());
  for (Structure structure = 0; structure < STRUCTURES; structure++) {
    in_double_precision((Problem){structure, 2, 0, 0});
    in_double_precision((Problem){structure, 9, 10, 0});
    in_double_precision((Problem){structure, 9, 1e-3, 0});
    in_double_precision((Problem){structure, 8, 0, 0});
    in_double_precision((Problem){structure, 6, 0.5, 3});
    in_single_precision((Problem){structure, 20, 3, 0});
  }
  PetscCall(PetscFinalize());
  MPI_Finalize();
  return failures > 0;
}
