/* Matrices from the other DMs: DMStag and DMPlex. */
#include "support/solver.h"
#include <petscdmplex.h>
#include <petscdmstag.h>

/* Fills a preallocated pattern with a weighted graph Laplacian plus the identity. */
static PetscErrorCode laplacian_on_pattern(const Case *c, DM dm, Mat *A)
{
  Mat      pattern;
  PetscInt first, end;
  PetscCall(DMCreateMatrix(dm, &pattern));
  PetscCall(DMCreateMatrix(dm, A));
  PetscCall(MatGetOwnershipRange(pattern, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt        count;
    const PetscInt *columns;
    double          diagonal = 1;
    PetscCall(MatGetRow(pattern, row, &count, &columns, NULL));
    for (PetscInt i = 0; i < count; i++) {
      double weight = 1 + uniform(c->seed, (uint64_t)row + (uint64_t)columns[i]);
      PetscCall(MatSetValue(*A, row, columns[i], -weight, ADD_VALUES));
      diagonal += weight;
    }
    PetscCall(MatRestoreRow(pattern, row, &count, &columns, NULL));
    PetscCall(MatSetValue(*A, row, row, diagonal, ADD_VALUES));
  }
  PetscCall(assemble(*A));
  return MatDestroy(&pattern);
}

static PetscErrorCode expect_solved_on(const Case *c, DM *dm)
{
  Mat A;
  PetscCall(laplacian_on_pattern(c, *dm, &A));
  PetscCall(expect_solved(A, "-pc_dhif_leaf_size 16"));
  PetscCall(MatDestroy(&A));
  return DMDestroy(dm);
}

/* Unknowns on the edges and in the elements, as in a staggered Stokes problem. */
static PetscErrorCode staggered(Case *c)
{
  DM dm;
  PetscCall(DMStagCreate2d(c->comm, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, 11, 9, PETSC_DECIDE, PETSC_DECIDE, 0, 1, 1,
                           DMSTAG_STENCIL_BOX, 1, NULL, NULL, &dm));
  PetscCall(DMSetUp(dm));
  if (c->seed % 2) PetscCall(DMStagSetUniformCoordinatesProduct(dm, 0, 1, 0, 1, 0, 0));
  return expect_solved_on(c, &dm);
}

/* Elements of degree 1, whose unknowns match the mesh's coordinates, or of degree 2, whose do not. */
static PetscErrorCode plex(Case *c)
{
  bool    quadratic = c->seed % 2;
  DM      dm;
  PetscFE element;
  PetscCall(use_options("-dm_plex_dim 2 -dm_plex_simplex 0 -dm_plex_box_faces %s -petscpartitioner_type simple",
                        quadratic ? "7,6" : "13,11"));
  PetscCall(DMCreate(c->comm, &dm));
  PetscCall(DMSetType(dm, DMPLEX));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(
    PetscFECreateLagrange(PETSC_COMM_SELF, 2, draw(c, 1, 2), PETSC_FALSE, 1 + quadratic, PETSC_DETERMINE, &element));
  PetscCall(DMSetField(dm, 0, NULL, (PetscObject)element));
  PetscCall(DMCreateDS(dm));
  PetscCall(PetscFEDestroy(&element));
  return expect_solved_on(c, &dm);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"staggered", staggered, 2, ALL_RANKS},
    {"plex", plex, 6, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
