/* A PCSHELL runs DHIF when the options or the program ask for it, and only then. */
#include "support/solver.h"

/* Expects an exact solver that follows its matrix. */
static PetscErrorCode expect_dhif(Mat A, PC pc)
{
  PetscBool is_shell;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSHELL, &is_shell));
  expect(is_shell, "the PC is no longer a shell");
  PetscCall(expect_inverse_of(A, pc));
  PetscCall(MatShift(A, 1));
  return expect_inverse_of(A, pc);
}

static PetscErrorCode by_options(Case *c)
{
  Problem p = random_problem(c, c->seed % 2 ? NONSYMMETRIC : DOMINANT, 300);
  Mat     A;
  KSP     ksp;
  PC      pc;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_type shell -pc_dhif_tol 0"));
  PetscCall(expect_dhif(A, pc));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode by_function(Case *c)
{
  Problem p = random_problem(c, c->seed % 2 ? NONSYMMETRIC : DOMINANT, 300);
  Mat     A;
  PC      pc;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(use_options("-pc_dhif_tol 0"));
  PetscCall(PCCreate(c->comm, &pc));
  PetscCall(PCSetOperators(pc, A, A));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetDHIF(pc));
  PetscCall(PCSetFromOptions(pc));
  PetscCall(expect_dhif(A, pc));
  PetscCall(PCDestroy(&pc));
  return MatDestroy(&A);
}

static PetscErrorCode scale_by_context(PC pc, Vec x, Vec y)
{
  double *factor;
  PetscCall(PCShellGetContext(pc, &factor));
  PetscCall(VecCopy(x, y));
  return VecScale(y, *factor);
}

/* The options are meant for another PC, or ask for a shell without asking for DHIF. */
static PetscErrorCode left_alone(Case *c)
{
  static const char *const options[] = {"-pc_dhif_tol 0", "-pc_type shell", "-pc_type shell -other_pc_dhif_tol 0"};
  Problem                  p         = grid_problem(c, DOMINANT, 6, 5, 4);
  double                   factor    = 3;
  Mat                      A;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  for (int i = 0; i < LENGTH(options); i++) {
    PC  pc;
    Vec x, y;
    PetscCall(use_options("%s", options[i]));
    PetscCall(PCCreate(c->comm, &pc));
    PetscCall(PCSetOperators(pc, A, A));
    PetscCall(PCSetType(pc, PCSHELL));
    PetscCall(PCShellSetContext(pc, &factor));
    PetscCall(PCShellSetApply(pc, scale_by_context));
    PetscCall(PCSetFromOptions(pc));
    PetscCall(random_vector(A, 0, &x));
    PetscCall(apply(pc, x, &y));
    PetscCall(VecScale(x, factor));
    PetscCall(expect_close("the program's own apply", y, x, 0));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&y));
    PetscCall(PCDestroy(&pc));
  }
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"by_options", by_options, 3, ROTATING_RANKS},
    {"by_function", by_function, 3, ROTATING_RANKS},
    {"left_alone", left_alone, 2, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
