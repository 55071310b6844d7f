/* Holds DHIF to dense answers in a complex PETSc. Run by `scripts/test-other-petsc complex`, on 1 to 3 ranks. */
#include "problems.h"

#define EXACT  "-pc_type dhif -pc_dhif_tol 0"
#define LOOSE  "-pc_type dhif -pc_dhif_tol 0.1 -pc_dhif_leaf_size 8"
#define TIGHT  "-pc_type dhif -pc_dhif_tol 1e-9 -pc_dhif_leaf_size 8"
#define DIRECT "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type dhif"

/* One matrix, with its dense inverse unless it is singular, a right-hand side, and two vectors to work in. */
static struct {
  Kind      kind;
  PetscBool on_grid;
  Mat       A;
  Dense     dense;
  Vec       b, x, y;
  KSP       ksp;
  PC        pc;
} t;

static int is_hermitian(void)
{
  return t.kind == REAL_DEFINITE || t.kind == DEFINITE || t.kind == NEGATIVE || t.kind == INDEFINITE;
}

/* Replaces the solver by one for this matrix, with these options and then the further ones. */
static void start_on(Mat A, const char *options, const char *further)
{
  snprintf(present_case, sizeof present_case, "%s%s, %s %s", kind_names[t.kind], t.on_grid ? " on a grid" : "", options,
           further);
  OK(KSPDestroy(&t.ksp));
  OK(PetscOptionsClear(NULL));
  OK(PetscOptionsInsertString(NULL, "-ksp_rtol 1e-11 -ksp_max_it 300"));
  OK(PetscOptionsInsertString(NULL, options));
  OK(PetscOptionsInsertString(NULL, further));
  OK(KSPCreate(PETSC_COMM_WORLD, &t.ksp));
  OK(KSPSetOperators(t.ksp, A, A));
  OK(KSPSetFromOptions(t.ksp));
  OK(KSPGetPC(t.ksp, &t.pc));
}

static void start(const char *options, const char *further)
{
  start_on(t.A, options, further);
  OK(KSPSetUp(t.ksp));
}

static void expect_solves(void)
{
  OK(KSPSolve(t.ksp, t.b, t.x));
  NEAR(solve_error(&t.dense, PETSC_FALSE, t.b, t.x), 1e-7);
}

/* Solves for three columns, which lie further apart than they are long. */
static void expect_block(PetscErrorCode (*solve)(Mat, Mat), double bound)
{
  Mat      blocks[2];
  Vec      b, x;
  PetscInt rows;
  OK(MatGetLocalSize(t.A, &rows, NULL));
  for (int k = 0; k < 2; k++) {
    OK(MatCreate(PETSC_COMM_WORLD, &blocks[k]));
    OK(MatSetSizes(blocks[k], rows, PETSC_DECIDE, N, 3));
    OK(MatSetType(blocks[k], MATDENSE));
    OK(MatDenseSetLDA(blocks[k], rows + 1 + 2 * k));
    OK(MatSetUp(blocks[k]));
    OK(MatAssemblyBegin(blocks[k], MAT_FINAL_ASSEMBLY));
    OK(MatAssemblyEnd(blocks[k], MAT_FINAL_ASSEMBLY));
  }
  for (PetscInt j = 0; j < 3; j++) {
    x = random_vector(t.A, j + 1);
    OK(MatDenseGetColumnVecWrite(blocks[0], j, &b));
    OK(VecCopy(x, b));
    OK(MatDenseRestoreColumnVecWrite(blocks[0], j, &b));
    OK(VecDestroy(&x));
  }
  OK(solve(blocks[0], blocks[1]));
  for (PetscInt j = 0; j < 3; j++) {
    b = random_vector(t.A, j + 1);
    OK(MatGetColumnVector(blocks[1], t.x, j));
    NEAR(solve_error(&t.dense, PETSC_FALSE, b, t.x), bound);
    OK(VecDestroy(&b));
  }
  for (int k = 0; k < 2; k++) OK(MatDestroy(&blocks[k]));
}

static PetscErrorCode by_pc(Mat B, Mat X)
{
  return PCMatApply(t.pc, B, X);
}

static PetscErrorCode by_ksp(Mat B, Mat X)
{
  return KSPMatSolve(t.ksp, B, X);
}

