/* The controls and figures of a program that was written for MUMPS. PETSc has their functions only if it has MUMPS. */
#include "support/specimens.h"

#if defined(PETSC_HAVE_MUMPS)
static PetscInt integer(PetscErrorCode (*get)(Mat, PetscInt, PetscInt *), Mat F, PetscInt number)
{
  PetscInt value = -12345;
  PetscCallAbort(PETSC_COMM_SELF, get(F, number, &value));
  return value;
}

static PetscReal real(PetscErrorCode (*get)(Mat, PetscInt, PetscReal *), Mat F, PetscInt number)
{
  PetscReal value = NAN;
  PetscCallAbort(PETSC_COMM_SELF, get(F, number, &value));
  return value;
}

  #define ICNTL(number) integer(MatMumpsGetIcntl, F, number)
  #define INFO(number) integer(MatMumpsGetInfo, F, number)
  #define INFOG(number) integer(MatMumpsGetInfog, F, number)
  #define RINFO(number) real(MatMumpsGetRinfo, F, number)
  #define RINFOG(number) real(MatMumpsGetRinfog, F, number)

  #define expect_equal(found, wanted)                                                                                  \
    expect((found) == (wanted), "%s is %g, not %g", #found, (double)(found), (double)(wanted))

static double over_ranks(Case *c, MPI_Op operation, double own)
{
  expect(!MPI_Allreduce(MPI_IN_PLACE, &own, 1, MPI_DOUBLE, operation, c->comm), "MPI failed");
  return own;
}

static PetscErrorCode expect_costs(Case *c, Mat F, PetscInt rows, bool is_connected)
{
  static const int local_entries[] = {3, 9, 27}, entries[] = {3, 9, 20, 29};
  static const struct {
    int own, largest, sum;
  } memory[] = {{15, 16, 17}, {16, 18, 19}, {22, 21, 22}};
  MatInfo own, all;
  PetscCall(MatGetInfo(F, MAT_LOCAL, &own));
  PetscCall(MatGetInfo(F, MAT_GLOBAL_SUM, &all));
  for (int k = 0; k < LENGTH(local_entries); k++) expect_equal(INFO(local_entries[k]), own.nz_used);
  for (int k = 0; k < LENGTH(entries); k++) expect_equal(INFOG(entries[k]), all.nz_used);
  for (int k = 0; k < LENGTH(memory); k++) {
    double megabytes = INFO(memory[k].own), largest = over_ranks(c, MPI_MAX, megabytes),
           sum = over_ranks(c, MPI_SUM, megabytes);
    expect(megabytes >= floor(own.memory / 1e6) && megabytes < 100, "INFO(%d) is %g", memory[k].own, megabytes);
    expect_equal(INFOG(memory[k].largest), largest);
    expect(fabs(INFOG(memory[k].sum) - sum) < c->ranks, "INFOG(%d) is not the ranks' sum, %g", memory[k].sum, sum);
  }
  for (int number = 1; number <= 3; number += 2) {
    double flops = over_ranks(c, MPI_SUM, RINFO(number));
    expect(flops > rows && fabs(RINFOG(number) - flops) <= 1e-12 * flops, "RINFOG(%d) is not %g", number, flops);
  }
  expect_equal(INFOG(5), INFOG(11));
  expect(INFOG(11) > (rows == 648 && is_connected ? 96 : 1) && INFOG(11) <= rows, "the largest front has %d rows",
         (int)INFOG(11));
  return PETSC_SUCCESS;
}

/* det A = (RINFOG(12) + i RINFOG(13)) · 2^INFOG(34). One rank calls this alone, since no getter is collective. */
static PetscErrorCode expect_spectrum(Dense A, Mat F, MatFactorType type)
{
  Dense  copy;
  double sign, mantissa = RINFOG(12), found = log(fabs(mantissa)) + INFOG(34) * log(2);
  PetscCall(dense_copy(A, &copy));
  double wanted = dense_log_determinant(copy, &sign);
  expect(fabs(found - wanted) <= 1e-7 && mantissa * sign > 0, "the determinant is %g · 2^%d, not %g · e^%.15g",
         mantissa, (int)INFOG(34), sign, wanted);
  expect_equal(RINFOG(13), 0);
  expect_equal(INFOG(28), 0);
  if (type == MAT_FACTOR_CHOLESKY) {
    PetscInt negatives;
    PetscCall(dense_negatives(A, &negatives));
    expect_equal(INFOG(12), negatives);
  }
  return dense_destroy(&copy);
}

static PetscErrorCode figures(Case *c)
{
  Family   family = c->seed % UNEVEN_UNITS;
  Specimen s;
  Mat      F;
  PetscCall(create_specimen(c, family, &s));
  MatFactorType type = draw_factor_type(c, &s);
  PetscCall(use_options("%s", draw_schedule(c)));
  PetscCall(create_factor(s.A, type, &F));
  for (int number = 1; number <= 2; number++) expect(!INFOG(number) && !INFO(number), "status %d is not 0", number);
  PetscCall(expect_costs(c, F, s.plain.size, family != DISCONNECTED));
  if (c->rank == c->ranks - 1) PetscCall(expect_spectrum(s.plain, F, type));
  PetscCall(MatDestroy(&F));
  return destroy_specimen(&s);
}

static PetscErrorCode expect_status(Mat A, const char *options, PetscInt status)
{
  Mat F;
  PetscCall(use_options("%s", options));
  PetscCall(create_factor(A, MAT_FACTOR_CHOLESKY, &F));
  expect_equal(INFOG(1), status);
  expect_equal(INFO(1), status);
  return MatDestroy(&F);
}

/* No value is made up: not a control that was never set, a figure that only MUMPS has, or one that is not yet known. */
static PetscErrorCode controls(Case *c)
{
  Problem   p = grid_problem(c, NEUMANN, 12, 11, 10);
  Mat       A, F;
  PetscInt  count;
  PetscReal amount;
  PetscCall(assemble_plain(c->comm, &p, EMPTY_RANK, &A));
  PetscCall(MatGetFactor(A, MATSOLVERDHIF, MAT_FACTOR_CHOLESKY, &F));
  expect_equal(ICNTL(24), 0);
  expect_equal(ICNTL(25), 0);
  expect_error(MatMumpsGetIcntl(F, 7, &count), "ICNTL(7)");
  expect_error(MatMumpsGetCntl(F, 3, &amount), "CNTL(3)");
  expect_error(MatMumpsGetInfog(F, 29, &count), "INFOG(29)");
  PetscCall(MatMumpsSetIcntl(F, 7, 2));
  PetscCall(MatMumpsSetIcntl(F, 24, 1));
  PetscCall(MatMumpsSetCntl(F, 3, 1e-6));
  PetscCall(analyse_and_factor(F, A));
  expect_equal(ICNTL(7), 2);
  expect_equal(ICNTL(24), 1);
  expect_equal(real(MatMumpsGetCntl, F, 3), 1e-6);
  expect_equal(INFOG(1), 0);
  expect_equal(INFOG(28), 1);
  expect_error(MatMumpsGetInfog(F, 7, &count), "INFOG(7)");
  expect_error(MatMumpsGetInfog(F, 1000, &count), "INFOG(1000)");
  expect_error(MatMumpsGetInfo(F, 23, &count), "INFO(23)");
  expect_error(MatMumpsGetRinfo(F, 2, &amount), "RINFO(2)");
  expect_error(MatMumpsGetRinfog(F, 4, &amount), "RINFOG(4)");
  expect_error(MatMumpsGetRinfog(F, 12, &amount), "RINFOG(12)"); /* of a singular matrix */
  PetscCall(MatDestroy(&F));

  PetscCall(MatShift(A, -3));
  PetscCall(expect_status(A, "-pc_dhif_factor cholesky", -40));
  PetscCall(expect_status(A, "-pc_dhif_max_memory_mb 0.01", -19));
  PetscCall(add_to_entry(A, 7, 7, NAN));
  PetscCall(expect_status(A, "", -10));
  return MatDestroy(&A);
}
#else
static PetscErrorCode figures(PETSC_UNUSED Case *c)
{
  return PETSC_SUCCESS;
}
  #define controls figures
#endif

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"figures", figures, UNEVEN_UNITS, ROTATING_RANKS},
    {"controls", controls, 2, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
