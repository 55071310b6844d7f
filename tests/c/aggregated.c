/* The rung `aggregated`, on matrices with just enough rows to get it. */
#include "support/elements.h"
#include "support/solver.h"

static PetscErrorCode expect_aggregated(PC pc, int components, int vectors)
{
  double found_components, found_vectors;
  PetscCall(expect_report(pc, "method", "aggregated"));
  PetscCall(report_sum(pc, "components", &found_components));
  PetscCall(report_sum(pc, "vectors", &found_vectors));
  expect(found_components == components && found_vectors == vectors, "%.0f components and %.0f vectors, not %d and %d",
         found_components, found_vectors, components, vectors);
  return PETSC_SUCCESS;
}

/* z · M x = Mᵀz · x, and a block's columns get what each gets alone. With `is_symmetric`, Mᵀ is M. */
static PetscErrorCode expect_one_operator(Mat A, PC pc, bool is_symmetric)
{
  const int   columns = 9;
  Mat         B, Y;
  Vec         x, z, image, transposed, column;
  PetscScalar forward, backward;
  PetscReal   image_size, z_size;
  PetscCall(random_vector(A, columns - 2, &x));
  PetscCall(random_vector(A, 0, &z));
  PetscCall(apply(pc, x, &image));
  PetscCall(apply(pc, z, &transposed));
  if (!is_symmetric) PetscCall(PCApplyTranspose(pc, z, transposed));
  PetscCall(VecDot(z, image, &forward));
  PetscCall(VecDot(transposed, x, &backward));
  PetscCall(VecNorm(image, NORM_2, &image_size));
  PetscCall(VecNorm(z, NORM_2, &z_size));
  expect(fabs(forward - backward) <= 1e-9 * image_size * z_size, "z·Mx is %.15g, but Mᵀz·x is %.15g", forward, backward);
  PetscCall(random_block(A, columns, &B));
  PetscCall(random_block(A, columns, &Y));
  PetscCall(PCMatApply(pc, B, Y));
  PetscCall(MatDenseGetColumnVecRead(Y, columns - 2, &column));
  PetscCall(expect_close("a block's column", column, image, 1e-10));
  PetscCall(MatDenseRestoreColumnVecRead(Y, columns - 2, &column));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&image));
  PetscCall(VecDestroy(&transposed));
  PetscCall(MatDestroy(&B));
  return MatDestroy(&Y);
}

