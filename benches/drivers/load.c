/* An ordinary PETSc program that solves a stored system, and prints one line of figures.

       load -f FILE [-declare_spd] [-rigid] [-ams] [-fields]
       load -runs LIST

   FILE holds the matrix and the right-hand side. FILE.null and FILE.near, where they exist, hold orthonormal vectors
   that are attached as the null space and the near-null space. -rigid, -ams and -fields read a hint, which is what a
   peer needs beside the matrix, from FILE.rigid, FILE.ams or FILE.fields. Reading it is not timed.

   Each line of LIST has the options of one run; of those, only the first has a true figure for memory. */
#include "driver.h"
#include <petscksp.h>

static PetscErrorCode open_beside(const char *file, const char *suffix, PetscViewer *in)
{
  char      path[PETSC_MAX_PATH_LEN];
  PetscBool exists;
  *in = NULL;
  PetscCall(PetscSNPrintf(path, sizeof path, "%s%s", file, suffix));
  PetscCall(PetscTestFile(path, 'r', &exists));
  if (exists) PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, in));
  return 0;
}

/* The file holds the number of vectors, and then the vectors. */
static PetscErrorCode attach(Mat A, const char *file, const char *suffix, PetscErrorCode (*set)(Mat, MatNullSpace))
{
  PetscViewer  in;
  PetscInt     count;
  Vec          v[8];
  MatNullSpace space;
  PetscCall(open_beside(file, suffix, &in));
  if (!in) return 0;
  PetscCall(PetscViewerBinaryRead(in, &count, 1, NULL, PETSC_INT));
  PetscCheck(count <= 8, PETSC_COMM_WORLD, PETSC_ERR_FILE_READ, "%s%s holds more than 8 vectors", file, suffix);
  for (PetscInt i = 0; i < count; i++) {
    PetscCall(MatCreateVecs(A, &v[i], NULL));
    PetscCall(VecLoad(v[i], in));
  }
  PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, count, v, &space));
  PetscCall(set(A, space));
  PetscCall(MatNullSpaceDestroy(&space));
  for (PetscInt i = 0; i < count; i++) PetscCall(VecDestroy(&v[i]));
  return PetscViewerDestroy(&in);
}

#if defined(PETSC_HAVE_HYPRE)
/* FILE.ams holds the discrete gradient, and the three constant fields in the edge basis. */
static PetscErrorCode give_gradient(PC pc, Mat A, const char *file)
{
  PetscViewer in;
  Mat         G;
  Vec         constant[3];
  PetscCall(open_beside(file, ".ams", &in));
  PetscCheck(in, PETSC_COMM_WORLD, PETSC_ERR_FILE_OPEN, "cannot read %s.ams", file);
  PetscCall(MatCreate(PETSC_COMM_WORLD, &G));
  PetscCall(MatLoad(G, in));
  for (int i = 0; i < 3; i++) {
    PetscCall(MatCreateVecs(A, &constant[i], NULL));
    PetscCall(VecLoad(constant[i], in));
  }
  PetscCall(PCHYPRESetDiscreteGradient(pc, G));
  PetscCall(PCHYPRESetEdgeConstantVectors(pc, constant[0], constant[1], constant[2]));
  for (int i = 0; i < 3; i++) PetscCall(VecDestroy(&constant[i]));
  PetscCall(MatDestroy(&G));
  return PetscViewerDestroy(&in);
}
#endif

/* FILE.fields holds the pressure's share of the Schur complement, as a diagonal that is 0 at the velocities. */
static PetscErrorCode give_fields(PC pc, Mat A, const char *file)
{
  PetscViewer in;
  Vec         mass, part, zero;
  IS          velocity, pressure;
  Mat         S;
  PetscInt    first, last, rows;
  PetscCall(open_beside(file, ".fields", &in));
  PetscCheck(in, PETSC_COMM_WORLD, PETSC_ERR_FILE_OPEN, "cannot read %s.fields", file);
  PetscCall(MatCreateVecs(A, &mass, &zero));
  PetscCall(VecLoad(mass, in));
  PetscCall(VecWhichEqual(mass, zero, &velocity));
  PetscCall(VecGetOwnershipRange(mass, &first, &last));
  PetscCall(ISComplement(velocity, first, last, &pressure));
  PetscCall(ISGetLocalSize(pressure, &rows));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, PETSC_DECIDE, PETSC_DECIDE, 1, NULL, 0, NULL, &S));
  PetscCall(VecGetSubVector(mass, pressure, &part));
  PetscCall(MatDiagonalSet(S, part, INSERT_VALUES));
  PetscCall(VecRestoreSubVector(mass, pressure, &part));
  PetscCall(PCFieldSplitSetIS(pc, "u", velocity));
  PetscCall(PCFieldSplitSetIS(pc, "p", pressure));
  PetscCall(PCFieldSplitSetSchurPre(pc, PC_FIELDSPLIT_SCHUR_PRE_USER, S));
  PetscCall(MatDestroy(&S));
  PetscCall(ISDestroy(&velocity));
  PetscCall(ISDestroy(&pressure));
  PetscCall(VecDestroy(&mass));
  PetscCall(VecDestroy(&zero));
  return PetscViewerDestroy(&in);
}