static void applies(const char *options, double bound)
{
  start(options, "");
  OK(PCApply(t.pc, t.b, t.x));
  NEAR(solve_error(&t.dense, PETSC_FALSE, t.b, t.x), bound);
  OK(PCApplyTranspose(t.pc, t.b, t.x));
  NEAR(solve_error(&t.dense, PETSC_TRUE, t.b, t.x), bound);
  expect_block(by_pc, bound);
}

/* M (c b) = c M b for a complex c, and zᵀ M b = bᵀ Mᵀ z. */
static void expect_linear(void)
{
  const PetscScalar c = 0.3 - 1.7 * PETSC_i;
  PetscScalar       forward, backward;
  Vec               z = random_vector(t.A, 7);
  OK(VecAXPBY(t.y, c, 0, t.b));
  OK(PCApply(t.pc, t.y, t.x));
  OK(PCApply(t.pc, t.b, t.y));
  OK(VecTDot(z, t.y, &forward));
  OK(VecScale(t.y, c));
  NEAR(distance_between(t.x, t.y), 1e-11);
  OK(PCApplyTranspose(t.pc, z, t.x));
  OK(VecTDot(t.b, t.x, &backward));
  NEAR(PetscAbsScalar(forward / backward - 1), 1e-10);
  OK(VecDestroy(&z));
}

static void preconditions(void)
{
  const char *const variants[] = {"-pc_dhif_compression scaled", "-pc_dhif_compression energy -ksp_type bcgs",
                                  "-pc_dhif_compression id -pc_dhif_tol 1e-2",
                                  "-pc_dhif_smoother sor -pc_dhif_tol 0.03",
                                  "-pc_dhif_tol 0 -pc_dhif_precision single"};
  for (size_t k = 0; k < sizeof variants / sizeof *variants; k++) {
    start(LOOSE, variants[k]);
    expect_linear();
    expect_solves();
  }
  start("-pc_type dhif", "");
  expect_solves();
  start(LOOSE, "-ksp_type dhifblock");
  expect_solves();
  expect_block(by_ksp, 1e-7);
  OK(KSPSolveTranspose(t.ksp, t.b, t.x));
  NEAR(solve_error(&t.dense, PETSC_TRUE, t.b, t.x), 1e-7);
}

static void reports(void)
{
  const char *const forms[] = {"real:", "real:", "is Hermitian", "is Hermitian", "is Hermitian",
                               "complex symmetric", "complex symmetric", "neither", "neither"};
  char              counts[64];
  start(EXACT, "");
  expect_in_view(t.pc, forms[t.kind]);
  snprintf(counts, sizeof counts, " %d rows, %d peeled", N, t.kind == DIRICHLET ? DIRICHLET_ROWS : 0);
  expect_in_view(t.pc, counts);
  const int is_symmetric = t.kind == SYMMETRIC || t.kind == DIRICHLET;
  if (is_symmetric) expect_in_view(t.pc, "one triangle");
  if (is_hermitian()) expect_in_view(t.pc, t.kind == INDEFINITE ? "DHIF: ldlt" : "DHIF: cholesky");
  else expect_in_view(t.pc, is_symmetric ? "DHIF: ldlt" : "DHIF: lu");
  start(LOOSE, "");
  expect_in_view(t.pc, t.on_grid ? "partition by grid" : "partition by graph");
}

static void expect_phase(void)
{
  PetscReal angle;
  OK(PCDHIFGetComplexLogDeterminant(t.pc, NULL, &angle));
  EXPECT(angle > -PETSC_PI && angle <= PETSC_PI, "the angle is %g", angle);
  NEAR(PetscAbsScalar(PetscExpComplex(PETSC_i * angle) - t.dense.phase), 1e-8);
}

