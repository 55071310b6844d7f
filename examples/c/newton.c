/* Newton's method for −∇·(a∇u) + u³ = f. The Jacobian's entries change at each step and its pattern does
   not, so DHIF keeps its tree and buffers and only factors again. With -snes_lag_preconditioner 3, one
   factorization serves three steps. */
#include "diffusion.h"
#include <dhif.h>
#include <petscsnes.h>

static const char help[] = "-n N (grid side, 32)  -snes_monitor  -snes_lag_preconditioner K  -ksp_view\n";

typedef struct {
  Mat diffusion;
  Vec work;
} Equation;

/* r = A u + u³ */
static PetscErrorCode residual(SNES snes PETSC_UNUSED, Vec u, Vec r, void *context)
{
  Equation *equation = context;
  PetscCall(VecPointwiseMult(r, u, u));
  PetscCall(VecPointwiseMult(r, r, u));
  return MatMultAdd(equation->diffusion, u, r, r);
}

/* J = A + 3 diag(u²) */
static PetscErrorCode jacobian(SNES snes PETSC_UNUSED, Vec u, Mat J, Mat P PETSC_UNUSED, void *context)
{
  Equation *equation = context;
  PetscCall(VecPointwiseMult(equation->work, u, u));
  PetscCall(VecScale(equation->work, 3));
  PetscCall(MatCopy(equation->diffusion, J, SAME_NONZERO_PATTERN));
  return MatDiagonalSet(J, equation->work, ADD_VALUES);
}

int main(int argc, char **argv)
{
  Equation  equation;
  PetscInt  steps, its;
  PetscReal error;
  DM        da;
  Mat       J;
  Vec       exact, f, u;
  SNES      snes;
  KSP       ksp;
  PC        pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(create_grid(32, &da));
  PetscCall(create_diffusion(da, 1e3, 0, &equation.diffusion));
  PetscCall(DMCreateMatrix(da, &J));
  PetscCall(MatCreateVecs(J, &u, &f));
  PetscCall(MatCreateVecs(J, &exact, &equation.work));
  PetscCall(VecSetRandom(exact, NULL));
  PetscCall(residual(NULL, exact, f, &equation));
  PetscCall(VecSet(u, 2));

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, da));
  PetscCall(SNESSetFunction(snes, NULL, residual, &equation));
  PetscCall(SNESSetJacobian(snes, J, J, jacobian, &equation));
  PetscCall(SNESSetTolerances(snes, PETSC_DEFAULT, 1e-11, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCDHIF));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, f, u));

  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(SNESGetLinearSolveIterations(snes, &its));
  PetscCall(VecAXPY(u, -1, exact));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%" PetscInt_FMT " Newton steps, %" PetscInt_FMT " CG iterations, error %.1e\n", steps, its, error));

  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&equation.work));
  PetscCall(MatDestroy(&equation.diffusion));
  PetscCall(MatDestroy(&J));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return error < 1e-6 ? 0 : 1;
}