static PetscErrorCode scalar(Case *c)
{
  static const Kind kinds[] = {DOMINANT, NEGATIVE, NONSYMMETRIC, NEUMANN};
  Problem           p       = grid_problem(c, kinds[c->seed % 4], 30, 27, 24);
  Mat               A;
  KSP               ksp;
  PC                pc;
  p.dirichlet   = p.kind == NEUMANN ? NO_DIRICHLET : (Dirichlet)draw(c, 0, 2);
  p.box_stencil = draw(c, 0, 2) == 0;
  p.contrast    = draw(c, 0, 1) || p.kind == NONSYMMETRIC ? 10 : 1e4;
  PetscCall(draw(c, 0, 1) ? assemble_on_dmda(c->comm, &p, &A) : assemble_plain(c->comm, &p, draw(c, 0, 1) ? EMPTY_RANK : IN_ORDER, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_threads %d", draw(c, 1, 2)));
  PetscCall(p.kind == NEUMANN ? expect_small_residual(ksp, 50) : expect_solution(ksp, 60));
  PetscCall(expect_aggregated(pc, 1, 1));
  if (p.kind == NEUMANN) PetscCall(expect_report(pc, "null_pivots", "1"));
  PetscCall(expect_one_operator(A, pc, p.kind != NONSYMMETRIC && p.dirichlet != DIRICHLET_ROWS));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* The nodes are found with or without a block size, and coordinates add the rotations. */
static PetscErrorCode solid(Case *c)
{
  const int dimensions = 2 + c->seed % 2, hints = c->seed / 2 % 4;
  Elements  e          = {.dimensions = dimensions, .cells = dimensions == 2 ? 70 : 14, .is_solid = true};
  Mat       A;
  KSP       ksp;
  PC        pc;
  e.hides_blocks = hints == 0;
  e.is_free      = hints == 3;
  PetscCall(assemble_elements(c->comm, &e, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_threads %d", draw(c, 1, 2)));
  if (hints >= 2) PetscCall(give_nodes(&e, A, pc));
  PetscCall(e.is_free ? expect_small_residual(ksp, 45) : expect_solution(ksp, hints == 2 ? 45 : 80));
  PetscCall(expect_aggregated(pc, dimensions, hints >= 2 ? 3 * dimensions - 3 : dimensions));
  PetscCall(expect_one_operator(A, pc, true));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* The five-point matrix of a square, from its weights toward the west, east, south and north. Zeros are not stored. */
static PetscErrorCode fill_stencil(Mat A, PetscInt side, const double weights[4], double mass)
{
  PetscInt first, end;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt others[] = {row % side ? row - 1 : -1, (row + 1) % side ? row + 1 : -1, row - side, row + side < side * side ? row + side : -1};
    for (int k = 0; k < 4; k++)
      if (weights[k] != 0) PetscCall(MatSetValue(A, row, others[k], -weights[k], INSERT_VALUES));
    PetscCall(MatSetValue(A, row, row, mass + weights[0] + weights[1] + weights[2] + weights[3], INSERT_VALUES));
  }
  return assemble(A);
}

static PetscErrorCode create_stencil(Case *c, PetscInt side, const double weights[4], double mass, Mat *A)
{
  PetscCall(MatCreateAIJ(c->comm, PETSC_DECIDE, PETSC_DECIDE, side * side, side * side, 5, NULL, 4, NULL, A));
  return fill_stencil(*A, side, weights, mass);
}

/* A pattern that is not symmetric, and a mass so large that no row needs an aggregate. */
static PetscErrorCode extremes(Case *c)
{
  const bool is_heavy = c->seed % 2;
  Mat        A;
  KSP        ksp;
  PC         pc;
  PetscCall(create_stencil(c, 100, (double[]){1, is_heavy, 1, 1}, is_heavy ? 20 : 0, &A));
  PetscCall(create_solver(A, &ksp, &pc, "%s", ""));
  PetscCall(expect_solution(ksp, is_heavy ? 10 : 50));
  PetscCall(expect_aggregated(pc, 1, 1));
  if (is_heavy) PetscCall(expect_report(pc, "coarse_rows", "0"));
  PetscCall(expect_one_operator(A, pc, is_heavy));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* A second setup keeps the aggregates for as long as they suit the matrix. */
static PetscErrorCode second_setup(Case *c)
{
  const double along_x[] = {1e3, 1e3, 1, 1}, nearly[] = {9e2, 9e2, 1, 1}, along_y[] = {1, 1, 1e3, 1e3};
  Mat          A;
  KSP          ksp;
  PC           pc;
  PetscCall(create_stencil(c, 120, along_x, 0, &A));
  PetscCall(create_solver(A, &ksp, &pc, "%s", ""));
  for (int turn = 0; turn < 3; turn++) {
    if (turn > 0) PetscCall(fill_stencil(A, 120, turn == 1 ? nearly : along_y, 0));
    PetscCall(expect_solution(ksp, 50));
    PetscCall(expect_aggregated(pc, 1, 1));
    PetscCall(expect_report(pc, "reused", turn == 1 ? "true" : "false"));
  }
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* With many solves ahead the exact factorization wins in the plane, and aggregation still does in space. */
static PetscErrorCode many_solves(Case *c)
{
  const bool is_plane = c->seed < 2;
  Problem    p        = is_plane ? grid_problem(c, DOMINANT, 120, 120, 0) : grid_problem(c, DOMINANT, 50, 50, 50);
  Mat        A;
  KSP        ksp;
  PC         pc;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  for (int many = 0; many < 2; many++) {
    PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_solves %d", many ? 200 : 1));
    PetscCall(KSPSetUp(ksp));
    PetscCall(expect_report(pc, "method", many && is_plane ? "exact" : "aggregated"));
    PetscCall(KSPDestroy(&ksp));
  }
  return MatDestroy(&A);
}

/* The square root is of the whole matrix, so asking for it takes another setup. */
static PetscErrorCode square_root(Case *c)
{
  Mat A;
  KSP ksp;
  PC  pc;
  Vec x, half, whole, wanted;
  PetscCall(create_stencil(c, 100, (double[]){1, 1, 1, 1}, 0, &A));
  PetscCall(create_solver(A, &ksp, &pc, "%s", ""));
  PetscCall(KSPSetUp(ksp));
  PetscCall(expect_aggregated(pc, 1, 1));
  PetscCall(random_vector(A, 0, &x));
  PetscCall(MatCreateVecs(A, &half, &whole));
  PetscCall(PCApplySymmetricLeft(pc, x, half));
  PetscCall(PCApplySymmetricRight(pc, half, whole));
  PetscCall(apply(pc, x, &wanted));
  PetscCall(expect_close("the two halves", whole, wanted, 1e-10));
  PetscCall(expect_report(pc, "method", "hierarchical"));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&half));
  PetscCall(VecDestroy(&whole));
  PetscCall(VecDestroy(&wanted));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"scalar", scalar, 12, ROTATING_RANKS},          {"solid", solid, 8, ROTATING_RANKS},
    {"extremes", extremes, 6, ROTATING_RANKS},       {"second_setup", second_setup, 3, ROTATING_RANKS},
    {"many_solves", many_solves, 3, ROTATING_RANKS}, {"square_root", square_root, 2, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
