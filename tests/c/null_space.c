/* A singular matrix's null space, from PCDHIFCreateNullSpace() and by MUMPS's ICNTL(25), and right-hand sides outside
   its range. The nullity is LAPACK's. */
#include "support/specimens.h"

/* Expects vectors that are orthonormal, and that the dense matrix takes to zero. */
static PetscErrorCode expect_null_vectors(const Specimen *s, PetscInt count, const Vec vectors[])
{
  PetscScalar *products;
  PetscCall(PetscMalloc1(count, &products));
  for (PetscInt k = 0; k < count; k++) {
    Vec       image;
    PetscReal size;
    PetscCall(dense_multiply(s->plain, false, vectors[k], &image));
    PetscCall(VecNorm(image, NORM_2, &size));
    expect(size <= 1e-10 * dense_largest(s->plain), "the image of vector %d has the norm %.1e", (int)k, size);
    PetscCall(VecMDot(vectors[k], k + 1, vectors, products));
    for (PetscInt j = 0; j <= k; j++)
      expect(fabs(products[j] - (j == k)) <= 1e-12, "vectors %d and %d have the product %.1e", (int)j, (int)k,
             products[j]);
    PetscCall(VecDestroy(&image));
  }
  return PetscFree(products);
}

static PetscErrorCode expect_basis(const Specimen *s, PC pc, PetscInt nullity)
{
  MatNullSpace space;
  PetscBool    has_constant;
  PetscInt     count;
  const Vec   *vectors;
  PetscCall(PCDHIFCreateNullSpace(pc, &space));
  PetscCall(MatNullSpaceGetVecs(space, &has_constant, &count, &vectors));
  expect(count == nullity && !has_constant, "%d null vectors, not %d", (int)count, (int)nullity);
  PetscCall(expect_null_vectors(s, count, vectors));
  return MatNullSpaceDestroy(&space);
}

