/* Solves one system with several preconditioners, and prints a line for each. */
#pragma once
#include <petscksp.h>

/* Solves A x = b to 1e-8 with the preconditioner that `options` name; `solved` goes by the true residual.
   Each entrant has its own option prefix, so `-dhif_ksp_monitor` watches the one named dhif. */
static PetscErrorCode enter(const char *name, const char *options, Mat A, Vec b, PetscBool *solved)
{
  char               prefix[64];
  KSP                ksp;
  Vec                x, r;
  KSPConvergedReason reason;
  PetscInt           its;
  PetscReal          r_norm, b_norm;
  PetscLogDouble     start, ready, done;

  PetscCall(PetscSNPrintf(prefix, sizeof prefix, "%s_", name));
  PetscCall(PetscOptionsPrefixPush(NULL, prefix));
  PetscCall(PetscOptionsInsertString(NULL, options));
  PetscCall(PetscOptionsPrefixPop(NULL));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, prefix));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 1000));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(MatCreateVecs(A, &x, &r));

  PetscCall(PetscTime(&start));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(PetscTime(&ready));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(PetscTime(&done));

  PetscCall(KSPGetIterationNumber(ksp, &its));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(MatResidual(A, b, x, r));
  PetscCall(VecNorm(r, NORM_2, &r_norm));
  PetscCall(VecNorm(b, NORM_2, &b_norm));
  *solved = (PetscBool)(reason > 0 && r_norm <= 1e-6 * b_norm);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-12s %4" PetscInt_FMT " iterations   setup %7.3f s   solve %7.3f s   total %7.3f s   residual %.1e%s%s\n", name, its, ready - start, done - ready, done - start, r_norm / b_norm, *solved ? "" : "   not solved: ",
                        *solved ? "" : (reason > 0 ? "the true residual is large" : KSPConvergedReasons[reason])));

  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  return KSPDestroy(&ksp);
}

/* Enters hypre's BoomerAMG, with PETSc's defaults and with settings that suit 3D problems. */
static PetscErrorCode enter_hypre(Mat A, Vec b, const char *krylov)
{
  static const char *const entrants[][2] = {
    {"hypre",       ""                                                                            },
    {"hypre_tuned", "-pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i "
                    "-pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_no_CF "
                    "-pc_hypre_boomeramg_relax_type_down l1-Gauss-Seidel "
                    "-pc_hypre_boomeramg_relax_type_up backward-l1-Gauss-Seidel"}
  };
  if (!PetscDefined(HAVE_HYPRE)) return PetscPrintf(PETSC_COMM_WORLD, "hypre        is not part of this PETSc\n");
  for (size_t e = 0; e < PETSC_STATIC_ARRAY_LENGTH(entrants); e++) {
    char      options[512];
    PetscBool solved;
    PetscCall(PetscSNPrintf(options, sizeof options, "%s -pc_type hypre %s", krylov, entrants[e][1]));
    PetscCall(enter(entrants[e][0], options, A, b, &solved));
  }
  return 0;
}
