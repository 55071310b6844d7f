/* DHIF inside PETSc's other preconditioners. At tolerance 0 it must act as PETSc's own LU does there. */
#include "support/solver.h"
#include <petscdm.h>

/* `outer` holds the outer PC's options, and `prefixes`, which ends with NULL, leads to the inner solvers. */
static PetscErrorCode apply_nested(Mat A, const char *outer, const char *const prefixes[], bool dhif, Vec x, Vec *y)
{
  char options[1024];
  int  length = snprintf(options, sizeof options, "%s", outer);
  KSP  ksp;
  PC   pc;
  DM   da;
  for (const char *const *prefix = prefixes; *prefix; prefix++)
    length += snprintf(options + length, sizeof options - length, " -prefix_push %s -ksp_type preonly %s -prefix_pop",
                       *prefix, dhif ? "-pc_type dhif -pc_dhif_tol 0 -pc_dhif_leaf_size 8" : "-pc_type redundant");
  PetscCall(create_solver(A, &ksp, &pc, "%s", options));
  PetscCall(MatGetDM(A, &da));
  PetscCall(PCSetDM(pc, da));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(apply(pc, x, y));
  return KSPDestroy(&ksp);
}

static PetscErrorCode expect_as_lu(Case *c, PetscInt components, const char *outer, const char *const prefixes[])
{
  Problem p = grid_problem(c, DOMINANT, 41, 17, 0);
  Mat     A;
  Vec     x, y, wanted;
  p.components = components;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(random_vector(A, 0, &x));
  PetscCall(apply_nested(A, outer, prefixes, false, x, &wanted));
  PetscCall(apply_nested(A, outer, prefixes, true, x, &y));
  PetscCall(expect_close("the outer PC's apply", y, wanted, 1e-10));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&wanted));
  return MatDestroy(&A);
}

static PetscErrorCode blocks(Case *c)
{
  static const char *const outers[] = {
    "-pc_type bjacobi",
    "-pc_type bjacobi -pc_bjacobi_blocks 1",
    "-pc_type bjacobi -pc_bjacobi_local_blocks 2",
    "-pc_type asm -pc_asm_overlap 2",
    "-pc_type asm -pc_asm_dm_subdomains",
  };
  for (int i = 0; i < LENGTH(outers); i++) PetscCall(expect_as_lu(c, 1, outers[i], (const char *[]){"sub_", NULL}));
  return expect_as_lu(c, 1, "-pc_type redundant", (const char *[]){"redundant_", NULL});
}

static PetscErrorCode fields(Case *c)
{
  const char *const prefixes[] = {"fieldsplit_0_", "fieldsplit_1_", NULL};
  PetscCall(expect_as_lu(c, 2, "-pc_type fieldsplit", prefixes));
  return expect_as_lu(c, 2, "-pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_precondition selfp",
                      prefixes);
}

static PetscErrorCode coarse_levels(Case *c)
{
  static const char *const outers[] = {
    "-pc_type mg -pc_mg_levels 2 -pc_mg_galerkin -mg_levels_ksp_type richardson",
    "-pc_type gamg -pc_gamg_coarse_eq_limit 200 -mg_levels_ksp_type richardson",
  };
  for (int i = 0; i < LENGTH(outers); i++)
    PetscCall(expect_as_lu(c, 1, outers[i], (const char *[]){"mg_coarse_", NULL}));
  return PETSC_SUCCESS;
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"blocks", blocks, 3, ROTATING_RANKS},
    {"fields", fields, 3, ROTATING_RANKS},
    {"coarse_levels", coarse_levels, 3, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