static PetscErrorCode give_hints(KSP ksp, Mat A, const char *file)
{
  PC        pc;
  PetscBool ams = PETSC_FALSE, fields = PETSC_FALSE;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-ams", &ams, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-fields", &fields, NULL));
#if defined(PETSC_HAVE_HYPRE)
  if (ams) PetscCall(give_gradient(pc, A, file));
#else
  PetscCheck(!ams, PETSC_COMM_WORLD, PETSC_ERR_SUP, "-ams needs a PETSc with hypre");
#endif
  if (fields) PetscCall(give_fields(pc, A, file));
  return 0;
}

static PetscErrorCode solve_stored(void)
{
  char               file[PETSC_MAX_PATH_LEN] = "";
  Mat                A;
  Vec                b, x, r;
  KSP                ksp;
  PetscInt           size, its;
  PetscReal          rnorm, bnorm;
  KSPConvergedReason reason;
  PetscBool          spd = PETSC_FALSE, rigid = PETSC_FALSE;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-f", file, sizeof file, NULL));
  PetscCall(load_system(file, &A, &b, &x));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-declare_spd", &spd, NULL));
  if (spd) PetscCall(MatSetOption(A, MAT_SPD, PETSC_TRUE));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-rigid", &rigid, NULL));
  PetscCall(attach(A, file, ".null", MatSetNullSpace));
  PetscCall(attach(A, file, rigid ? ".rigid" : ".near", MatSetNearNullSpace));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-8, 0, PETSC_DEFAULT, 300));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(give_hints(ksp, A, file));
  double base_mb = peak_mb(MPI_SUM), start = now();
  PetscCall(KSPSetUp(ksp));
  double ready = now();
  PetscCall(KSPSolve(ksp, b, x));
  double done = now(), mb = peak_mb(MPI_SUM) - base_mb;

  PetscCall(KSPGetIterationNumber(ksp, &its));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatMult(A, x, r));
  PetscCall(VecAXPY(r, -1, b));
  PetscCall(VecNorm(r, NORM_2, &rnorm));
  PetscCall(VecNorm(b, NORM_2, &bnorm));
  PetscCall(VecGetSize(b, &size));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT N=%" PetscInt_FMT " its=%" PetscInt_FMT " reason=%d residual=%.2e setup=%.6f solve=%.6f total=%.6f solver_mb=%.1f\n",
                        size, its, (int)reason, (double)(rnorm / bnorm), ready - start, done - ready, done - start, mb));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  return VecDestroy(&r);
}

static PetscErrorCode solve_each(const char *list)
{
  char  line[2 * PETSC_MAX_PATH_LEN];
  FILE *in = fopen(list, "r");
  PetscCheck(in, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "cannot read %s", list);
  while (fgets(line, sizeof line, in)) {
    PetscOptions options;
    line[strcspn(line, "\n")] = 0;
    PetscCall(PetscOptionsCreate(&options));
    PetscCall(PetscOptionsInsertString(options, line));
    PetscCall(PetscOptionsPush(options));
    PetscCall(solve_stored());
    PetscCall(PetscOptionsPop());
    PetscCall(PetscOptionsDestroy(&options));
  }
  fclose(in);
  return 0;
}

int main(int argc, char **argv)
{
  char      list[PETSC_MAX_PATH_LEN];
  PetscBool has_list;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-runs", list, sizeof list, &has_list));
  PetscCall(has_list ? solve_each(list) : solve_stored());
  return PetscFinalize();
}
