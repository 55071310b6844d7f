/* What the drivers share: the clock, the memory, and the reading of a stored system. */
#pragma once
#include <petscmat.h>
#include <sys/resource.h>

/* The time, once every rank has come this far. */
static inline double now(void)
{
  MPI_Barrier(PETSC_COMM_WORLD);
  return MPI_Wtime();
}

/* The ranks' peak resident memory so far: their sum, or their maximum. */
static inline double peak_mb(MPI_Op over_ranks)
{
  struct rusage use;
  getrusage(RUSAGE_SELF, &use);
  double mb = use.ru_maxrss / 1024.0;
  MPI_Allreduce(MPI_IN_PLACE, &mb, 1, MPI_DOUBLE, over_ranks, PETSC_COMM_WORLD);
  return mb;
}

/* The file holds the matrix and the right-hand side b. x is made like b. */
static inline PetscErrorCode load_system(const char *file, Mat *A, Vec *b, Vec *x)
{
  PetscViewer in;
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file, FILE_MODE_READ, &in));
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetFromOptions(*A));
  PetscCall(MatLoad(*A, in));
  PetscCall(MatCreateVecs(*A, x, b));
  PetscCall(VecLoad(*b, in));
  return PetscViewerDestroy(&in);
}
