/* The functions of PETSc's interface to MUMPS, on a factored matrix of DHIF's. */
#include "shim.h"

static const DHIFShimFactorOperations *rust;

/* As in mumps.rs. */
enum { ICNTL, CNTL, INFO, INFOG, RINFO, RINFOG };

#define SETTER(array, Value) \
  static PetscErrorCode set_##array(Mat factor, PetscInt number, Value value) \
  { \
    return rust->set_control(factor, array, number, (double)value); \
  }

#define GETTER(array, Value) \
  static PetscErrorCode get_##array(Mat factor, PetscInt number, Value *value) \
  { \
    double found; \
    PetscCall(rust->get_figure(factor, array, number, &found)); \
    *value = (Value)found; \
    return 0; \
  }

SETTER(ICNTL, PetscInt)
SETTER(CNTL, PetscReal)
GETTER(ICNTL, PetscInt)
GETTER(CNTL, PetscReal)
GETTER(INFO, PetscInt)
GETTER(INFOG, PetscInt)
GETTER(RINFO, PetscReal)
GETTER(RINFOG, PetscReal)

static PetscErrorCode get_inverse_transpose(Mat factor, Mat transposed)
{
  return rust->inverse_entries(factor, transposed, 1);
}

static PetscErrorCode get_inverse(Mat factor, Mat entries)
{
  Mat inner;
  PetscCall(DHIFShimTransposed(entries, &inner));
  return rust->inverse_entries(factor, inner ? inner : entries, inner != NULL);
}

int DHIFShimComposeMumps(Mat factor, const DHIFShimFactorOperations *operations)
{
  if (operations) rust = operations;
#define COMPOSE(name, function) PetscCall(PetscObjectComposeFunction((PetscObject)factor, "MatMumps" name "_C", (operations ? function : NULL)))
  COMPOSE("SetIcntl", set_ICNTL);
  COMPOSE("SetCntl", set_CNTL);
  COMPOSE("GetIcntl", get_ICNTL);
  COMPOSE("GetCntl", get_CNTL);
  COMPOSE("GetInfo", get_INFO);
  COMPOSE("GetInfog", get_INFOG);
  COMPOSE("GetRinfo", get_RINFO);
  COMPOSE("GetRinfog", get_RINFOG);
  COMPOSE("GetInverse", get_inverse);
  COMPOSE("GetInverseTranspose", get_inverse_transpose);
  return 0;
}
