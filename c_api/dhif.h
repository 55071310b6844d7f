/* DHIF: a PETSc preconditioner, the distributed-memory hierarchical interpolative factorization.

   A program needs this header only to set options in code, or to ask for more than solves. Every function is collective
   on the PC, and takes a PC of type PCDHIF or a PCSHELL that runs DHIF. On any other PC a setter does nothing, and a
   getter is an error. A changed option takes effect at the next PCSetUp(), even if the matrix is the same. */
#ifndef DHIF_H
#define DHIF_H

#include <petscksp.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PCDHIF        "dhif"      /* the PCType */
#define KSPDHIFBLOCK  "dhifblock" /* a KSPType whose KSPMatSolve() iterates on all columns at once */
#define MATSOLVERDHIF "dhif"      /* the MatSolverType for PCLU and PCCHOLESKY */

typedef enum {
  PC_DHIF_COMPRESSION_AUTO,   /* energy where it applies, else scaled */
  PC_DHIF_COMPRESSION_ENERGY, /* for diagonally dominant definite matrices, at a loose tolerance */
  PC_DHIF_COMPRESSION_SCALED, /* for any matrix and tolerance */
  PC_DHIF_COMPRESSION_ID,     /* the paper's interpolative decomposition */
  PC_DHIF_COMPRESSION_BLR     /* low-rank tiles in the multifrontal factorization, for any matrix */
} PCDHIFCompression;

typedef enum {
  PC_DHIF_PRECISION_AUTO, /* single where that costs no accuracy */
  PC_DHIF_PRECISION_SINGLE,
  PC_DHIF_PRECISION_DOUBLE
} PCDHIFPrecision;

typedef enum {
  PC_DHIF_FACTOR_AUTO, /* Cholesky if the matrix allows it, else LU */
  PC_DHIF_FACTOR_CHOLESKY,
  PC_DHIF_FACTOR_LU
} PCDHIFFactor;

typedef enum {
  PC_DHIF_SMOOTHER_AUTO, /* the one that suits the matrix, if DHIF chooses the tolerance and the compression; else none */
  PC_DHIF_SMOOTHER_NONE,
  PC_DHIF_SMOOTHER_CHEBYSHEV, /* for a symmetric matrix; the same on any number of ranks and threads */
  PC_DHIF_SMOOTHER_SOR        /* a Gauss-Seidel sweep each way, within each thread's rows */
} PCDHIFSmoother;

/* Registers the three types above, after PetscInitialize(). Linking with the shared library, or -dll_append, does it too. */
PetscErrorCode PCDHIFRegister(void);

/* Makes a PCSHELL run DHIF. */
PetscErrorCode PCShellSetDHIF(PC pc);

/* -pc_dhif_tol: the compression's tolerance, at least 0, which is exact. PETSC_DECIDE leaves it to DHIF.
   Until it is set, the getter gives the last setup's choice, or PETSC_DECIDE before one. */
PetscErrorCode PCDHIFSetTolerance(PC pc, PetscReal tolerance);
PetscErrorCode PCDHIFGetTolerance(PC pc, PetscReal *tolerance);

/* -pc_dhif_compression */
PetscErrorCode PCDHIFSetCompression(PC pc, PCDHIFCompression compression);
PetscErrorCode PCDHIFGetCompression(PC pc, PCDHIFCompression *compression);

/* -pc_dhif_precision: of the stored factors. */
PetscErrorCode PCDHIFSetPrecision(PC pc, PCDHIFPrecision precision);
PetscErrorCode PCDHIFGetPrecision(PC pc, PCDHIFPrecision *precision);

/* -pc_dhif_factor */
PetscErrorCode PCDHIFSetFactor(PC pc, PCDHIFFactor factor);
PetscErrorCode PCDHIFGetFactor(PC pc, PCDHIFFactor *factor);

/* -pc_dhif_smoother */
PetscErrorCode PCDHIFSetSmoother(PC pc, PCDHIFSmoother smoother);
PetscErrorCode PCDHIFGetSmoother(PC pc, PCDHIFSmoother *smoother);

