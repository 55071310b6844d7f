/* MPI and the system fail under DHIF. This program's own definitions of their functions take the libraries' place. */
#define _GNU_SOURCE
#include "support/solver.h"
#include <dlfcn.h>
#include <errno.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The function of MPI that is to fail on this rank, when the library calls it. */
static char failing[64];
static bool refuses_memory;
static int  communicators, remaps;

static bool is_in_dhif(void *address)
{
  Dl_info info;
  return dladdr(address, &info) && strstr(info.dli_fname, "libdhif");
}

#define DHIF_CALLS is_in_dhif(__builtin_return_address(0))
/* The parentheses around a name keep PETSc's counting macro away. */
#define FAULTY(name, parameters, arguments) \
  int (name) parameters { return !strcmp(failing, #name) && DHIF_CALLS ? MPI_ERR_INTERN : P##name arguments; }

FAULTY(MPI_Irecv, (void *a, int n, MPI_Datatype t, int from, int tag, MPI_Comm c, MPI_Request *r), (a, n, t, from, tag, c, r))
FAULTY(MPI_Isend, (const void *a, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request *r), (a, n, t, to, tag, c, r))
FAULTY(MPI_Waitall, (int n, MPI_Request r[], MPI_Status *s), (n, r, s))
FAULTY(MPI_Allreduce, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op op, MPI_Comm c), (a, b, n, t, op, c))
FAULTY(MPI_Iallreduce, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op op, MPI_Comm c, MPI_Request *r), (a, b, n, t, op, c, r))
FAULTY(MPI_Issend, (const void *a, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request *r), (a, n, t, to, tag, c, r))
FAULTY(MPI_Scan, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op op, MPI_Comm c), (a, b, n, t, op, c))

int MPI_Comm_dup(MPI_Comm comm, MPI_Comm *copy)
{
  communicators += DHIF_CALLS;
  return PMPI_Comm_dup(comm, copy);
}

/* BLACS checks no codes, so it gets a true error: a rank that does not exist. */
int (MPI_Bcast)(void *data, int count, MPI_Datatype type, int root, MPI_Comm comm)
{
  Dl_info    info;
  const bool fails = !strcmp(failing, "BLACS") && dladdr(__builtin_return_address(0), &info) && strstr(info.dli_fname, "scalapack");
  if (fails) fprintf(stderr, "BLACS gets an error\n");
#if defined(MPICH_NUMVERSION) && MPICH_NUMVERSION < 40100000
  if (fails) fprintf(stderr, "MPI_Comm_create hands on no error handler\n");
#endif
  const int code = PMPI_Bcast(data, count, type, fails ? 1000 : root, comm);
  if (fails) fprintf(stderr, "BLACS goes on\n");
  return code;
}

void *mmap64(void *at, size_t bytes, int access, int kind, int file, off64_t offset)
{
  if (refuses_memory && DHIF_CALLS) return errno = ENOMEM, MAP_FAILED;
  return (void *)syscall(SYS_mmap, at, bytes, access, kind, file, offset);
}
void *mmap(void *, size_t, int, int, int, off_t) __attribute__((alias("mmap64")));

/* The hook of UCX before 1.15 has no argument for a target. It must still hear of the pages that move. */
void *mremap(void *at, size_t bytes, size_t new_bytes, int kind, ...)
{
  remaps += DHIF_CALLS;
  expect(!(kind & MREMAP_FIXED), "a move to a fixed address went through libc");
  return (void *)syscall(SYS_mremap, at, bytes, new_bytes, kind, NULL);
}

/* -fail names the function, and with -in_apply the setup is spared. The program must not reach its end. */
static PetscErrorCode mpi_error(Case *c)
{
  Problem   p = grid_problem(c, DOMINANT, 9, 8, 7);
  Mat       A;
  KSP       ksp;
  PetscBool in_apply;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, NULL, "-ksp_type preonly -pc_dhif_tol 0"));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-in_apply", &in_apply));
  if (in_apply) PetscCall(KSPSetUp(ksp));
  if (c->rank == c->ranks - 1) PetscCall(PetscOptionsGetString(NULL, NULL, "-fail", failing, sizeof failing, NULL));
  PetscCall(expect_solution(ksp, 1));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode refused_memory(Case *c)
{
  Problem        p = grid_problem(c, DOMINANT, 14, 13, 12);
  Mat            A;
  KSP            ksp;
  PC             pc;
  PCFailedReason reason;
  PetscReal      logarithm;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, &pc, "-pc_dhif_tol 0 -pc_dhif_threads %d", 1 + (int)c->seed % 2));
  refuses_memory = c->rank == c->ranks - 1;
  PetscCall(KSPSetUp(ksp));
  refuses_memory = false;
  PetscCall(PCGetFailedReason(pc, &reason));
  expect(reason == PC_FACTOR_OUTMEMORY, "the setup ended as %s", PCFailedReasons[reason]);
  expect_error(PCDHIFGetLogDeterminant(pc, &logarithm, NULL), "the system has no memory");
  PetscCall(MatScale(A, 2));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(expect_solution(ksp, 1));
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode hooked_mremap(Case *c)
{
  Problem p = grid_problem(c, DOMINANT, 24, 24, 24);
  Mat     A;
  KSP     ksp;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, NULL, "-pc_dhif_tol 1e-4"));
  PetscCall(expect_solution(ksp, 10));
  expect(remaps > 0, "the hook heard of no move");
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

static PetscErrorCode blocks_take_no_communicator(Case *c)
{
  Problem p = grid_problem(c, DOMINANT, 9, 8, 7);
  Mat     A;
  KSP     ksp;
  PetscCall(assemble_on_dmda(c->comm, &p, &A));
  PetscCall(create_solver(A, &ksp, NULL, "-pc_type bjacobi -pc_bjacobi_blocks 12 -sub_pc_type dhif"));
  PetscCall(expect_solution(ksp, 200));
  expect(communicators == 0, "the blocks took %d communicators", communicators);
  PetscCall(KSPDestroy(&ksp));
  PetscCall(create_solver(A, &ksp, NULL, "%s", ""));
  PetscCall(KSPSetUp(ksp));
  expect(communicators == 1, "a PC on all ranks took %d communicators", communicators);
  PetscCall(KSPDestroy(&ksp));
  return MatDestroy(&A);
}

int main(int argc, char **argv)
{
  static const Check checks[] = {
    {"mpi_error", mpi_error, 1, ALL_RANKS},
    {"refused_memory", refused_memory, 4, ROTATING_RANKS},
    {"hooked_mremap", hooked_mremap, 1, ALL_RANKS},
    {"blocks_take_no_communicator", blocks_take_no_communicator, 1, ALL_RANKS},
  };
  return run_checks(argc, argv, checks, LENGTH(checks));
}
