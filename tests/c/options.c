/* The options and their setters and getters: defaults, prefixes, bad values, and changes between setups. */
#include "support/solver.h"

static PetscErrorCode create_matrix(Case *c, Mat *A)
{
  Problem p = grid_problem(c, DOMINANT, 11, 10, 9);
  return assemble_on_dmda(c->comm, &p, A);
}

/* Expects the values that `setters` and `database` both give, from the getters and then from a setup. */
static PetscErrorCode expect_chosen(KSP ksp, PC pc)
{
  PetscReal         tolerance, memory;
  PetscInt          leaf_size, solves, threads, group_rows;
  PetscBool         estimate, accept;
  PCDHIFCompression compression;
  PCDHIFPrecision   precision;
  PCDHIFFactor      factor;
  PCDHIFSmoother    smoother;
  const char       *report;
  double            error;
  PetscCall(PCDHIFGetTolerance(pc, &tolerance));
  PetscCall(PCDHIFGetCompression(pc, &compression));
  PetscCall(PCDHIFGetPrecision(pc, &precision));
  PetscCall(PCDHIFGetFactor(pc, &factor));
  PetscCall(PCDHIFGetSmoother(pc, &smoother));
  PetscCall(PCDHIFGetLeafSize(pc, &leaf_size));
  PetscCall(PCDHIFGetSolves(pc, &solves));
  PetscCall(PCDHIFGetThreads(pc, &threads));
  PetscCall(PCDHIFGetGroupRows(pc, &group_rows));
  PetscCall(PCDHIFGetMaxMemory(pc, &memory));
  PetscCall(PCDHIFGetEstimateError(pc, &estimate));
  PetscCall(PCDHIFGetAcceptInconsistent(pc, &accept));
  PetscCall(PCDHIFGetReport(pc, &report));
  expect(tolerance == 0.125 && memory == 512, "tolerance %g, memory %g", tolerance, memory);
  expect(compression == PC_DHIF_COMPRESSION_SCALED && precision == PC_DHIF_PRECISION_DOUBLE &&
           factor == PC_DHIF_FACTOR_LU,
         "compression %d, precision %d, factor %d", (int)compression, (int)precision, (int)factor);
  expect(leaf_size == 27 && threads == 2 && group_rows == 777, "leaf size %d, %d threads, group rows %d",
         (int)leaf_size, (int)threads, (int)group_rows);
  expect(solves == 12, "%d solves", (int)solves);
  expect(smoother == PC_DHIF_SMOOTHER_SOR, "smoother %d", (int)smoother);
  expect(estimate, "the error is not to be estimated");
  expect(accept, "an inconsistent system is not to be accepted");
  expect(report && !strcmp(report, "report-0.json"), "the report goes to %s", report ? report : "no file");

  PetscCall(expect_solution(ksp, 40));
  PetscCall(expect_report(pc, "tol", "0.125"));
  PetscCall(expect_report(pc, "compression", "scaled"));
  PetscCall(expect_report(pc, "precision", "double"));
  PetscCall(expect_report(pc, "factor", "lu"));
  PetscCall(expect_report(pc, "smoother", "sor"));
  PetscCall(expect_report(pc, "leaf_size", "27"));
  PetscCall(expect_report(pc, "threads", "2"));
  PetscCall(report_sum(pc, "solve_error", &error));
  expect(error > 0, "the report has no solve error");
  return PETSC_SUCCESS;
}

