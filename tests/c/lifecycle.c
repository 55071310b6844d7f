/* PCs come and go, live side by side, and are reset, without a leak or a stray operation. */
#include "support/solver.h"
#if defined(__GLIBC__)
  #include <malloc.h>
#endif

/* MPI's profiling interface counts the communicators that anyone in the process makes and frees. */
static int live_communicators;

static int counted(int code, const MPI_Comm *made)
{
  live_communicators += *made != MPI_COMM_NULL;
  return code;
}

int MPI_Comm_dup(MPI_Comm comm, MPI_Comm *made)
{
  return counted(PMPI_Comm_dup(comm, made), made);
}

int MPI_Comm_split(MPI_Comm comm, int colour, int key, MPI_Comm *made)
{
  return counted(PMPI_Comm_split(comm, colour, key, made), made);
}

int MPI_Comm_split_type(MPI_Comm comm, int type, int key, MPI_Info info, MPI_Comm *made)
{
  return counted(PMPI_Comm_split_type(comm, type, key, info, made), made);
}

int MPI_Comm_create(MPI_Comm comm, MPI_Group group, MPI_Comm *made)
{
  return counted(PMPI_Comm_create(comm, group, made), made);
}

int MPI_Comm_create_group(MPI_Comm comm, MPI_Group group, int tag, MPI_Comm *made)
{
  return counted(PMPI_Comm_create_group(comm, group, tag, made), made);
}

int MPI_Comm_free(MPI_Comm *comm)
{
  live_communicators--;
  return PMPI_Comm_free(comm);
}

/* The bytes that malloc has handed out, or else the resident size. */
static PetscErrorCode memory_in_use(PetscLogDouble *bytes)
{
#if defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 33)
  struct mallinfo2 heap = mallinfo2();
  *bytes                = (double)(heap.uordblks + heap.hblkhd);
  return PETSC_SUCCESS;
#else
  return PetscMemoryGetCurrentUsage(bytes);
#endif
}

/* Most cycles take the default path; the others bring in groups, threads, and a setup that fails. */
static PetscErrorCode cycle(Mat A, Vec b, Vec x, int number)
{
  KSP                ksp;
  KSPConvergedReason reason;
  const char        *prefix = number % 25 == 1   ? "groups_"
                              : number % 25 == 2 ? "threads_"
                              : number % 25 == 3 ? "fails_"
                                                 : NULL;
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)A), &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, prefix));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPSetFromOptions(ksp));
  if (!error_of(KSPSetUp(ksp))) PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  expect((reason > 0) == (number % 25 != 3), "cycle %d ended as %s", number, KSPConvergedReasons[reason]);
  return KSPDestroy(&ksp);
}

static PetscErrorCode cycles(Case *c)
{
  const int      warm_up = 250, count = 5000;
  Problem        p = grid_problem(c, DOMINANT, 6, 6, 0);
  Mat            A;
  Vec            b, x;
  PetscLogDouble before        = 0, after;
  int            communicators = 0;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(random_vector(A, 0, &b));
  PetscCall(VecDuplicate(b, &x));
  PetscCall(use_options("-pc_type dhif -pc_dhif_leaf_size 4"
                        " -prefix_push groups_ -pc_type dhif -pc_dhif_leaf_size 4 -pc_dhif_group_rows 2 -prefix_pop"
                        " -prefix_push threads_ -pc_type dhif -pc_dhif_leaf_size 4 -pc_dhif_threads 2 -prefix_pop"
                        " -fails_pc_type dhif -fails_pc_dhif_max_memory_mb 1e-6"));
  for (int number = 0; number < warm_up + count; number++) {
    if (number == warm_up) {
      PetscCall(memory_in_use(&before));
      communicators = live_communicators;
    }
    PetscCall(cycle(A, b, x, number));
  }
  PetscCall(memory_in_use(&after));
  expect(after - before < 24.0 * count, "memory grew by %.0f bytes a cycle",
         (after - before) / count); /* under one malloc */
  expect(live_communicators == communicators, "%d communicators leaked", live_communicators - communicators);
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  return MatDestroy(&A);
}

