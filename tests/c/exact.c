/* At tolerance 0, F⁻¹ and F⁻ᵀ are a dense solve's, on any DMDA. */
#include "support/solver.h"

static PetscErrorCode expect_exact_on_dmda(Case *c, const Problem *p, const char *factor)
{
  static const int         leaf_sizes[]   = {1, 2, 3, 5, 8, 16, 27, 64, 1000};
  static const char *const compressions[] = {"auto", "scaled", "energy", "id"};
  Mat                      A;
  char                     options[128];
  int                      leaf_size = DRAW_FROM(c, leaf_sizes);
  snprintf(options, sizeof options, "-pc_dhif_leaf_size %d -pc_dhif_factor %s -pc_dhif_compression %s", leaf_size,
           factor, p->kind == DOMINANT && strcmp(factor, "lu") ? DRAW_FROM(c, compressions) : "auto");
  PetscCall(assemble_on_dmda(c->comm, p, &A));
  PetscCall(expect_exact(A, options));
  return MatDestroy(&A);
}

static PetscErrorCode definite_grids(Case *c)
{
  static const Kind        kinds[]   = {DOMINANT, DOMINANT, DEFINITE, NEGATIVE};
  static const char *const factors[] = {"auto", "auto", "cholesky", "lu"};
  Problem                  p         = random_problem(c, DRAW_FROM(c, kinds), 400);
  return expect_exact_on_dmda(c, &p, DRAW_FROM(c, factors));
}

static PetscErrorCode general_grids(Case *c)
{
  static const Kind kinds[] = {NONSYMMETRIC, INDEFINITE, SADDLE};
  Problem           p       = random_problem(c, DRAW_FROM(c, kinds), 400);
  return expect_exact_on_dmda(c, &p, draw(c, 0, 1) ? "auto" : "lu");
}

/* Axes of one, two or three points, where periodic neighbours coincide and ranks outnumber leaves. */
static PetscErrorCode short_axes(Case *c)
{
  static const PetscInt shapes[][3] = {
    {1, 1, 1}, {2, 2, 2}, {3, 3, 3}, {13, 9, 1}, {1, 2, 31}, {2, 7, 2}, {2, 2, 0}, {1, 17, 0}, {2, 0, 0},
  };
  for (int s = 0; s < LENGTH(shapes); s++) {
    Problem p     = grid_problem(c, DOMINANT, shapes[s][0], shapes[s][1], shapes[s][2]);
    p.box_stencil = draw(c, 0, 1);
    p.components  = draw(c, 1, 2);
    for (int d = 0; d < p.dimensions; d++) p.periodic[d] = draw(c, 0, 1);
    make_room_for(&p, c->ranks);
    PetscCall(expect_exact_on_dmda(c, &p, "auto"));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode wide_stencils(Case *c)
{
  Problem p       = draw(c, 0, 1) ? grid_problem(c, DOMINANT, 9, 6, 5) : grid_problem(c, NONSYMMETRIC, 19, 14, 0);
  p.stencil_width = 2;
  p.box_stencil   = draw(c, 0, 1);
  p.periodic[1]   = draw(c, 0, 1);
  make_room_for(&p, c->ranks);
  return expect_exact_on_dmda(c, &p, "auto");
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"definite_grids", definite_grids, 100, ROTATING_RANKS},
    {"general_grids", general_grids, 60, ROTATING_RANKS},
    {"short_axes", short_axes, 10, ROTATING_RANKS},
    {"wide_stencils", wide_stencils, 10, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
