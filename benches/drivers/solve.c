/* An ordinary PETSc program that knows nothing of DHIF: it assembles one model problem, solves it with
   whatever the command line asks for, and prints a line of figures for each solve and one for the run. */
#include "problems.h"
#include <petscksp.h>

static const char help[] = PROBLEM_HELP "-nrhs K  -block (one KSPMatSolve)  -setups K  -plain (hide the DMDA from the solver)\n"
                                        "-declare_spd  -applies K (time the PC alone)  -read_mb MB (time reading that much memory)\n";

typedef struct {
  PetscInt           its; /* the most over the right-hand sides */
  KSPConvergedReason reason;
  PetscReal          residual; /* the largest true relative residual */
  double             setup, solve, apply, read_gbs;
} Figures;

static PetscErrorCode track_residual(Mat A, Vec f, Vec u, Vec r, PetscReal *worst)
{
  PetscReal rnorm, fnorm;
  PetscCall(MatMult(A, u, r));
  PetscCall(VecAXPY(r, -1, f));
  PetscCall(VecNorm(r, NORM_2, &rnorm));
  PetscCall(VecNorm(f, NORM_2, &fnorm));
  if (!(rnorm / fnorm <= *worst)) *worst = rnorm / fnorm;
  return 0;
}

/* Times the last of the setups: a refactorization when there are several. */
static PetscErrorCode set_up(KSP ksp, Mat A, PetscInt setups, Figures *out)
{
  for (PetscInt s = 0; s < setups; s++) {
    if (s) PetscCall(MatScale(A, 1.01));
    PetscCall(KSPSetOperators(ksp, A, A));
    double start = now();
    PetscCall(KSPSetUp(ksp));
    PetscCall(KSPSetUpOnBlocks(ksp));
    out->setup = now() - start;
  }
  return 0;
}

static PetscErrorCode solve_in_turn(const Problem *p, KSP ksp, Mat A, PetscInt nrhs, Vec f, Vec u, Vec r, Figures *out)
{
  for (PetscInt s = 0; s < nrhs && out->reason >= 0; s++) {
    PetscInt its;
    PetscCall(fill_rhs(p, A, s, f));
    double start = now();
    PetscCall(KSPSolve(ksp, f, u));
    double seconds = now() - start;
    PetscCall(KSPGetIterationNumber(ksp, &its));
    PetscCall(KSPGetConvergedReason(ksp, &out->reason));
    PetscCall(track_residual(A, f, u, r, &out->residual));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "SOLVE %.6f\n", seconds));
    out->solve += seconds;
    out->its = PetscMax(out->its, its);
  }
  return 0;
}

static PetscErrorCode solve_block(const Problem *p, KSP ksp, Mat A, PetscInt nrhs, Vec f, Vec u, Vec r, Figures *out)
{
  Mat      F, U;
  Vec      column;
  PetscInt rows;
  PetscCall(VecGetLocalSize(f, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DECIDE, nrhs, NULL, &F));
  for (PetscInt s = 0; s < nrhs; s++) {
    PetscCall(fill_rhs(p, A, s, f));
    PetscCall(MatDenseGetColumnVecWrite(F, s, &column));
    PetscCall(VecCopy(f, column));
    PetscCall(MatDenseRestoreColumnVecWrite(F, s, &column));
  }
  PetscCall(MatAssemblyBegin(F, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(F, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(F, MAT_DO_NOT_COPY_VALUES, &U));
  double start = now();
  PetscCall(KSPMatSolve(ksp, F, U));
  out->solve = now() - start;
  PetscCall(KSPGetIterationNumber(ksp, &out->its));
  PetscCall(KSPGetConvergedReason(ksp, &out->reason));
  for (PetscInt s = 0; s < nrhs; s++) {
    PetscCall(fill_rhs(p, A, s, f));
    PetscCall(MatGetColumnVector(U, u, s));
    PetscCall(track_residual(A, f, u, r, &out->residual));
  }
  PetscCall(MatDestroy(&F));
  return MatDestroy(&U);
}

/* The fastest of some applications of the preconditioner. */
static PetscErrorCode time_apply(KSP ksp, PetscInt applies, Vec f, Vec u, Figures *out)
{
  PC pc;
  PetscCall(KSPGetPC(ksp, &pc));
  for (PetscInt s = 0; s < applies; s++) {
    double start = now();
    PetscCall(PCApply(pc, f, u));
    double seconds = now() - start;
    if (!s || seconds < out->apply) out->apply = seconds;
  }
  return 0;
}

/* The rate at which all ranks together read memory: the fastest of five passes of the BLAS's dot product,
   whose vector loads keep the memory busier than a compiled loop does. */
static PetscErrorCode time_reading(PetscInt megabytes, Figures *out)
{
  Vec         x;
  PetscInt    words;
  PetscScalar sum;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, megabytes * (1000000 / (PetscInt)sizeof sum), &x));
  PetscCall(VecGetSize(x, &words));
  PetscCall(VecSet(x, 1));
  for (int pass = 0; pass < 5; pass++) {
    double start = now();
    PetscCall(VecDot(x, x, &sum));
    double rate   = 1e-9 * words * sizeof sum / (now() - start);
    out->read_gbs = PetscMax(out->read_gbs, rate);
  }
  return VecDestroy(&x);
}

