/* What the programs for a complex PETSc share: their checks, and seeded numbers. */
#include <dhif.h>
#include <stdlib.h>
#include <string.h>

/* A PETSc error ends the program. A condition that does not hold is counted. */
#define OK(call) PetscCallAbort(PETSC_COMM_WORLD, call)
#define EXPECT(condition, ...) \
  do { \
    if (!(condition)) { \
      fprintf(stderr, "%s:%d: %s: ", __FILE__, __LINE__, present_case); \
      fprintf(stderr, __VA_ARGS__); \
      fprintf(stderr, "\n"); \
      failures++; \
    } \
  } while (0)

static char present_case[512];
static int  failures;

#define NEAR(error, bound) \
  do { \
    const double found = (error); \
    EXPECT(found <= (bound), "%s is %g", #error, found); \
  } while (0)

/* The call must fail on this rank, with these words. */
#define REFUSED(call, words) \
  do { \
    last_error[0] = 0; \
    OK(PetscPushErrorHandler(keep_error, NULL)); \
    const PetscErrorCode code = (call); \
    OK(PetscPopErrorHandler()); \
    EXPECT(code && strstr(last_error, words), "%s said \"%s\", not \"%s\"", #call, last_error, words); \
  } while (0)

static char last_error[2048];

static inline PetscErrorCode keep_error(MPI_Comm comm, int line, const char *function, const char *file,
                                        PetscErrorCode code, PetscErrorType type, const char *message, void *context)
{
  (void)comm, (void)line, (void)function, (void)file, (void)context;
  if (type == PETSC_ERROR_INITIAL) snprintf(last_error, sizeof last_error, "%s", message);
  return code;
}

static inline void expect_in_view(PC pc, const char *words)
{
  char        path[] = "view.txt", text[8192] = "";
  PetscViewer viewer;
  PetscMPIInt rank;
  OK(PetscViewerASCIIOpen(PETSC_COMM_WORLD, path, &viewer));
  OK(PCView(pc, viewer));
  OK(PetscViewerDestroy(&viewer));
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  if (rank) return;
  FILE *file = fopen(path, "r");
  EXPECT(file && fread(text, 1, sizeof text - 1, file) && strstr(text, words), "no \"%s\" in\n%s", words, text);
  fclose(file);
}

/* In [0, 1), and the same on every rank. */
static double noise(PetscInt i, PetscInt j)
{
  const double x = 43758.5453 * sin(12.9898 * (double)i + 78.233 * (double)j + 1);
  return x - floor(x);
}

static PetscScalar phase(double turns)
{
  return PetscExpComplex(2 * PETSC_PI * PETSC_i * turns);
}

/* The weight of the link between two points. */
static double weight(PetscInt i, PetscInt j)
{
  return 1 + noise(PetscMin(i, j), PetscMax(i, j));
}

static Vec random_vector(Mat A, PetscInt stream)
{
  Vec      x;
  PetscInt first, end;
  OK(MatCreateVecs(A, &x, NULL));
  OK(VecGetOwnershipRange(x, &first, &end));
  for (PetscInt i = first; i < end; i++)
    OK(VecSetValue(x, i, noise(i, 2 * stream + 10) - 0.5 + PETSC_i * (noise(i, 2 * stream + 11) - 0.5), INSERT_VALUES));
  OK(VecAssemblyBegin(x));
  OK(VecAssemblyEnd(x));
  return x;
}