static void statistics(const char *options, int is_exact)
{
  PetscReal   logarithm, sign, angle;
  PetscScalar wanted[N];
  start(options, "");
  OK(PCDHIFGetLogDeterminant(t.pc, &logarithm, NULL));
  NEAR(fabs(logarithm - t.dense.log_determinant), 1e-5);
  if (t.kind >= INDEFINITE && !is_exact) {
    REFUSED(PCDHIFGetComplexLogDeterminant(t.pc, NULL, &angle), "-pc_dhif_tol 0");
  } else {
    expect_phase();
  }
  if (t.kind > INDEFINITE) {
    REFUSED(PCDHIFGetLogDeterminant(t.pc, NULL, &sign), "a phase in place of a sign");
  } else if (t.kind == INDEFINITE && !is_exact) {
    REFUSED(PCDHIFGetLogDeterminant(t.pc, NULL, &sign), "-pc_dhif_tol 0");
  } else {
    OK(PCDHIFGetLogDeterminant(t.pc, NULL, &sign));
    NEAR(PetscAbsScalar(sign - t.dense.phase), 1e-8);
  }
  OK(PCDHIFGetInverseDiagonal(t.pc, t.x));
  for (PetscInt i = 0; i < N; i++) wanted[i] = t.dense.inverse[i][i];
  NEAR(distance(t.x, wanted), is_exact ? 1e-9 : 1e-5);
}

/* The halves are complex-linear, each is the other's adjoint, and together they are the inverse. */
static void halves(void)
{
  PetscScalar energy;
  PetscReal   length;
  start("-pc_type dhif -pc_dhif_leaf_size 8", "");
  if (t.kind != DEFINITE && t.kind != REAL_DEFINITE) {
    REFUSED(PCApplySymmetricLeft(t.pc, t.b, t.x), "positive definite");
    return;
  }
  if (t.kind == REAL_DEFINITE) start(EXACT, "");
  OK(PCApplySymmetricLeft(t.pc, t.b, t.y));
  OK(VecNorm(t.y, NORM_2, &length));
  OK(VecScale(t.y, PETSC_i));
  OK(PCApplySymmetricRight(t.pc, t.y, t.x));
  OK(VecScale(t.x, -PETSC_i));
  NEAR(solve_error(&t.dense, PETSC_FALSE, t.b, t.x), 1e-10);
  OK(VecDot(t.x, t.b, &energy));
  NEAR(PetscAbsScalar(energy / (length * length) - 1), 1e-10);
  start(LOOSE, "-ksp_type cg");
  expect_solves();
  if (t.kind == DEFINITE) REFUSED(PCApplySymmetricLeft(t.pc, t.b, t.x), "not complex-linear");
}

static void factor_matrix(void)
{
  Mat      F;
  PetscInt negative, zero, positive;
  start(DIRECT, "-pc_type cholesky");
  expect_solves();
  OK(PCFactorGetMatrix(t.pc, &F));
  if (is_hermitian()) {
    OK(MatGetInertia(F, &negative, &zero, &positive));
    EXPECT(negative == t.dense.negatives && zero == 0 && positive == N - negative, "inertia %d %d %d", (int)negative,
           (int)zero, (int)positive);
  } else {
    REFUSED(MatGetInertia(F, &negative, &zero, &positive), "the inertia needs");
  }
  if (t.kind == DEFINITE) {
    OK(MatForwardSolve(F, t.b, t.y));
    OK(MatBackwardSolve(F, t.y, t.x));
    NEAR(solve_error(&t.dense, PETSC_FALSE, t.b, t.x), 1e-10);
  }
  if (t.kind != INDEFINITE) return;
  start(DIRECT, "-pc_type cholesky -pc_factor_shift_type positive_definite");
  OK(PCFactorGetMatrix(t.pc, &F));
  OK(MatGetInertia(F, &negative, &zero, &positive));
  EXPECT(positive == N, "%d positive eigenvalues after the shift", (int)positive);
}

/* The exact factors give the null vector v of a Hermitian matrix, as b - M A b. With v attached, CG and dhifblock
   converge under a compression. */
static void with_null_space(Vec consistent)
{
  const char *const methods[] = {"-ksp_type cg", "-ksp_type dhifblock"};
  MatNullSpace      space;
  Vec               v;
  OK(VecDuplicate(t.b, &v));
  OK(PCApply(t.pc, consistent, v));
  OK(VecAYPX(v, -1, t.b));
  OK(VecNormalize(v, NULL));
  OK(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &v, &space));
  OK(MatSetNullSpace(t.A, space));
  for (size_t k = 0; k < sizeof methods / sizeof *methods; k++) {
    start(LOOSE " -ksp_max_it 30", methods[k]);
    OK(KSPSolve(t.ksp, consistent, t.x));
    OK(MatMult(t.A, t.x, t.y));
    NEAR(distance_between(t.y, consistent), 1e-8);
  }
  OK(MatSetNullSpace(t.A, NULL));
  OK(MatNullSpaceDestroy(&space));
  OK(VecDestroy(&v));
}

