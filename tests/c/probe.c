/* Sets DHIF up on one problem as the command line says, and leaves report-0.json and F⁻¹x, in image.txt, for a test
   that compares launches. */
#include "support/solver.h"

static PetscErrorCode probe(Case *c, Kind kind, bool on_dmda)
{
  Problem     p = grid_problem(c, kind, 16, 15, 14);
  Mat         A;
  KSP         ksp;
  PC          pc;
  Vec         x, y, image;
  PetscViewer file;
  p.dirichlet = DIRICHLET_ROWS;
  PetscCall(on_dmda ? assemble_on_dmda(c->comm, &p, &A) : assemble_plain(c->comm, &p, SHUFFLED, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-ksp_error_if_not_converged"));
  PetscCall(expect_solution(ksp, 40));
  PetscCall(random_vector(A, 0, &x));
  PetscCall(apply(pc, x, &y));
  PetscCall(gather_natural(A, y, &image));
  if (c->rank == 0) {
    PetscCall(PetscViewerASCIIOpen(PETSC_COMM_SELF, "image.txt", &file));
    PetscCall(PetscViewerPushFormat(file, PETSC_VIEWER_ASCII_MATLAB));
    PetscCall(VecView(image, file));
    PetscCall(PetscViewerPopFormat(file));
    PetscCall(PetscViewerDestroy(&file));
  }
  PetscCall(VecDestroy(&image));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode grid(Case *c)
{
  return probe(c, DOMINANT, true);
}

static PetscErrorCode graph(Case *c)
{
  return probe(c, NONSYMMETRIC, false);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"grid", grid, 1, ALL_RANKS},
    {"graph", graph, 1, ALL_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
