/* On a DMDA, F⁻¹x does not depend on who computes it: on the ranks, the threads, or the groups that share a front. */
#include "support/solver.h"

/* Rounding, as the compressions amplify it. One direction more or less in a skeleton changes far more. */
#define ROUNDING 1e-7

typedef struct {
  Vec    image;        /* F⁻¹x in the natural numbering; NULL on a rank that took no part */
  double group_fronts; /* -1 in a build without groups */
} Outcome;

/* Collective on the world. */
static PetscErrorCode apply_on(int ranks, const Problem *p, const char *options, const char *variation,
                               Outcome *outcome)
{
  MPI_Comm comm;
  Mat      A;
  KSP      ksp;
  PC       pc;
  Vec      x, y;
  *outcome = (Outcome){0};
  PetscCall(first_ranks(ranks, &comm));
  if (comm == MPI_COMM_NULL) return PETSC_SUCCESS;
  describe("%d ranks", ranks);
  PetscCall(assemble_on_dmda(comm, p, &A));
  /* Of the smoothers, `sor` sweeps each worker's rows apart. */
  PetscCall(create_solver(A, &ksp, &pc, "-ksp_error_if_not_converged -pc_dhif_precision double -pc_dhif_smoother %s %s %s",
                          p->kind == DOMINANT && p->seed % 2 ? "chebyshev" : "none", options, variation));
  PetscCall(random_vector(A, 0, &x));
  PetscCall(apply(pc, x, &y));
  PetscCall(gather_natural(A, y, &outcome->image));
  PetscCall(report_sum(pc, "group_rows", &outcome->group_fronts));
  if (outcome->group_fronts >= 0) PetscCall(report_sum(pc, "group_fronts", &outcome->group_fronts));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* Compares on the first rank, which takes part in every run, and destroys `other`. */
static PetscErrorCode expect_same(const Case *c, Outcome *other, Outcome reference, double bound)
{
  if (c->rank == 0) PetscCall(expect_close("F⁻¹x", other->image, reference.image, bound));
  return VecDestroy(&other->image);
}

static Problem draw_problem(Case *c, PetscInt rows)
{
  static const Kind kinds[] = {DOMINANT, DOMINANT, DOMINANT, DEFINITE, NONSYMMETRIC, INDEFINITE};
  Problem           p       = random_problem(c, DRAW_FROM(c, kinds), rows);
  for (int ranks = 2; ranks <= c->ranks; ranks++) make_room_for(&p, ranks);
  return p;
}

static PetscErrorCode rank_counts(Case *c)
{
  Problem     p       = draw_problem(c, 1500);
  const char *options = draw_compression(c, p.kind);
  Outcome     alone, other;
  PetscCall(apply_on(1, &p, options, "", &alone));
  for (int ranks = 2; ranks <= c->ranks; ranks++) {
    PetscCall(apply_on(ranks, &p, options, "", &other));
    PetscCall(expect_same(c, &other, alone, ROUNDING));
  }
  return VecDestroy(&alone.image);
}

static PetscErrorCode thread_counts(Case *c)
{
  Problem     p       = draw_problem(c, 4000);
  const char *options = draw_compression(c, p.kind);
  Outcome     alone, other;
  PetscCall(apply_on(1, &p, options, "", &alone));
  PetscCall(apply_on(1, &p, options, "-pc_dhif_threads 2", &other));
  PetscCall(expect_same(c, &other, alone, ROUNDING));
  PetscCall(apply_on(c->ranks, &p, options, "-pc_dhif_threads 3", &other));
  PetscCall(expect_same(c, &other, alone, ROUNDING));
  return VecDestroy(&alone.image);
}

static PetscErrorCode groups_from(Case *c, int fewest_ranks)
{
  static const struct {
    Kind        kind;
    const char *options;
  } paths[] = {
    {DOMINANT, "-pc_dhif_tol 0"},
    {DOMINANT, "-pc_dhif_compression energy"},
    {DEFINITE, "-pc_dhif_compression scaled -pc_dhif_tol 0.01"},
    {DOMINANT, "-pc_dhif_compression id -pc_dhif_tol 0.01"},
    {NONSYMMETRIC, "-pc_dhif_tol 0.01"},
    {SADDLE, "-pc_dhif_tol 0"},
    {INDEFINITE, "-pc_dhif_tol 0.01"},
    {SADDLE, "-pc_dhif_tol 0.01"},
  };
  int     path = (int)(c->seed % LENGTH(paths));
  Problem p    = grid_problem(c, paths[path].kind, 11, 9, 8);
  Outcome alone, other;
  p.periodic[2] = draw(c, 0, 1);
  PetscCall(apply_on(1, &p, paths[path].options, "-pc_dhif_leaf_size 16", &alone));
  for (int ranks = fewest_ranks; ranks <= c->ranks; ranks++) {
    PetscCall(apply_on(ranks, &p, paths[path].options, "-pc_dhif_leaf_size 16 -pc_dhif_group_rows 4", &other));
    if (c->rank == 0) expect(other.group_fronts > 0, "no front was spread over a group");
    /* energy inverts fronts of condition 1e10, which magnifies the rounding that differs in ScaLAPACK */
    PetscCall(expect_same(c, &other, alone, strstr(paths[path].options, "energy") ? 1e-5 : ROUNDING));
  }
  return VecDestroy(&alone.image);
}

static PetscErrorCode groups(Case *c)
{
  return groups_from(c, 2);
}

/* With over eight ranks, a level that compresses has groups. energy then merges level by level, and forms no bundles. */
static PetscErrorCode compressing_groups(Case *c)
{
  return groups_from(c, c->ranks);
}

/* A separator of 338 rows has several panels in a superpanel. The apply, its transpose and the inverse's diagonal are
   those of fronts that are not spread. */
static PetscErrorCode superpanels(Case *c)
{
  static const Kind        kinds[] = {DOMINANT, NONSYMMETRIC, INDEFINITE, SADDLE};
  static const char *const names[] = {"the apply", "the transposed apply", "the inverse's diagonal"};
  Problem                  p       = grid_problem(c, kinds[c->seed % 4], 13, 13, 13);
  Mat                      A;
  Vec                      x, results[2][3];
  p.components = 2, p.box_stencil = true;
  PetscCall(assemble_plain(c->comm, &p, IN_ORDER, &A));
  PetscCall(random_vector(A, 0, &x));
  for (int is_spread = 0; is_spread < 2; is_spread++) {
    KSP ksp;
    PC  pc;
    PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0 -pc_dhif_group_rows %d", is_spread ? 100 : 100000));
    PetscCall(apply(pc, x, &results[is_spread][0]));
    PetscCall(MatCreateVecs(A, &results[is_spread][1], &results[is_spread][2]));
    PetscCall(PCApplyTranspose(pc, x, results[is_spread][1]));
    PetscCall(PCDHIFGetInverseDiagonal(pc, results[is_spread][2]));
    PetscCall(KSPDestroy(&ksp));
  }
  for (int k = 0; k < 3; k++) {
    PetscCall(expect_close(names[k], results[1][k], results[0][k], ROUNDING));
    PetscCall(VecDestroy(&results[0][k]));
    PetscCall(VecDestroy(&results[1][k]));
  }
  PetscCall(VecDestroy(&x));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"rank_counts", rank_counts, 20, ALL_RANKS},
    {"thread_counts", thread_counts, 12, ALL_RANKS},
    {"superpanels", superpanels, 4, ALL_RANKS},
    {"groups", groups, 8, ALL_RANKS},
    {"compressing_groups", compressing_groups, 8, ALL_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