static void singular(void)
{
  const char *const solvers[] = {DIRECT, "-pc_type dhif", EXACT " -ksp_type preonly"};
  Vec               b;
  OK(VecDuplicate(t.b, &b));
  OK(MatMult(t.A, t.b, b));
  for (size_t k = 0; k < sizeof solvers / sizeof *solvers; k++) {
    start(solvers[k], "");
    OK(KSPSolve(t.ksp, b, t.x));
    OK(MatMult(t.A, t.x, t.y));
    NEAR(distance_between(t.y, b), 1e-9);
  }
  expect_in_view(t.pc, " 1 null pivots");
  /* The error leaves the right-hand side locked, so it is a copy that nothing destroys. */
  Vec outside;
  OK(VecDuplicate(t.b, &outside));
  OK(VecCopy(t.b, outside));
  REFUSED(KSPSolve(t.ksp, outside, t.x), "null space has dimension 1)");
  REFUSED(PCDHIFGetInverseDiagonal(t.pc, t.x), "null space has dimension 1)");
  start(EXACT, "");
  expect_linear();
  if (t.kind != SINGULAR_GENERAL) with_null_space(b);
  start(DIRECT, "-pc_factor_shift_type nonzero -pc_factor_shift_amount 0.5");
  OK(KSPSolve(t.ksp, t.b, t.x));
  OK(MatMult(t.A, t.x, t.y));
  OK(VecAXPY(t.y, 0.5, t.x));
  NEAR(distance_between(t.y, t.b), 1e-9);
  OK(VecDestroy(&b));
}

/* A compression keeps an attached complex vector v, so that it solves far better for A v. It takes coordinates too. */
static void near_null_space(void)
{
  MatNullSpace space;
  PetscInt     first, end;
  PetscReal    points[3 * N], errors[2];
  Vec          v = random_vector(t.A, 5);
  OK(VecNormalize(v, NULL));
  OK(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &v, &space));
  OK(MatGetOwnershipRange(t.A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt place[] = {i % NX, i / NX % NY, i / NX / NY};
    for (int d = 0; d < 3; d++) points[3 * (i - first) + d] = (PetscReal)place[d];
  }
  OK(MatMult(t.A, v, t.y));
  for (int is_attached = 0; is_attached < 2; is_attached++) {
    OK(MatSetNearNullSpace(t.A, is_attached ? space : NULL));
    start_on(t.A, LOOSE, "-pc_dhif_compression scaled -pc_dhif_precision double -pc_dhif_tol 0.3");
    if (!t.on_grid) OK(PCSetCoordinates(t.pc, 3, end - first, points));
    OK(PCApply(t.pc, t.y, t.x));
    errors[is_attached] = distance_between(t.x, v);
  }
  EXPECT(errors[1] < 0.2 * errors[0], "the error is %g with the vector, and %g without", errors[1], errors[0]);
  if (!t.on_grid) expect_in_view(t.pc, "partition by coordinates");
  OK(MatSetNearNullSpace(t.A, NULL));
  OK(MatNullSpaceDestroy(&space));
  OK(VecDestroy(&v));
}

static void expect_exact_for(Mat A)
{
  Vec wanted = random_vector(A, 0), b = random_vector(A, 1), x = random_vector(A, 2);
  start_on(A, EXACT, "");
  OK(MatMult(A, wanted, b));
  OK(PCApply(t.pc, b, x));
  NEAR(distance_between(x, wanted), 1e-8);
  OK(VecDestroy(&wanted));
  OK(VecDestroy(&b));
  OK(VecDestroy(&x));
  OK(MatDestroy(&A));
}