static PetscErrorCode create_solver(const Problem *p, Mat A, KSP *ksp)
{
  PetscBool plain = PETSC_FALSE, spd = PETSC_FALSE; /* most programs never say so; MUMPS is faster when told */
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-plain", &plain, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-declare_spd", &spd, NULL));
  if (spd) PetscCall(MatSetOption(A, MAT_SPD, PETSC_TRUE));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, A, A));
  if (plain) PetscCall(MatSetDM(A, NULL));
  else {
    PetscCall(KSPSetDM(*ksp, p->da));
#if PETSC_VERSION_GE(3, 25, 0)
    PetscCall(KSPSetDMActive(*ksp, KSP_DMACTIVE_ALL, PETSC_FALSE));
#else
    PetscCall(KSPSetDMActive(*ksp, PETSC_FALSE));
#endif
  }
  PetscCall(KSPSetTolerances(*ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 1000));
  return KSPSetFromOptions(*ksp);
}

int main(int argc, char **argv)
{
  PetscInt  nrhs = 1, setups = 1, applies = 0, read_mb = 0, size;
  PetscBool block = PETSC_FALSE;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-nrhs", &nrhs, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-setups", &setups, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-applies", &applies, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-read_mb", &read_mb, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-block", &block, NULL));

  Problem p;
  Mat     A;
  KSP     ksp;
  Vec     f, u, r;
  Figures out = {.reason = KSP_CONVERGED_ITERATING};
  PetscCall(create_problem(&p, &A));
  PetscCall(MatCreateVecs(A, &u, &f));
  PetscCall(VecDuplicate(f, &r));
  PetscCall(VecGetSize(f, &size));
  PetscCall(create_solver(&p, A, &ksp));

  double base_mb = peak_mb(MPI_SUM);
  PetscCall(set_up(ksp, A, setups, &out));
  PetscCall((block ? solve_block : solve_in_turn)(&p, ksp, A, nrhs, f, u, r, &out));
  double solver_mb = peak_mb(MPI_SUM) - base_mb, rank_mb = peak_mb(MPI_MAX);
  PetscCall(time_apply(ksp, applies, f, u, &out));
  if (read_mb) PetscCall(time_reading(read_mb, &out));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT problem=%s N=%" PetscInt_FMT " its=%" PetscInt_FMT " reason=%d residual=%.2e setup=%.6f solve=%.6f total=%.6f solver_mb=%.1f rank_mb=%.1f apply=%.6f read_gbs=%.2f\n", kinds[p.kind], size, out.its,
                        (int)out.reason, (double)out.residual, out.setup, out.solve, out.setup + out.solve, solver_mb, rank_mb, out.apply, out.read_gbs));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&r));
  PetscCall(DMDestroy(&p.da));
  PetscCall(PetscFinalize());
  return out.reason > 0 ? 0 : 1;
}
