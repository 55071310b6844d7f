/* Errors, attached data, logging and options. */
#include "shim.h"
#include <petsc/private/petscimpl.h>
#include <stdio.h>
#include <string.h>

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *Items;
#else
typedef PetscOptionItems Items;
#endif

/* Ends the program after an error of MPI's: returned on one rank, it would leave the others waiting. */
static void require(int code, const char *function)
{
  char text[MPI_MAX_ERROR_STRING + 1] = "";
  int  length;
  if (code == MPI_SUCCESS) return;
  MPI_Error_string(code, text, &length);
  fprintf(stderr, "DHIF ends the program: %s failed: %s\n", function, text);
  MPI_Abort(MPI_COMM_WORLD, 1);
}

int DHIFShimCheckRuntime(void)
{
  char        version[256];
  int         major = 0, minor = 0;
  size_t      index_size;
  const char *number;
  PetscCall(PetscGetVersion(version, sizeof version));
  /* A development version names no release, and is taken on trust. */
  number = strstr(version, "Version ");
  if (number && sscanf(number, "Version %d.%d", &major, &minor) == 2)
    PetscCheck(major == PETSC_VERSION_MAJOR && minor == PETSC_VERSION_MINOR, PETSC_COMM_SELF, PETSC_ERR_LIB,
               "DHIF was built for PETSc %d.%d, but the program runs PETSc %d.%d; build DHIF again with its PETSC_DIR",
               PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, major, minor);
  PetscCall(PetscDataTypeGetSize(PETSC_INT, &index_size));
  PetscCheck(index_size == sizeof(PetscInt), PETSC_COMM_SELF, PETSC_ERR_LIB,
             "DHIF was built for a PETSc with %d-bit indices, but the program's has %d; build DHIF again with its PETSC_DIR",
             (int)(8 * sizeof(PetscInt)), (int)(8 * index_size));
  /* Each kind of scalar reads these bytes differently. The arrays have room for larger ones. */
  Vec         vector;
  PetscScalar entries[8] = {1, 2}, sum[4] = {0};
  PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, 2, entries, &vector));
  PetscCall(VecSum(vector, sum));
  PetscCall(VecDestroy(&vector));
  PetscCheck(sum[0] == 3, PETSC_COMM_SELF, PETSC_ERR_LIB,
             "DHIF was built for a PETSc with %s double-precision scalars, but the program's has others; build DHIF again with its PETSC_DIR",
             PetscDefined(USE_COMPLEX) ? "complex" : "real");
  return 0;
}

/* The error is each rank's own, since PETSc's default handler ends all but the first rank of a larger communicator. */
int DHIFShimError(const char *function, int code, int is_new, const char *message)
{
  return PetscError(PETSC_COMM_SELF, 0, function, "dhif", (PetscErrorCode)code,
                    is_new ? PETSC_ERROR_INITIAL : PETSC_ERROR_REPEAT, "%s", message);
}

int DHIFShimInfo(PetscObject object, const char *message)
{
  return PetscInfo(object, "%s\n", message);
}

int32_t DHIFShimComm(PetscObject object)
{
  return MPI_Comm_c2f(PetscObjectComm(object));
}

int32_t DHIFShimRanks(PetscObject object)
{
  int ranks = 0;
  require(MPI_Comm_size(PetscObjectComm(object), &ranks), "MPI_Comm_size");
  return ranks;
}

/* A factored matrix is not indented with its PC, so its prefix alone must tell. Nor is the PC of a block or a level in
   PETSc 3.26. */
int32_t DHIFShimIsInner(PetscObject object)
{
  const char *prefix = object->prefix;
  if (!prefix || !prefix[0]) return 0;
  return object->tablevel > 0 || object->classid == MAT_CLASSID ||
         (object->classid == PC_CLASSID && (strstr(prefix, "sub_") || strstr(prefix, "mg_levels_")));
}

int DHIFShimVersion(PetscObject object, int64_t *version)
{
  *version = object->state;
  return 0;
}

int DHIFShimPrint(PetscObject object, const char *line)
{
  return PetscPrintf(PetscObjectComm(object), "%s\n", line);
}

MPI_Comm DHIFShimWorld(void)
{
  return PETSC_COMM_WORLD;
}

int DHIFShimSum(PetscObject object, double *values, int32_t count)
{
  require(MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, PetscObjectComm(object)), "MPI_Allreduce");
  return 0;
}

int DHIFShimMax(PetscObject object, int *value)
{
  require(MPI_Allreduce(MPI_IN_PLACE, value, 1, MPI_INT, MPI_MAX, PetscObjectComm(object)), "MPI_Allreduce");
  return 0;
}

int DHIFShimActAlike(Mat first, Mat second, int32_t *alike)
{
  Vec       x, y, z;
  PetscReal size, difference;
  PetscCall(MatCreateVecs(second, &x, &y));
  PetscCall(VecDuplicate(y, &z));
  PetscCall(VecSetRandom(x, NULL));
  PetscCall(MatMult(first, x, y));
  PetscCall(MatMult(second, x, z));
  PetscCall(VecAXPY(z, -1, y));
  PetscCall(VecNorm(z, NORM_INFINITY, &difference));
  PetscCall(MatNorm(second, NORM_INFINITY, &size));
  *alike = !(difference > 1e-13 * size); /* the setup names a NaN */
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  return VecDestroy(&z);
}