/* With a row and its column cleared, the exact factors are still complex-linear, and solve a consistent system. */
static void zero_row(void)
{
  const PetscInt row = 100;
  Mat            A;
  Vec            b;
  OK(MatDuplicate(t.A, MAT_COPY_VALUES, &A));
  OK(MatZeroRowsColumns(A, 1, &row, 0, NULL, NULL));
  start_on(A, EXACT, "");
  expect_linear();
  OK(VecDuplicate(t.b, &b));
  OK(MatMult(A, t.b, b));
  OK(PCApply(t.pc, b, t.x));
  OK(MatMult(A, t.x, t.y));
  NEAR(distance_between(t.y, b), 1e-10);
  expect_in_view(t.pc, " 1 null pivots");
  OK(VecDestroy(&b));
  OK(MatDestroy(&A));
}

static void formats(void)
{
  Mat A;
  OK(MatCreateNormalHermitian(t.A, &A));
  expect_exact_for(A);
  OK(MatCreateNormal(t.A, &A));
  expect_exact_for(A);
  OK(MatConvert(t.A, MATBAIJ, MAT_INITIAL_MATRIX, &A));
  expect_exact_for(A);
  if (t.kind != DEFINITE && t.kind != SYMMETRIC) return;
  PetscInt first, end;
  OK(MatGetOwnershipRange(t.A, &first, &end));
  OK(MatCreateSBAIJ(PETSC_COMM_WORLD, 1, end - first, end - first, N, N, 7, NULL, 7, NULL, &A));
  OK(MatSetOption(A, MAT_IGNORE_LOWER_TRIANGULAR, PETSC_TRUE));
  for (PetscInt row = first; row < end; row++) {
    PetscInt           count;
    const PetscInt    *columns;
    const PetscScalar *values;
    OK(MatGetRow(t.A, row, &count, &columns, &values));
    OK(MatSetValues(A, 1, &row, count, columns, values, INSERT_VALUES));
    OK(MatRestoreRow(t.A, row, &count, &columns, &values));
  }
  OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  if (t.kind == DEFINITE) OK(MatSetOption(A, MAT_HERMITIAN, PETSC_TRUE));
  start_on(A, EXACT, "");
  OK(PCApply(t.pc, t.b, t.x));
  NEAR(solve_error(&t.dense, PETSC_FALSE, t.b, t.x), 1e-9);
  OK(MatDestroy(&A));
}

/* One PC follows a matrix from kind to kind, and through a failure. */
static void changing_matrix(void)
{
  const Kind kinds[] = {REAL_DEFINITE, SYMMETRIC, DEFINITE, REAL_GENERAL, GENERAL};
  Mat        A       = assemble(REAL_DEFINITE, PETSC_FALSE);
  Vec        b = random_vector(A, 0), x = random_vector(A, 1), y = random_vector(A, 2);
  start_on(A, LOOSE, "-ksp_error_if_not_converged");
  OK(PCSetErrorIfFailure(t.pc, PETSC_TRUE));
  for (size_t k = 0; k < sizeof kinds / sizeof *kinds; k++) {
    Mat next = assemble(kinds[k], PETSC_FALSE);
    OK(MatSetValue(A, 100, 101, PetscCMPLX(1, NAN), INSERT_VALUES));
    OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    OK(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
    REFUSED(PCSetUp(t.pc), "row 100 of the matrix holds NaN in column 101");
    OK(MatCopy(next, A, SAME_NONZERO_PATTERN));
    OK(KSPSolve(t.ksp, b, x));
    OK(MatMult(A, x, y));
    NEAR(distance_between(y, b), 1e-8);
    OK(MatDestroy(&next));
  }
  OK(PCDHIFSetFactor(t.pc, PC_DHIF_FACTOR_CHOLESKY));
  REFUSED(PCSetUp(t.pc), "not Hermitian");
  OK(MatDestroy(&A));
  OK(VecDestroy(&b));
  OK(VecDestroy(&x));
  OK(VecDestroy(&y));
}

/* BiCGStab with complex coefficients ends within two steps on a matrix with two eigenvalues. With real ones it would
   see their conjugates too. */
static void block_krylov_is_complex(void)
{
  Mat      A;
  PetscInt first, end, iterations;
  OK(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 1, NULL, 0, NULL, &A));
  OK(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) OK(MatSetValue(A, i, i, i % 2 ? PETSC_i : 2 - PETSC_i, INSERT_VALUES));
  OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  Vec b = random_vector(A, 0), x = random_vector(A, 1);
  start_on(A, "-ksp_type dhifblock -pc_type none", "-ksp_error_if_not_converged");
  OK(KSPSolve(t.ksp, b, x));
  OK(KSPGetIterationNumber(t.ksp, &iterations));
  EXPECT(iterations <= 4, "%d half steps", (int)iterations);
  OK(VecDestroy(&b));
  OK(VecDestroy(&x));
  expect_exact_for(A);
}

