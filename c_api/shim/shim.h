/* What Rust cannot reach by itself: PETSc's macros, its private structures, and all that changes between its versions.
   Only handles and fixed-width types cross here. Each function returns a PETSc error code. */
#ifndef DHIF_SHIM_H
#define DHIF_SHIM_H

#include <petscdmda.h>
#include <petscdmplex.h>
#include <petscdmstag.h>
#include <petscksp.h>
#include <stdint.h>

/* objects.c */

/* The running PETSc's version and sizes, beside those of the headers. It calls only what every version has. */
int DHIFShimCheckRuntime(void);
int DHIFShimError(const char *function, int code, int is_new, const char *message);
int DHIFShimInfo(PetscObject object, const char *message);
/* The Fortran handle of the object's communicator. */
int32_t DHIFShimComm(PetscObject object);
int32_t DHIFShimRanks(PetscObject object);
/* Whether a PC or a factored matrix lies inside another solver, under a prefix that others like it may have too. */
int32_t DHIFShimIsInner(PetscObject object);
/* A count that grows whenever the object changes. */
int DHIFShimVersion(PetscObject object, int64_t *version);
/* Prints a line on the first rank. */
int DHIFShimPrint(PetscObject object, const char *line);
MPI_Comm DHIFShimWorld(void);
/* A dense matrix of zeros with the shape and type of `block`, and its own distance between columns. */
int DHIFShimBlockLike(Mat block, PetscInt stride, Mat *like);
/* Whether two matrices give one product with a random vector, to rounding. */
int DHIFShimActAlike(Mat first, Mat second, int32_t *alike);
/* MatShift() by a real number, whatever the scalars are. */
int DHIFShimShift(Mat matrix, double amount);
int DHIFShimSum(PetscObject object, double *values, int32_t count);
int DHIFShimMax(PetscObject object, int *value);
/* Hangs data on an object, or with NULL takes it off. `destroy` runs then, or when the object dies. */
int DHIFShimAttach(PetscObject object, const char *name, void *data, void (*destroy)(void *));
int DHIFShimAttached(PetscObject object, const char *name, void **data);
int DHIFShimEventRegister(const char *name);
int DHIFShimEventBegin(const char *name);
int DHIFShimEventEnd(const char *name, double flops);
int DHIFShimFlops(double flops);
int DHIFShimTrapsOff(void);
/* Prints a line if the viewer is ASCII. */
int DHIFShimViewLine(PetscViewer viewer, const char *line);
/* Within an options block: `value` holds the current one, and gets the database's if `given`. */
int DHIFShimOption(void *items, const char *name, const char *help, const char *function, char *value, size_t size, int32_t *given);
/* Calls `read` within an options block for the object's prefix. */
int DHIFShimOptionsBlock(PetscObject object, int (*read)(PetscObject, void *));
/* The value, possibly empty, of an option with the object's prefix; `given` is 0 if it is absent. */
int DHIFShimFindOption(PetscObject object, const char *name, char *value, size_t size, int32_t *given);
/* Calls `visit` with the name, without its dash, of each option in the object's database that nothing has read. */
int DHIFShimUnreadOptions(PetscObject object, void (*visit)(const char *name, void *context), void *context);
/* Prints a line to the first rank's standard error. Not collective. */
int DHIFShimWarn(PetscObject object, const char *line);

/* loading.c */

/* Before PetscInitialize(): has it load the library at `path`, beside any that the user names. */
int DHIFShimLoadAtStart(const char *path);

/* callers.c */

/* Who has asked for an apply: a Krylov method or an outer solver, which checks the result; the program, by MatSolve(); the
   outermost `preonly`; or that of a SNES. */
#define DHIF_SHIM_ITERATION 0
#define DHIF_SHIM_PROGRAM   1
#define DHIF_SHIM_PREONLY   2
#define DHIF_SHIM_NEWTON    3

/* From now on each new `preonly`, `lu` and `cholesky` takes the notes that DHIFShimCaller() reads. */
int DHIFShimWatchCallers(void);
/* Notes that a KSP starts a solve, or with NULL that it has ended. */
void DHIFShimNoteSolve(KSP ksp);
/* For a PC or a factored matrix that is being applied. */
int32_t DHIFShimCaller(PetscObject owner);

/* formats.c */

/* Collective. */
int DHIFShimCopyToAIJ(Mat matrix, Mat *aij);
/* Replaces the lower triangle by the mirror image of the upper, conjugated if `original` is declared Hermitian. Collective. */
int DHIFShimMirrorUpper(Mat aij, Mat original);
/* A copy that also stores a zero at each of `count` positions, as row and column, where it has no entry. Collective. */
int DHIFShimWithZeros(Mat aij, int64_t count, const uint64_t *positions, Mat *wider);

/* blocks.c */

/* The matrix under a MatCreateTranspose(), or NULL for any other. Collective. */
int DHIFShimTransposed(Mat matrix, Mat *inner);
/* A reference to the right-hand sides B, or to their transpose, as a dense matrix other than the solutions X. Collective. */
int DHIFShimDenseSides(Mat B, int32_t is_transposed, Mat X, Mat *dense);
/* The inverse's entries at `count` positions, as row and column, by a solve for each column. Collective. */
int DHIFShimSolveForEntries(Mat factor, int64_t count, const uint64_t *positions, double *values);

/* pc.c */

