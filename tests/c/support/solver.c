#include "solver.h"

/* Reports are named for the world rank that leads the solver's communicator, so disjoint solvers keep theirs apart. */
static PetscErrorCode report_name(MPI_Comm comm, char name[static 32])
{
  int leader;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &leader));
  PetscCallMPI(MPI_Bcast(&leader, 1, MPI_INT, 0, comm));
  snprintf(name, 32, "report-%d.json", leader);
  return PETSC_SUCCESS;
}

PetscErrorCode create_solver(Mat A, KSP *ksp, PC *pc, const char *format, ...)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  char     options[1024], report[32];
  va_list  arguments;
  va_start(arguments, format);
  vsnprintf(options, sizeof options, format, arguments);
  va_end(arguments);
  PetscCall(report_name(comm, report));
  PetscCall(use_options("-pc_type dhif -pc_dhif_report %s %s", report, options));
  PetscCall(KSPCreate(comm, ksp));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPSetType(*ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(*ksp, 100));
#if PETSC_VERSION_LT(3, 26, 0)
  PetscCall(KSPGMRESSetCGSRefinementType(*ksp, KSP_GMRES_CGS_REFINE_IFNEEDED));
#else
  PetscCall(KSPOrthogonalizationSetCGSRefinementType(*ksp, KSP_ORTHOGONALIZATION_CGS_REFINE_IFNEEDED));
#endif
  PetscCall(KSPSetTolerances(*ksp, 1e-10, 1e-100, 1e10, 200));
  PetscCall(KSPSetFromOptions(*ksp));
  if (pc) PetscCall(KSPGetPC(*ksp, pc));
  return PETSC_SUCCESS;
}

const char *draw_compression(Case *c, Kind kind)
{
  static const char *const choices[] = {
    "scaled -pc_dhif_tol 0.1",
    "scaled -pc_dhif_tol 1e-3",
    "scaled -pc_dhif_tol 1e-9",
    "auto", /* any matrix */
    "id -pc_dhif_tol 1e-2",
    "id -pc_dhif_tol 1e-5", /* a definite one */
    "energy",
    "energy -pc_dhif_tol 0.1",
    "energy -pc_dhif_tol 0.6", /* a dominant one */
  };
  static const int leaf_sizes[] = {2, 4, 8, 16};
  static char      options[128];
  int              suitable = kind == DOMINANT || kind == NEGATIVE ? 9 : kind == DEFINITE ? 6 : 4;
  const char      *choice   = choices[draw(c, 0, suitable - 1)];
  snprintf(options, sizeof options, "-pc_dhif_compression %s -pc_dhif_leaf_size %d", choice, DRAW_FROM(c, leaf_sizes));
  return options;
}

PetscErrorCode apply(PC pc, Vec x, Vec *y)
{
  PetscCall(VecDuplicate(x, y));
  PetscCall(VecSet(*y, 1e30)); /* shows if the apply reads its output, or leaves some of it */
  return PCApply(pc, x, *y);
}

PetscErrorCode distance(Vec x, Vec wanted, double *relative)
{
  Vec       difference;
  PetscReal size;
  PetscCall(VecDuplicate(x, &difference));
  PetscCall(VecWAXPY(difference, -1, wanted, x));
  PetscCall(VecNorm(difference, NORM_2, relative));
  PetscCall(VecNorm(wanted, NORM_2, &size));
  if (size != 0) *relative /= size;
  return VecDestroy(&difference);
}

PetscErrorCode expect_close(const char *what, Vec x, Vec wanted, double bound)
{
  double error;
  PetscCall(distance(x, wanted, &error));
  expect(error <= bound, "%s is off by %.1e, more than %.1e", what, error, bound);
  return PETSC_SUCCESS;
}

double exact_bound(double condition)
{
  return fmax(1e-10, 1e-14 * condition);
}