/* Even seeds use the type dhif, and odd ones a shell. */
static PetscErrorCode setters(Case *c)
{
  Mat  A;
  KSP  ksp;
  PC   pc;
  char report[] = "report-0.json";
  PetscCall(create_matrix(c, &A));
  PetscCall(KSPCreate(c->comm, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-10, 1e-100, 1e10, 100));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, c->seed % 2 ? PCSHELL : PCDHIF));
  if (c->seed % 2) PetscCall(PCShellSetDHIF(pc));
  PetscCall(PCDHIFSetTolerance(pc, 0.125));
  PetscCall(PCDHIFSetCompression(pc, PC_DHIF_COMPRESSION_SCALED));
  PetscCall(PCDHIFSetPrecision(pc, PC_DHIF_PRECISION_DOUBLE));
  PetscCall(PCDHIFSetFactor(pc, PC_DHIF_FACTOR_LU));
  PetscCall(PCDHIFSetSmoother(pc, PC_DHIF_SMOOTHER_SOR));
  PetscCall(PCDHIFSetLeafSize(pc, 27));
  PetscCall(PCDHIFSetSolves(pc, 12));
  PetscCall(PCDHIFSetThreads(pc, 2));
  PetscCall(PCDHIFSetGroupRows(pc, 777));
  PetscCall(PCDHIFSetMaxMemory(pc, 512));
  PetscCall(PCDHIFSetEstimateError(pc, PETSC_TRUE));
  PetscCall(PCDHIFSetAcceptInconsistent(pc, PETSC_TRUE));
  PetscCall(PCDHIFSetReport(pc, report));
  report[0] = '?';                   /* the PC has its own copy */
  PetscCall(KSPSetFromOptions(ksp)); /* an empty database overrides nothing */
  PetscCall(expect_chosen(ksp, pc));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode database(Case *c)
{
  Mat A;
  KSP ksp;
  PC  pc;
  PetscCall(create_matrix(c, &A));
  PetscCall(create_solver(A, &ksp, &pc,
                          "-pc_type %s -pc_dhif_tol 0.125 -pc_dhif_compression scaled -pc_dhif_precision double"
                          " -pc_dhif_factor lu -pc_dhif_leaf_size 27 -pc_dhif_threads 2 -pc_dhif_group_rows 777"
                          " -pc_dhif_max_memory_mb 512 -pc_dhif_estimate_error -pc_dhif_smoother sor -pc_dhif_solves 12"
                          " -pc_dhif_accept_inconsistent",
                          c->seed % 2 ? PCSHELL : PCDHIF));
  PetscCall(expect_chosen(ksp, pc));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* The error names the option and, for a choice, what is allowed. */
static PetscErrorCode bad_values(Case *c)
{
  static const struct {
    const char *option, *value, *allowed;
  } bad[] = {
    {"-pc_dhif_tol", "-0.1", "0"},
    {"-pc_dhif_tol", "nan", "0"},
    {"-pc_dhif_leaf_size", "0", "1"},
    {"-pc_dhif_leaf_size", "-8", "1"},
    {"-pc_dhif_solves", "0", "1"},
    {"-pc_dhif_threads", "0", "1"},
    {"-pc_dhif_group_rows", "-5", ""},
    {"-pc_dhif_max_memory_mb", "-5", ""},
    {"-pc_dhif_compression", "svd", "energy"},
    {"-pc_dhif_precision", "half", "single"},
    {"-pc_dhif_factor", "qr", "cholesky"},
    {"-pc_dhif_smoother", "jacobi", "chebyshev"},
  };
  for (int i = 0; i < LENGTH(bad); i++) {
    PC pc;
    PetscCall(use_options("-pc_type %s %s %s", c->seed % 2 ? PCSHELL : PCDHIF, bad[i].option, bad[i].value));
    PetscCall(PCCreate(c->comm, &pc));
    const char *message = error_of(PCSetFromOptions(pc));
    expect(message && strstr(message, bad[i].option) && strstr(message, bad[i].allowed), "%s %s gave: %s",
           bad[i].option, bad[i].value, message ? message : "no error");
    PetscCall(PCDestroy(&pc));
  }
  return PETSC_SUCCESS;
}

/* A refused value leaves the old one. On a PC of another type a setter does nothing, as PETSc's own do. */
static PetscErrorCode bad_arguments(Case *c)
{
  Mat       A;
  KSP       ksp;
  PC        pc;
  PetscReal tolerance, logarithm, sign;
  PetscCall(create_matrix(c, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0"));
  expect_error(PCDHIFSetTolerance(pc, -0.5), "tol");
  expect_error(PCDHIFSetTolerance(pc, NAN), "tol");
  expect_error(PCDHIFSetLeafSize(pc, 0), "leaf");
  expect_error(PCDHIFSetThreads(pc, 0), "threads");
  expect_error(PCDHIFSetCompression(pc, (PCDHIFCompression)17), "compression");
  PetscCall(expect_solution(ksp, 1));

  PetscCall(PCSetType(pc, PCJACOBI));
  PetscCall(PCDHIFSetTolerance(pc, 0.5));
  expect_error(PCDHIFGetTolerance(pc, &tolerance), "dhif");
  expect_error(PCDHIFGetLogDeterminant(pc, &logarithm, &sign), "dhif");
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode prefixes(Case *c)
{
  static const struct {
    const char *prefix;
    double      tolerance;
  } pcs[] = {{NULL, 0.5}, {"flow_", 0.25}, {"heat_", 0.125}};
  PetscCall(use_options("-pc_type dhif -pc_dhif_tol 0.5 -flow_pc_type dhif -flow_pc_dhif_tol 0.25"
                        " -heat_pc_type shell -heat_pc_dhif_tol 0.125"));
  for (int i = 0; i < LENGTH(pcs); i++) {
    PC        pc;
    PetscReal tolerance;
    PetscCall(PCCreate(c->comm, &pc));
    PetscCall(PCSetOptionsPrefix(pc, pcs[i].prefix));
    PetscCall(PCSetFromOptions(pc));
    PetscCall(PCDHIFGetTolerance(pc, &tolerance));
    expect(tolerance == pcs[i].tolerance, "tolerance %g, not %g", tolerance, pcs[i].tolerance);
    PetscCall(PCDestroy(&pc));
  }
  return PETSC_SUCCESS;
}

/* First on the same matrix, then on a changed one. */
static PetscErrorCode changed_after_setup(Case *c)
{
  Mat A;
  KSP ksp;
  PC  pc;
  PetscCall(create_matrix(c, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_type %s", c->seed % 2 ? PCSHELL : PCDHIF));
  PetscCall(expect_solution(ksp, 30));

  PetscCall(PCDHIFSetTolerance(pc, 0));
  PetscCall(PCDHIFSetThreads(pc, 2));
  PetscCall(PCSetUp(pc));
  PetscCall(expect_solution(ksp, 1));
  PetscCall(expect_report(pc, "threads", "2"));

  PetscCall(PetscOptionsInsertString(NULL, "-pc_dhif_leaf_size 8 -pc_dhif_factor lu"));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(MatScale(A, 2));
  PetscCall(expect_solution(ksp, 1));
  PetscCall(expect_report(pc, "leaf_size", "8"));
  PetscCall(expect_report(pc, "factor", "lu"));
  PetscCall(expect_report(pc, "reused", "false"));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"setters", setters, 2, ALL_RANKS},       {"database", database, 2, ALL_RANKS},
    {"bad_values", bad_values, 2, ALL_RANKS}, {"bad_arguments", bad_arguments, 1, ALL_RANKS},
    {"prefixes", prefixes, 1, ALL_RANKS},     {"changed_after_setup", changed_after_setup, 2, ALL_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
