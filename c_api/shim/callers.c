/* Who has asked for an apply. PETSc tells neither a PC in KSPMatSolve() nor a factored matrix, so the constructors of
   `preonly`, `lu` and `cholesky` are wrapped, and the wrappers take notes. */
#include "shim.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include <string.h>

/* The PC of the outermost `preonly` that is solving, if there is one. The pointer is only compared. */
static _Thread_local PC      lone_pc;
static _Thread_local int32_t lone_caller;
/* The `lu` or `cholesky` that is being applied. */
static _Thread_local PC factor_pc;

/* PETSc's own constructors and operations, which are the same for as long as the process lives. */
static PetscErrorCode (*create_preonly)(KSP), (*create_lu)(PC), (*create_cholesky)(PC);
static struct _KSPOps preonly;
static struct _PCOps  lu, cholesky;

/* A SNES indents its KSP as a preconditioner does an inner one, but also gives it a pre-solve. SLEPc's is indented too. */
static int is_outermost(KSP ksp)
{
  const char  *prefix = ((PetscObject)ksp)->prefix;
  const size_t length = prefix ? strlen(prefix) : 0;
  return !((PetscObject)ksp)->tablevel || !length || ksp->presolve || (length >= 3 && !strcmp(prefix + length - 3, "st_"));
}

void DHIFShimNoteSolve(KSP ksp)
{
  const int is_lone = ksp && ((PetscObject)ksp)->type_name &&
                      (!strcmp(((PetscObject)ksp)->type_name, KSPPREONLY) || !strcmp(((PetscObject)ksp)->type_name, "none")) &&
                      is_outermost(ksp);
  lone_pc     = is_lone ? ksp->pc : NULL;
  lone_caller = is_lone && ((PetscObject)ksp)->tablevel && ksp->presolve ? DHIF_SHIM_NEWTON : DHIF_SHIM_PREONLY;
}

int32_t DHIFShimCaller(PetscObject owner)
{
  const PC pc = owner->classid == PC_CLASSID ? (PC)owner : factor_pc;
  if (!pc) return DHIF_SHIM_PROGRAM;
  return pc == lone_pc ? lone_caller : DHIF_SHIM_ITERATION;
}

static PetscErrorCode solve_vector(KSP ksp)
{
  DHIFShimNoteSolve(ksp);
  const PetscErrorCode code = preonly.solve(ksp);
  DHIFShimNoteSolve(NULL);
  return code;
}

static PetscErrorCode solve_block(KSP ksp, Mat B, Mat X)
{
  DHIFShimNoteSolve(ksp);
  const PetscErrorCode code = preonly.matsolve(ksp, B, X);
  DHIFShimNoteSolve(NULL);
  return code;
}

static PetscErrorCode create_watched_preonly(KSP ksp)
{
  PetscCall(create_preonly(ksp));
  preonly            = *ksp->ops;
  ksp->ops->solve    = solve_vector;
  ksp->ops->matsolve = solve_block;
  return 0;
}

#define WATCH(type, operation, Argument) \
  static PetscErrorCode type##_##operation(PC pc, Argument x, Argument y) \
  { \
    const PC outer            = factor_pc; \
    factor_pc                 = pc; \
    const PetscErrorCode code = type.operation(pc, x, y); \
    factor_pc                 = outer; \
    return code; \
  }

#define WATCH_TYPE(type) \
  WATCH(type, apply, Vec) \
  WATCH(type, applytranspose, Vec) \
  WATCH(type, matapply, Mat) \
  static PetscErrorCode create_watched_##type(PC pc) \
  { \
    PetscCall(create_##type(pc)); \
    type                    = *pc->ops; \
    pc->ops->apply          = type##_apply; \
    pc->ops->applytranspose = type##_applytranspose; \
    pc->ops->matapply       = type##_matapply; \
    return 0; \
  }

WATCH_TYPE(lu)
WATCH_TYPE(cholesky)

int DHIFShimWatchCallers(void)
{
  PetscCall(PCInitializePackage());
  PetscCall(KSPInitializePackage());
  /* The first ones seen are PETSc's own. A second copy of this library must not make the two call each other. */
  if (!create_preonly) {
    PetscCall(PetscFunctionListFind(PCList, PCLU, &create_lu));
    PetscCall(PetscFunctionListFind(PCList, PCCHOLESKY, &create_cholesky));
    PetscCall(PetscFunctionListFind(KSPList, KSPPREONLY, &create_preonly));
  }
  PetscCall(PCRegister(PCLU, create_watched_lu));
  PetscCall(PCRegister(PCCHOLESKY, create_watched_cholesky));
  PetscCall(KSPRegister("none", create_watched_preonly));
  return KSPRegister(KSPPREONLY, create_watched_preonly);
}