/* -pc_dhif_leaf_size: the grid points in a leaf of the tree. PETSC_DECIDE acts as for the tolerance. */
PetscErrorCode PCDHIFSetLeafSize(PC pc, PetscInt points);
PetscErrorCode PCDHIFGetLeafSize(PC pc, PetscInt *points);

/* -pc_dhif_solves: how many solves a setup will serve. With more, DHIF spends more on the setup. */
PetscErrorCode PCDHIFSetSolves(PC pc, PetscInt solves);
PetscErrorCode PCDHIFGetSolves(PC pc, PetscInt *solves);

/* -pc_dhif_threads: on each rank. */
PetscErrorCode PCDHIFSetThreads(PC pc, PetscInt threads);
PetscErrorCode PCDHIFGetThreads(PC pc, PetscInt *threads);

/* -pc_dhif_group_rows: the size from which a front is spread over its cell's ranks. */
PetscErrorCode PCDHIFSetGroupRows(PC pc, PetscInt rows);
PetscErrorCode PCDHIFGetGroupRows(PC pc, PetscInt *rows);

/* -pc_dhif_max_memory_mb: on each rank. PETSC_DECIDE, the default, is the rank's share of the machine. */
PetscErrorCode PCDHIFSetMaxMemory(PC pc, PetscReal megabytes);
PetscErrorCode PCDHIFGetMaxMemory(PC pc, PetscReal *megabytes);

/* -pc_dhif_estimate_error: measure |x - inv(F) A x| / |x| for a random x after each setup. */
PetscErrorCode PCDHIFSetEstimateError(PC pc, PetscBool estimate);
PetscErrorCode PCDHIFGetEstimateError(PC pc, PetscBool *estimate);

/* -pc_dhif_accept_inconsistent: a direct solve with a singular matrix drops the part of the right-hand side that is
   outside the range, and does not refuse it. */
PetscErrorCode PCDHIFSetAcceptInconsistent(PC pc, PetscBool accept);
PetscErrorCode PCDHIFGetAcceptInconsistent(PC pc, PetscBool *accept);

/* -pc_dhif_report: the file that gets a JSON report after each setup, or NULL for none.
   The getter's string is the PC's, and lasts until the next call of either function. */
PetscErrorCode PCDHIFSetReport(PC pc, const char path[]);
PetscErrorCode PCDHIFGetReport(PC pc, const char *path[]);

/* These three set the PC up if need be, and also take a PCLU or PCCHOLESKY that uses MATSOLVERDHIF.
   They describe the factorization F, which is the matrix only to within the tolerance. A singular matrix is an error.
   If no tolerance is given, they first factor the matrix again at 1e-2 or tighter, and so does every later setup. */

/* log |det F|, and the determinant's sign as 1 or -1. Either pointer may be NULL.
   For a complex matrix that is not Hermitian, `sign` must be NULL. */
PetscErrorCode PCDHIFGetLogDeterminant(PC pc, PetscReal *log_abs, PetscReal *sign);

/* log det F = log_abs + i angle, with the angle in (-pi, pi], for any matrix. Either pointer may be NULL.
   The angle of a complex matrix that is not definite needs the exact factorization.
   If no tolerance is given, the matrix is factored again that way. */
PetscErrorCode PCDHIFGetComplexLogDeterminant(PC pc, PetscReal *log_abs, PetscReal *angle);

/* The diagonal of inv(F), in a vector that is laid out as the matrix's rows are. */
PetscErrorCode PCDHIFGetInverseDiagonal(PC pc, Vec diagonal);

/* These two take the same PCs, and describe the matrix itself. Unless the PC's factors are exact and in double precision,
   each call factors the matrix once more. */

/* Overwrites each stored entry of an assembled AIJ matrix with that of the inverse. Entries within the matrix's own
   pattern come from the factors that exist. Others cost another factorization. A singular matrix is an error. */
PetscErrorCode PCDHIFGetInverseEntries(PC pc, Mat entries);

/* An orthonormal basis of the null space, with at most 1000 vectors. The caller destroys it. */
PetscErrorCode PCDHIFCreateNullSpace(PC pc, MatNullSpace *space);

#ifdef __cplusplus
}
#endif

#endif