PetscErrorCode expect_inverse_of(Mat A, PC pc)
{
  Dense  inverse;
  double condition;
  Vec    b, x, wanted;
  PetscCall(dense_inverse(A, &inverse, &condition));
  PetscCall(random_vector(A, 0, &b));
  PetscCall(apply(pc, b, &x));
  for (int transposed = 0; transposed < 2; transposed++) {
    if (transposed) PetscCall(PCApplyTranspose(pc, b, x));
    PetscCall(dense_multiply(inverse, transposed, b, &wanted));
    PetscCall(expect_close(transposed ? "the transposed apply" : "the apply", x, wanted, exact_bound(condition)));
    PetscCall(VecDestroy(&wanted));
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  return dense_destroy(&inverse);
}

PetscErrorCode expect_exact(Mat A, const char *options)
{
  KSP ksp;
  PC  pc;
  PetscCall(create_solver(A, &ksp, &pc, "-ksp_error_if_not_converged %s -pc_dhif_tol 0", options));
  PetscCall(expect_inverse_of(A, pc));
  return KSPDestroy(&ksp);
}

static PetscErrorCode expect_convergence(KSP ksp, PetscInt iterations, bool singular)
{
  Mat                A;
  Vec                wanted, b, x;
  PetscInt           count;
  KSPConvergedReason reason;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(random_vector(A, 1, &wanted));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MatMult(A, wanted, b));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, &count));
  expect(reason > 0 && count <= iterations, "%s after %d iterations; wanted convergence in %d",
         KSPConvergedReasons[reason], (int)count, (int)iterations);
  if (reason > 0 && singular) {
    PetscCall(MatMult(A, x, wanted));
    PetscCall(expect_close("A times the solution", wanted, b, 1e-7));
  } else if (reason > 0) PetscCall(expect_close("the solution", x, wanted, 1e-6));
  PetscCall(VecDestroy(&wanted));
  PetscCall(VecDestroy(&b));
  return VecDestroy(&x);
}

PetscErrorCode expect_solution(KSP ksp, PetscInt iterations)
{
  return expect_convergence(ksp, iterations, false);
}

PetscErrorCode expect_small_residual(KSP ksp, PetscInt iterations)
{
  return expect_convergence(ksp, iterations, true);
}

PetscErrorCode expect_solved(Mat A, const char *options)
{
  KSP ksp;
  PetscCall(expect_exact(A, options));
  PetscCall(create_solver(A, &ksp, NULL, "%s", options));
  PetscCall(expect_solution(ksp, 40));
  return KSPDestroy(&ksp);
}

/* The last report, less its quotes and white space. */
static PetscErrorCode read_report(PC pc, const char **report)
{
  static char text[1 << 16];
  MPI_Comm    comm = PetscObjectComm((PetscObject)pc);
  char        name[32];
  size_t      length = 0;
  PetscCall(report_name(comm, name));
  PetscCallMPI(MPI_Barrier(comm)); /* it is written */
  FILE *file = fopen(name, "r");
  PetscCheck(file, comm, PETSC_ERR_FILE_OPEN, "the setup wrote no %s", name);
  for (int c; (c = fgetc(file)) != EOF && length + 1 < sizeof text;)
    if (!strchr("\" \n", c)) text[length++] = c == '{' || c == '}' ? ',' : (char)c;
  text[length] = '\0';
  fclose(file);
  PetscCallMPI(MPI_Barrier(comm)); /* it may be overwritten */
  *report = text;
  return PETSC_SUCCESS;
}

PetscErrorCode report_sum(PC pc, const char *key, double *sum)
{
  const char *report = NULL;
  char        pattern[64];
  int         length = snprintf(pattern, sizeof pattern, ",%s:", key);
  PetscCall(read_report(pc, &report));
  *sum = strstr(report, pattern) ? 0 : -1;
  for (const char *at = report; (at = strstr(at, pattern)); at += length) *sum += strtod(at + length, NULL);
  return PETSC_SUCCESS;
}

PetscErrorCode expect_report(PC pc, const char *key, const char *value)
{
  const char *report = NULL;
  char        pattern[64];
  int         length = snprintf(pattern, sizeof pattern, ",%s:", key);
  PetscCall(read_report(pc, &report));
  const char *at    = strstr(report, pattern);
  const char *found = at ? at + length : "absent";
  size_t      size  = strcspn(found, ",");
  expect(size == strlen(value) && !strncmp(found, value, size), "the report's %s is %.*s, not %s", key, (int)size,
         found, value);
  return PETSC_SUCCESS;
}