static PetscErrorCode bases(Case *c)
{
  Specimen s;
  PetscInt nullity;
  KSP      ksp;
  PC       pc;
  PetscCall(create_singular_specimen(c, c->seed % SINGULAR_FAMILIES, &s, &nullity));
  const char *options = draw_pc(c, &s);
  PetscCall(create_solver(s.A, &ksp, &pc, "%s %s", options, draw_schedule(c)));
  PetscCall(expect_basis(&s, pc, nullity));
  if (c->seed % 5 == 0) {
    describe("shifted, it has none");
    PetscCall(MatSetOption(s.A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    PetscCall(MatShift(s.A, 0.37));
    PetscCall(expect_basis(&s, pc, 0));
  }
  PetscCall(KSPDestroy(&ksp));
  return destroy_specimen(&s);
}

/* Gram and Schmidt's process, which expects the vectors to be far from dependent. */
static PetscErrorCode orthonormalize(PetscInt count, Vec vectors[])
{
  for (PetscInt k = 0; k < count; k++) {
    PetscReal before, after;
    PetscCall(VecNorm(vectors[k], NORM_2, &before));
    for (PetscInt j = 0; j < k; j++) {
      PetscScalar product;
      PetscCall(VecDot(vectors[k], vectors[j], &product));
      PetscCall(VecAXPY(vectors[k], -product, vectors[j]));
    }
    PetscCall(VecNormalize(vectors[k], &after));
    expect(after > 1e-3 * before, "vector %d depends on the earlier ones", (int)k);
  }
  return PETSC_SUCCESS;
}

typedef enum { BY_OPTION, BY_SETTER, BY_MUMPS_OPTION, BY_MUMPS_SETTER } Request;

static PetscErrorCode create_accepting_solver(Case *c, Mat A, Request request, KSP *ksp)
{
  static const char direct[] = "-pc_type lu -pc_factor_mat_solver_type dhif";
  const char       *schedule = draw_schedule(c);
  PC                pc;
  if (request == BY_OPTION)
    return create_solver(A, ksp, NULL, "-ksp_type preonly %s -pc_dhif_accept_inconsistent %s",
                         draw(c, 0, 1) ? direct : "-pc_dhif_tol 0", schedule);
  if (request == BY_SETTER) {
    PetscCall(create_solver(A, ksp, &pc, "-ksp_type preonly -pc_dhif_tol 0 %s", schedule));
    return PCDHIFSetAcceptInconsistent(pc, PETSC_TRUE);
  }
#if defined(PETSC_HAVE_MUMPS)
  if (request == BY_MUMPS_SETTER) {
    Mat F;
    PetscCall(create_solver(A, ksp, &pc, "-ksp_type preonly %s %s", direct, schedule));
    PetscCall(PCFactorSetUpMatSolverType(pc));
    PetscCall(PCFactorGetMatrix(pc, &F));
    return MatMumpsSetIcntl(F, 24, 1);
  }
#endif
  return create_solver(A, ksp, NULL, "-ksp_type preonly %s -mat_mumps_icntl_24 1 %s", direct, schedule);
}

/* The load is A x and a little noise. What is dropped may exceed the noise, since it is not dropped orthogonally. */
static PetscErrorCode inconsistent(Case *c)
{
  Specimen  s;
  PetscInt  nullity;
  KSP       ksp;
  Vec       x, b, noise, image;
  PetscReal size;
  PetscCall(create_singular_specimen(c, c->seed % SINGULAR_FAMILIES, &s, &nullity));
  PetscCall(random_vector(s.A, 0, &x));
  PetscCall(random_vector(s.A, 1, &noise));
  PetscCall(dense_multiply(s.plain, false, x, &b));
  PetscCall(VecAXPY(b, 1e-4 * dense_largest(s.plain), noise));
  PetscCall(create_solver(s.A, &ksp, NULL, "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type dhif"));
  expect_error(KSPSolve(ksp, b, x), "outside its range");
  PetscCall(KSPDestroy(&ksp));

  /* The failed solve has left its vectors locked. */
  Vec load, solution;
  PetscCall(MatCreateVecs(s.A, &solution, &load));
  PetscCall(VecCopy(b, load));
  PetscCall(create_accepting_solver(c, s.A, draw(c, BY_OPTION, BY_MUMPS_SETTER), &ksp));
  PetscCall(KSPSolve(ksp, load, solution));
  PetscCall(dense_multiply(s.plain, false, solution, &image));
  PetscCall(expect_close("A times the solution", image, load, 2e-2));
  PetscCall(VecNorm(solution, NORM_INFINITY, &size));
  expect(size < 1e3, "the solution has an entry of %.1e", size);
  PetscCall(KSPDestroy(&ksp));
  Vec vectors[] = {x, b, noise, image, load, solution};
  for (int k = 0; k < LENGTH(vectors); k++) PetscCall(VecDestroy(&vectors[k]));
  return destroy_specimen(&s);
}

static PetscErrorCode factor_for_null_vectors(Case *c, const Specimen *s, PetscInt which, Mat *F)
{
  PetscCall(use_options("%s -mat_mumps_icntl_24 1 -mat_mumps_icntl_25 %d", draw_schedule(c), (int)which));
  return create_factor(s->A, s->is_symmetric ? MAT_FACTOR_CHOLESKY : MAT_FACTOR_LU, F);
}

/* ICNTL(25) = −1 gives all the vectors in a block, and i gives the i-th. */
static PetscErrorCode by_mumps_control(Case *c)
{
  Specimen  s;
  PetscInt  nullity;
  Mat       F, B, X;
  Vec       b, x, *columns;
  PetscReal size;
  PetscCall(create_singular_specimen(c, c->seed % SINGULAR_FAMILIES, &s, &nullity));
  PetscCall(random_vector(s.A, 0, &b));
  PetscCall(random_vector(s.A, 1, &x));
  PetscCall(random_block(s.A, nullity + 1, &B));
  PetscCall(create_solution_block(s.A, nullity + 1, &X));
  PetscCall(factor_for_null_vectors(c, &s, -1, &F));
  PetscCall(MatMatSolve(F, B, X));
  PetscCall(VecDuplicateVecs(b, nullity + 1, &columns));
  for (PetscInt j = 0; j <= nullity; j++) PetscCall(MatGetColumnVector(X, columns[j], j));
  PetscCall(orthonormalize(nullity, columns));
  PetscCall(expect_null_vectors(&s, nullity, columns));
  PetscCall(VecNorm(columns[nullity], NORM_2, &size));
  expect(size == 0, "the spare column has the norm %.1e", size);
  expect_error(MatMatSolveTranspose(F, B, X), "ICNTL(25)");
  if (nullity > 1) expect_error(MatSolve(F, b, x), "ICNTL(25)");

#if defined(PETSC_HAVE_MUMPS)
  PetscInt found, which = draw(c, 1, nullity);
  PetscCall(MatMumpsGetInfog(F, 28, &found));
  expect(found == nullity, "INFOG(28) is %d, not %d", (int)found, (int)nullity);
  PetscCall(MatMumpsSetIcntl(F, 25, which));
  PetscCall(MatSolve(F, b, x));
  PetscCall(MatGetColumnVector(X, columns[0], which - 1));
  PetscCall(expect_close("one null vector", x, columns[0], 1e-10));
  expect_error(MatSolveTranspose(F, b, x), "ICNTL(25)");
  PetscCall(MatMumpsSetIcntl(F, 25, nullity + 1));
  expect_error(MatSolve(F, b, x), "ICNTL(25)");
  PetscCall(MatMumpsSetIcntl(F, 25, 0));
  PetscCall(expect_factor_solves(&s, F));
#endif
  PetscCall(VecDestroyVecs(nullity + 1, &columns));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscCall(MatDestroy(&F));
  return destroy_specimen(&s);
}

static PetscErrorCode too_many(Case *c)
{
  Mat          A;
  KSP          ksp;
  PC           pc;
  MatNullSpace space;
  PetscCall(MatCreateAIJ(c->comm, PETSC_DECIDE, PETSC_DECIDE, 1002, 1002, 1, NULL, 0, NULL, &A));
  PetscCall(add_to_entry(A, 0, 0, 1));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0"));
  expect_error(PCDHIFCreateNullSpace(pc, &space), "1001");
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"bases", bases, 3 * SINGULAR_FAMILIES, ROTATING_RANKS},
    {"inconsistent", inconsistent, 2 * SINGULAR_FAMILIES, ROTATING_RANKS},
    {"by_mumps_control", by_mumps_control, SINGULAR_FAMILIES, ROTATING_RANKS},
    {"too_many", too_many, 1, ALL_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