/* A Hermitian definite matrix on a grid with three components and with coordinates, which give the rigid modes. */
static void several_components(void)
{
  DM                 grid;
  Mat                pattern, A;
  PetscInt           first, end, count;
  const PetscInt    *columns;
  PetscReal          error;
  KSPConvergedReason reason;
  OK(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, NX, NY, NZ,
                  PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, 3, 1, NULL, NULL, NULL, &grid));
  OK(DMSetUp(grid));
  OK(DMDASetUniformCoordinates(grid, 0, 1, 0, 1, 0, 1));
  OK(DMCreateMatrix(grid, &pattern));
  OK(DMCreateMatrix(grid, &A));
  OK(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    OK(MatGetRow(pattern, i, &count, &columns, NULL));
    for (PetscInt k = 0; k < count; k++)
      OK(MatSetValue(A, i, columns[k], entry(DEFINITE, i, columns[k], 33), INSERT_VALUES));
    OK(MatRestoreRow(pattern, i, &count, &columns, NULL));
  }
  OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  Vec wanted = random_vector(A, 0), b = random_vector(A, 1), x = random_vector(A, 2);
  OK(MatMult(A, wanted, b));
  start_on(A, LOOSE, "-ksp_type cg -ksp_max_it 15 -pc_dhif_compression scaled");
  OK(KSPSolve(t.ksp, b, x));
  OK(KSPGetConvergedReason(t.ksp, &reason));
  OK(VecAXPY(x, -1, wanted));
  OK(VecNorm(x, NORM_INFINITY, &error));
  EXPECT(reason > 0 && error < 1e-8, "reason %d, error %g", (int)reason, error);
  expect_in_view(t.pc, "partition by grid");
  expect_in_view(t.pc, "DHIF: cholesky");
  OK(VecDestroy(&wanted));
  OK(VecDestroy(&b));
  OK(VecDestroy(&x));
  OK(MatDestroy(&pattern));
  OK(MatDestroy(&A));
  OK(DMDestroy(&grid));
}

static void nonsingular(void)
{
  invert(t.A, &t.dense);
  applies(EXACT, 1e-10);
  applies(TIGHT, 1e-5);
  applies(DIRECT, 1e-10);
  preconditions();
  reports();
  statistics(EXACT, 1);
  statistics(TIGHT, 0);
  statistics(DIRECT, 1);
  /* With no tolerance given, a compression gives way to factors that have the phase. */
  start("-pc_type dhif -pc_dhif_leaf_size 8", "-pc_dhif_compression scaled");
  expect_phase();
  halves();
  factor_matrix();
  zero_row();
  if (t.kind == DEFINITE || t.kind == REAL_DEFINITE) near_null_space();
  if (!t.on_grid) formats();
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  OK(PCDHIFRegister());
  for (int number = 0; number < 2 * KINDS; number++) {
    t.kind    = (Kind)(number / 2);
    t.on_grid = number % 2 ? PETSC_TRUE : PETSC_FALSE;
    t.A       = assemble(t.kind, t.on_grid);
    t.b       = random_vector(t.A, 0);
    OK(MatCreateVecs(t.A, &t.x, &t.y));
    if (t.kind < SINGULAR_REAL) nonsingular();
    else singular();
    OK(PetscPrintf(PETSC_COMM_WORLD, "done: %s%s\n", kind_names[t.kind], t.on_grid ? " on a grid" : ""));
    OK(MatDestroy(&t.A));
    OK(VecDestroy(&t.b));
    OK(VecDestroy(&t.x));
    OK(VecDestroy(&t.y));
  }
  changing_matrix();
  several_components();
  block_krylov_is_complex();
  OK(KSPDestroy(&t.ksp));
  PetscCall(PetscFinalize());
  return failures > 0;
}
