/* A PC's table of operations, and the way into a PCSHELL. */
#include "shim.h"
#include <petsc/private/pcimpl.h>
#include <stdlib.h>

typedef PetscErrorCode (*Apply)(PC, Vec, Vec);

/* What a shell had before DHIF took it over. */
typedef struct {
  struct _PCOps original;
  int (*destroy)(PC);
} Takeover;

static const char takeover_name[] = "DHIFTakeover";

/* Functions of PETSc and of this library, which are the same for as long as the process lives. */
static PetscErrorCode (*create_plain_shell)(PC);
static PetscErrorCode (*set_plain_apply)(PC, Apply);
static int (*offer_to_shell)(PC, void *);

/* Gives a shell its own operations back. */
static PetscErrorCode hand_back(PC pc)
{
  Takeover *takeover;
  PetscCall(DHIFShimAttached((PetscObject)pc, takeover_name, (void **)&takeover));
  if (!takeover) return 0;
  PetscCall(takeover->destroy(pc));
  *pc->ops = takeover->original;
  DHIFShimPCOutdate(pc);
  return DHIFShimAttach((PetscObject)pc, takeover_name, NULL, NULL);
}

static PetscErrorCode destroy_shell(PC pc)
{
  PetscCall(hand_back(pc));
  return pc->ops->destroy(pc);
}

/* A KSP that takes no norms, or is given a zero right-hand side, would otherwise call a failed solve converged. */
static PetscErrorCode end_solve(PC pc, KSP ksp, Vec b, Vec x)
{
  PCFailedReason failure;
  (void)b, (void)x;
  DHIFShimNoteSolve(NULL);
  PetscCall(PCGetFailedReason(pc, &failure));
  if (failure) DHIFShimKSPSetReason(ksp, KSP_DIVERGED_PC_FAILED);
  return 0;
}

int DHIFShimPCInstall(PC pc, const DHIFShimPCOperations *operations)
{
  const int is_shell = pc->ops->destroy != NULL;
  if (is_shell) {
    Takeover *takeover = malloc(sizeof *takeover);
    PetscCheck(takeover, PETSC_COMM_SELF, PETSC_ERR_MEM, "Out of memory");
    *takeover = (Takeover){*pc->ops, operations->destroy};
    PetscCall(DHIFShimAttach((PetscObject)pc, takeover_name, takeover, free));
    PetscCall(PetscMemzero(pc->ops, sizeof *pc->ops));
  }
  pc->ops->setup               = operations->setup;
  pc->ops->apply               = operations->apply;
  pc->ops->applytranspose      = operations->apply_transpose;
  pc->ops->applysymmetricleft  = operations->apply_left;
  pc->ops->applysymmetricright = operations->apply_right;
  pc->ops->matapply            = operations->apply_block;
#if PETSC_VERSION_GE(3, 24, 0)
  pc->ops->matapplytranspose = operations->apply_block_transpose;
#endif
  pc->ops->setfromoptions      = (__typeof__(pc->ops->setfromoptions))operations->set_from_options;
  pc->ops->setuponblocks       = PCSetUp; /* so that a solve reads the failure of the present matrix */
  pc->ops->presolve            = operations->start_solve;
  pc->ops->postsolve           = end_solve;
  pc->ops->view                = operations->view;
  pc->ops->reset               = operations->reset;
  pc->ops->destroy             = is_shell ? destroy_shell : operations->destroy;
  DHIFShimPCOutdate(pc);
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", operations->set_coordinates));
  return 0;
}

/* Ours only notes what kind of KSP is calling. */
int DHIFShimPCHasForeignPreSolve(PC pc)
{
  return pc->ops->presolve && pc->ops->postsolve != end_solve;
}

int DHIFShimPCUninstall(PC pc)
{
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", NULL));
  return 0;
}

/* A shell with an apply of the program's is the program's, whatever the options say. */
static PetscErrorCode set_own_apply(PC pc, Apply apply)
{
  PetscCall(hand_back(pc));
  pc->ops->setfromoptions = NULL;
  return set_plain_apply(pc, apply);
}

static PetscErrorCode create_watched_shell(PC pc)
{
  PetscCall(create_plain_shell(pc));
  PetscCall(PetscObjectQueryFunction((PetscObject)pc, "PCShellSetApply_C", &set_plain_apply));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCShellSetApply_C", set_own_apply));
  pc->ops->setfromoptions = (__typeof__(pc->ops->setfromoptions))offer_to_shell;
  return 0;
}

int DHIFShimWatchShells(int (*offer)(PC, void *))
{
  PetscErrorCode (*create)(PC);
  PetscCall(PCInitializePackage());
  PetscCall(PetscFunctionListFind(PCList, PCSHELL, &create));
  /* The first one seen is PETSc's own. A second copy of this library must not make the two call each other. */
  if (!create_plain_shell) create_plain_shell = create;
  offer_to_shell = offer;
  return PCRegister(PCSHELL, create_watched_shell);
}

int DHIFShimPCSetFailure(PC pc, int32_t failure)
{
  const PCFailedReason reasons[] = {PC_NOERROR, PC_FACTOR_NUMERIC_ZEROPIVOT, PC_FACTOR_OUTMEMORY, PC_FACTOR_OTHER};
  pc->failedreason               = reasons[failure];
  return PCSetFailedReason(pc, reasons[failure]);
}

int32_t DHIFShimPCRaisesFailure(PC pc)
{
  return pc->erroriffailure;
}

void DHIFShimPCOutdate(PC pc)
{
  pc->setupcalled = PETSC_FALSE;
}

int DHIFShimPCFactor(PC pc, Mat *factor)
{
  *factor = NULL;
  if (!pc->ops->getfactoredmatrix) return 0;
  PetscCall(PCSetUp(pc));
  return PCFactorGetMatrix(pc, factor);
}