int DHIFShimShift(Mat matrix, double amount)
{
  return MatShift(matrix, amount);
}

typedef struct {
  void *data;
  void (*destroy)(void *);
} Attachment;

static PetscErrorCode destroy_attachment(void *context)
{
#if PETSC_VERSION_LT(3, 23, 0)
  Attachment *attachment = context;
#else
  Attachment *attachment = *(void **)context;
#endif
  attachment->destroy(attachment->data);
  return PetscFree(attachment);
}

int DHIFShimAttach(PetscObject object, const char *name, void *data, void (*destroy)(void *))
{
  PetscContainer container = NULL;
  if (data) {
    Attachment *attachment;
    PetscCall(PetscNew(&attachment));
    *attachment = (Attachment){data, destroy};
    PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
    PetscCall(PetscContainerSetPointer(container, attachment));
#if PETSC_VERSION_LT(3, 23, 0)
    PetscCall(PetscContainerSetUserDestroy(container, destroy_attachment));
#else
    PetscCall(PetscContainerSetCtxDestroy(container, (PetscCtxDestroyFn *)destroy_attachment));
#endif
  }
  PetscCall(PetscObjectCompose(object, name, (PetscObject)container));
  return PetscContainerDestroy(&container);
}

int DHIFShimAttached(PetscObject object, const char *name, void **data)
{
  PetscObject container;
  void       *attachment = NULL;
  PetscCall(PetscObjectQuery(object, name, &container));
  if (container) PetscCall(PetscContainerGetPointer((PetscContainer)container, &attachment));
  *data = attachment ? ((Attachment *)attachment)->data : NULL;
  return 0;
}

/* Registering a name again gives the same event, so none need be remembered across PetscFinalize(). */
int DHIFShimEventRegister(const char *name)
{
  PetscLogEvent event;
  return PetscLogEventRegister(name, PC_CLASSID, &event);
}

int DHIFShimEventBegin(const char *name)
{
  PetscLogEvent event;
  PetscCall(PetscLogEventRegister(name, PC_CLASSID, &event));
  PetscCall(PetscLogEventBegin(event, 0, 0, 0, 0));
  return 0;
}

int DHIFShimEventEnd(const char *name, double flops)
{
  PetscLogEvent event;
  PetscCall(DHIFShimFlops(flops));
  PetscCall(PetscLogEventRegister(name, PC_CLASSID, &event));
  PetscCall(PetscLogEventEnd(event, 0, 0, 0, 0));
  return 0;
}

/* Ours are real flops, and a complex PETSc counts each that it is given as four. */
int DHIFShimFlops(double flops)
{
  return PetscLogFlops(PetscDefined(USE_COMPLEX) ? flops / 4 : flops);
}

int DHIFShimTrapsOff(void)
{
  return PetscFPTrapPush(PETSC_FP_TRAP_OFF);
}

int DHIFShimViewLine(PetscViewer viewer, const char *line)
{
  PetscBool is_ascii;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &is_ascii));
  if (is_ascii) PetscCall(PetscViewerASCIIPrintf(viewer, "  %s\n", line));
  return 0;
}

int DHIFShimOption(void *items, const char *name, const char *help, const char *function, char *value, size_t size, int32_t *given)
{
  Items     PetscOptionsObject = items;
  PetscBool set                = PETSC_FALSE;
  char      current[PETSC_MAX_PATH_LEN];
  PetscCall(PetscStrncpy(current, value, sizeof current));
  value[0] = 0;
  PetscCall(PetscOptionsString(name, help, function, current, value, size, &set));
  *given = set;
  return 0;
}

int DHIFShimOptionsBlock(PetscObject object, int (*read)(PetscObject, void *))
{
  PetscOptionsBegin(PetscObjectComm(object), object->prefix, "DHIF options", "Mat");
  PetscCall(read(object, PetscOptionsObject));
  PetscOptionsEnd();
  return 0;
}

int DHIFShimFindOption(PetscObject object, const char *name, char *value, size_t size, int32_t *given)
{
  PetscBool set;
  value[0] = 0;
  PetscCall(PetscOptionsGetString(object->options, object->prefix, name, value, size, &set));
  *given = set;
  return 0;
}

int DHIFShimUnreadOptions(PetscObject object, void (*visit)(const char *name, void *context), void *context)
{
  PetscInt count;
  char   **names, **values;
  PetscCall(PetscOptionsLeftGet(object->options, &count, &names, &values));
  for (PetscInt i = 0; i < count; i++) visit(names[i], context);
  return PetscOptionsLeftRestore(object->options, &count, &names, &values);
}

int DHIFShimWarn(PetscObject object, const char *line)
{
  return PetscFPrintf(PetscObjectComm(object), PETSC_STDERR, "%s\n", line);
}