/* Two PCs on all the ranks, one on every other rank, and one on each rank alone. */
static PetscErrorCode side_by_side(Case *c)
{
  static const Kind kinds[] = {DOMINANT, NONSYMMETRIC, INDEFINITE, DEFINITE};
  MPI_Comm          comms[] = {c->comm, c->comm, MPI_COMM_NULL, PETSC_COMM_SELF};
  Mat               A[4];
  KSP               ksp[4];
  PC                pc[4];
  PetscCallMPI(MPI_Comm_split(c->comm, c->rank % 2, -c->rank, &comms[2]));
  for (int i = 0; i < 4; i++) {
    Problem p = grid_problem(c, kinds[i], 6 + i, 6, 5);
    PetscCall(assemble_on_dmda(comms[i], &p, &A[i]));
    PetscCall(create_solver(A[i], &ksp[i], &pc[i], "-pc_dhif_tol 0 -pc_dhif_leaf_size 8"));
    PetscCall(KSPSetUp(ksp[i]));
  }
  for (int gone = 0; gone < 4; gone++) {
    for (int i = 3; i >= gone; i--) PetscCall(expect_inverse_of(A[i], pc[i]));
    PetscCall(KSPDestroy(&ksp[gone]));
    PetscCall(MatDestroy(&A[gone]));
  }
  PetscCallMPI(MPI_Comm_free(&comms[2]));
  return PETSC_SUCCESS;
}

/* The options outlive a reset; the tree and the coordinates do not. */
static PetscErrorCode reset(Case *c)
{
  Problem problems[] = {grid_problem(c, DOMINANT, 7, 6, 5), grid_problem(c, NONSYMMETRIC, 19, 13, 0),
                        grid_problem(c, SADDLE, 30, 0, 0)};
  KSP     ksp        = NULL;
  PC      pc         = NULL;
  for (int i = 0; i < LENGTH(problems); i++) {
    Mat A;
    PetscCall(i == 2 ? assemble_on_dmda(c->comm, &problems[i], &A)
                     : assemble_plain(c->comm, &problems[i], SHUFFLED, &A));
    if (i == 0) PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0 -pc_dhif_leaf_size 8"));
    if (i == 0) PetscCall(give_coordinates(&problems[i], A, pc));
    PetscCall(PCSetOperators(pc, A, A));
    PetscCall(expect_inverse_of(A, pc));
    PetscCall(PCReset(pc));
    PetscCall(MatDestroy(&A));
  }
  return KSPDestroy(&ksp);
}

static PetscErrorCode change_of_type(Case *c)
{
  Problem p = grid_problem(c, DOMINANT, 7, 6, 5);
  Mat     A;
  KSP     ksp;
  PC      pc;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0"));
  PetscCall(expect_solution(ksp, 1));
  PetscCall(PCSetType(pc, PCJACOBI));
  PetscCall(expect_solution(ksp, 200));
  PetscCall(PCSetFromOptions(pc));
  PetscCall(expect_solution(ksp, 1));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

/* A short way through every path, to be run under -fp_trap, -malloc_debug or valgrind. */
static PetscErrorCode tour(Case *c)
{
  static const struct {
    Kind        kind;
    bool        on_dmda;
    const char *options;
  } paths[] = {
    {DOMINANT, true, "-pc_dhif_estimate_error"}, {DOMINANT, true, "-pc_dhif_compression id -pc_dhif_tol 1e-2"},
    {DOMINANT, true, "-pc_dhif_threads 2"},      {DOMINANT, true, "-pc_dhif_group_rows 4"},
    {DOMINANT, false, "-pc_type shell"},         {DEFINITE, true, "-pc_dhif_tol 1e-9"},
    {NEUMANN, true, "-ksp_rtol 1e-9"},           {NONSYMMETRIC, false, ""},
    {INDEFINITE, true, "-pc_dhif_group_rows 4"}, {SADDLE, true, ""},
  };
  for (int i = 0; i < LENGTH(paths); i++) {
    Problem p = grid_problem(c, paths[i].kind, 7, 6, 5);
    Mat     A;
    KSP     ksp;
    p.masked = p.kind == NEUMANN;
    if (p.kind == DOMINANT) p.dirichlet = DIRICHLET_ROWS;
    PetscCall(paths[i].on_dmda ? assemble_on_dmda(c->comm, &p, &A)
                               : assemble_plain(c->comm, &p, SHUFFLED | EMPTY_RANK, &A));
    PetscCall(create_solver(A, &ksp, NULL, "-pc_dhif_leaf_size 8 %s", paths[i].options));
    PetscCall(expect_small_residual(ksp, 40));
    PetscCall(MatScale(A, 2));
    PetscCall(expect_small_residual(ksp, 40));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(MatDestroy(&A));
  }
  return PETSC_SUCCESS;
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"cycles", cycles, 1, ALL_RANKS},    {"side_by_side", side_by_side, 2, ALL_RANKS},
    {"reset", reset, 3, ROTATING_RANKS}, {"change_of_type", change_of_type, 2, ROTATING_RANKS},
    {"tour", tour, 2, ROTATING_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