typedef struct {
  int (*setup)(PC);
  int (*apply)(PC, Vec, Vec);
  int (*apply_transpose)(PC, Vec, Vec);
  int (*apply_left)(PC, Vec, Vec);
  int (*apply_right)(PC, Vec, Vec);
  int (*apply_block)(PC, Mat, Mat);
  int (*apply_block_transpose)(PC, Mat, Mat);
  int (*start_solve)(PC, KSP, Vec, Vec);
  int (*set_from_options)(PC, void *);
  int (*set_coordinates)(PC, PetscInt, PetscInt, double *);
  int (*view)(PC, PetscViewer);
  int (*reset)(PC);
  int (*destroy)(PC);
} DHIFShimPCOperations;

/* Gives a PC these operations. A shell's own come back when it is destroyed, or when the program gives it an apply. */
int DHIFShimPCInstall(PC pc, const DHIFShimPCOperations *operations);
int DHIFShimPCUninstall(PC pc);
int DHIFShimPCHasForeignPreSolve(PC pc);
/* From now on each new PCSHELL calls `offer` from PCSetFromOptions(), until it has an apply. */
int DHIFShimWatchShells(int (*offer)(PC, void *));
/* 0 clears the failure; 1 is a bad pivot, 2 lack of memory, and 3 anything else. */
int DHIFShimPCSetFailure(PC pc, int32_t failure);
int32_t DHIFShimPCRaisesFailure(PC pc);
/* Makes the next PCSetUp() run. */
void DHIFShimPCOutdate(PC pc);
/* The factored matrix, or NULL if the PC's type has none. */
int DHIFShimPCFactor(PC pc, Mat *factor);

/* factor.c */

typedef struct {
  int (*create)(Mat);
  /* Takes the rows of the Schur complement, and gives their number on all ranks. */
  int (*set_interface)(Mat, IS, int64_t *);
  /* The flag is 1 for Cholesky. */
  int (*analyse)(Mat, int32_t);
  /* The shift is 0 for none, 2 to make the matrix positive definite, and else 1. Then comes its amount. */
  int (*factor)(Mat, Mat, int32_t, double);
  int (*solve)(Mat, Vec, Vec);
  int (*solve_transpose)(Mat, Vec, Vec);
  int (*solve_block)(Mat, Mat, Mat);
  int (*solve_block_transpose)(Mat, Mat, Mat);
  /* The right-hand sides are the rows. */
  int (*solve_rows)(Mat, Mat, Mat);
  int (*solve_forward)(Mat, Vec, Vec);
  int (*solve_backward)(Mat, Vec, Vec);
  /* The negative, zero and positive eigenvalues. */
  int (*inertia)(Mat, int64_t *);
  /* This rank's entries and bytes. */
  int (*size)(Mat, double *);
  int (*view)(Mat, PetscViewer);
  /* For one of MUMPS's arrays, and a number in it. */
  int (*set_control)(Mat, int32_t, int64_t, double);
  int (*get_figure)(Mat, int32_t, int64_t, double *);
  /* Overwrites an AIJ matrix's entries with the inverse's, or with 1 its transpose's. */
  int (*inverse_entries)(Mat, Mat, int32_t);
} DHIFShimFactorOperations;

/* `operations` must outlive PETSc. */
int DHIFShimRegisterFactor(const DHIFShimFactorOperations *operations);
void DHIFShimFactorSetFailure(Mat factor, int32_t failed);
int32_t DHIFShimMatRaisesFailure(Mat matrix);
/* The Schur complement, made ready for new entries, or NULL if the factored matrix has none. */
int DHIFShimFactorResetSchur(Mat factor, int32_t is_hermitian, Mat *schur);

/* mumps.c */

/* Has the MatMumps functions call these operations, or with NULL no longer. */
int DHIFShimComposeMumps(Mat factor, const DHIFShimFactorOperations *operations);

/* ksp.c */

/* What a program has set on a KSP. Each `int32_t` is a flag. */
typedef struct {
  double  relative, absolute, divergence;
  int64_t first_tested, most_iterations;
  /* The default test is on, and has norms to test. */
  int32_t tests_norms;
  /* The tolerances refer to the first residual, or to the smaller of it and the right-hand side. */
  int32_t refers_to_residual, refers_to_smaller;
  /* Reaching `most_iterations` is convergence. */
  int32_t limit_converges;
  /* The program has given a test, and the solve is of one vector. */
  int32_t has_own_test;
  int32_t is_transposed;
} DHIFShimKSPSettings;

/* Registers a type that gives both KSPSolve() and KSPMatSolve() to `solve`, whose last argument is 1 for the first. */
int DHIFShimRegisterKSP(int (*solve)(KSP, Mat, Mat, int32_t));
int DHIFShimKSPGetSettings(KSP ksp, DHIFShimKSPSettings *settings);
/* On this rank. */
int32_t DHIFShimKSPHasFailedPC(KSP ksp);
/* Sets the count and the residual norm, and runs the monitors on one column. */
int DHIFShimKSPIteration(KSP ksp, int64_t iteration, double norm, Mat B, Mat X, int64_t column, int32_t is_vector);
/* Runs the program's convergence test on that iteration. */
int DHIFShimKSPOwnTest(KSP ksp, int32_t *reason);
/* Sets the reason and the last norm, and gives a failure of the PC to all ranks. */
int DHIFShimKSPEnd(KSP ksp, int32_t reason, double norm);
void DHIFShimKSPSetReason(KSP ksp, int32_t reason);

#endif
