/* Counts what any solver sends, through MPI's profiling interface: this program's definitions of MPI's functions take
   the library's place, for PETSc, hypre, ScaLAPACK and DHIF alike. It solves one model problem, or with -f FILE a
   system of the corpus, and prints the busiest rank's messages and bytes for the setup and for one apply, and its
   messages per iteration of the solve.

   As in DHIF's report, a collective over P ranks counts as ⌈log₂ P⌉ messages of its buffer. */
#include "problems.h"
#include <petscksp.h>

typedef struct {
  double messages, bytes;
} Traffic;

static Traffic sent;

/* The persistent sends that exist, with what each start of one sends. */
static struct {
  MPI_Request request;
  double      bytes;
} *persistent;
static size_t persistents;

static double bytes_of(int count, MPI_Datatype type)
{
  int size = 0;
  if (count > 0 && type != MPI_DATATYPE_NULL) PMPI_Type_size(type, &size);
  return (double)count * size;
}

static int ranks_of(MPI_Comm comm)
{
  int ranks = 1;
  if (comm != MPI_COMM_NULL) PMPI_Comm_size(comm, &ranks);
  return ranks;
}

static void message(double bytes)
{
  sent.messages += 1;
  sent.bytes += bytes;
}

static void collective(MPI_Comm comm, double bytes)
{
  for (int reached = 1; reached < ranks_of(comm); reached *= 2) message(bytes);
}

/* A collective in which a rank passes on a part for each other rank. */
static void collective_of_parts(MPI_Comm comm, double part)
{
  collective(comm, 0);
  sent.bytes += (ranks_of(comm) - 1) * part;
}

static void start(int count, const MPI_Request requests[])
{
  for (int r = 0; r < count; r++)
    for (size_t at = 0; at < persistents; at++)
      if (persistent[at].request == requests[r]) message(persistent[at].bytes);
}

/* The parentheses around a name keep PETSc's counting macro away. */
#define COUNTED(name, parameters, arguments, counting) \
  int (name) parameters { const int code = P##name arguments; counting; return code; }
#define BLOCKING_SEND(name) COUNTED(name, (const void *a, int n, MPI_Datatype t, int to, int tag, MPI_Comm c), (a, n, t, to, tag, c), message(bytes_of(n, t)))
#define STARTED_SEND(name) \
  COUNTED(name, (const void *a, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request *r), (a, n, t, to, tag, c, r), message(bytes_of(n, t)))
#define REDUCTION(name) COUNTED(name, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op op, MPI_Comm c), (a, b, n, t, op, c), collective(c, bytes_of(n, t)))
#define AMONG_ALL(name) \
  COUNTED(name, (const void *a, int m, MPI_Datatype s, void *b, int n, MPI_Datatype t, MPI_Comm c), (a, m, s, b, n, t, c), collective_of_parts(c, bytes_of(n, t)))

BLOCKING_SEND(MPI_Send)
BLOCKING_SEND(MPI_Ssend)
BLOCKING_SEND(MPI_Rsend)
STARTED_SEND(MPI_Isend)
STARTED_SEND(MPI_Issend)
STARTED_SEND(MPI_Irsend)
REDUCTION(MPI_Allreduce)
REDUCTION(MPI_Scan)
REDUCTION(MPI_Exscan)
AMONG_ALL(MPI_Allgather)
AMONG_ALL(MPI_Alltoall)
COUNTED(MPI_Gather, (const void *a, int m, MPI_Datatype s, void *b, int n, MPI_Datatype t, int root, MPI_Comm c), (a, m, s, b, n, t, root, c), collective(c, bytes_of(m, s)))
COUNTED(MPI_Iallreduce, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op op, MPI_Comm c, MPI_Request *r), (a, b, n, t, op, c, r), collective(c, bytes_of(n, t)))
COUNTED(MPI_Reduce, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op op, int root, MPI_Comm c), (a, b, n, t, op, root, c), collective(c, bytes_of(n, t)))
COUNTED(MPI_Bcast, (void *a, int n, MPI_Datatype t, int root, MPI_Comm c), (a, n, t, root, c), collective(c, bytes_of(n, t)))
COUNTED(MPI_Allgatherv, (const void *a, int m, MPI_Datatype s, void *b, const int n[], const int at[], MPI_Datatype t, MPI_Comm c), (a, m, s, b, n, at, t, c), collective_of_parts(c, bytes_of(m, s)))
COUNTED(MPI_Gatherv, (const void *a, int m, MPI_Datatype s, void *b, const int n[], const int at[], MPI_Datatype t, int root, MPI_Comm c), (a, m, s, b, n, at, t, root, c), collective(c, bytes_of(m, s)))
COUNTED(MPI_Scatter, (const void *a, int m, MPI_Datatype s, void *b, int n, MPI_Datatype t, int root, MPI_Comm c), (a, m, s, b, n, t, root, c), collective(c, bytes_of(n, t)))
COUNTED(MPI_Scatterv, (const void *a, const int m[], const int at[], MPI_Datatype s, void *b, int n, MPI_Datatype t, int root, MPI_Comm c), (a, m, at, s, b, n, t, root, c), collective(c, bytes_of(n, t)))
COUNTED(MPI_Sendrecv, (const void *a, int m, MPI_Datatype s, int to, int tag, void *b, int n, MPI_Datatype t, int from, int wanted, MPI_Comm c, MPI_Status *status), (a, m, s, to, tag, b, n, t, from, wanted, c, status), message(bytes_of(m, s)))
COUNTED(MPI_Barrier, (MPI_Comm c), (c), collective(c, 0))
COUNTED(MPI_Ibarrier, (MPI_Comm c, MPI_Request *r), (c, r), collective(c, 0))
COUNTED(MPI_Comm_dup, (MPI_Comm c, MPI_Comm *made), (c, made), collective(c, 0))
COUNTED(MPI_Comm_split, (MPI_Comm c, int colour, int key, MPI_Comm *made), (c, colour, key, made), collective(c, 0))
COUNTED(MPI_Comm_create, (MPI_Comm c, MPI_Group g, MPI_Comm *made), (c, g, made), collective(c, 0))
COUNTED(MPI_Comm_create_group, (MPI_Comm c, MPI_Group g, int tag, MPI_Comm *made), (c, g, tag, made), collective(*made, 0))
COUNTED(MPI_Start, (MPI_Request *r), (r), start(1, r))
COUNTED(MPI_Startall, (int n, MPI_Request r[]), (n, r), start(n, r))

/* Open MPI's Fortran bindings, which MUMPS calls, do not go through the functions above. */
#ifdef OPEN_MPI
#define FORTRAN(name, parameters, arguments, counting) \
  void p##name parameters __attribute__((weak)); \
  void name parameters { p##name arguments; counting; }
#define FORTRAN_BYTES bytes_of(*n, MPI_Type_f2c(*t))
#define FORTRAN_SEND(name) FORTRAN(name, (void *a, MPI_Fint *n, MPI_Fint *t, void *to, void *tag, void *c, void *e), (a, n, t, to, tag, c, e), message(FORTRAN_BYTES))

FORTRAN_SEND(mpi_send_)
FORTRAN_SEND(mpi_ssend_)
FORTRAN(mpi_isend_, (void *a, MPI_Fint *n, MPI_Fint *t, void *to, void *tag, void *c, void *r, void *e), (a, n, t, to, tag, c, r, e), message(FORTRAN_BYTES))
FORTRAN(mpi_bcast_, (void *a, MPI_Fint *n, MPI_Fint *t, void *root, MPI_Fint *c, void *e), (a, n, t, root, c, e), collective(MPI_Comm_f2c(*c), FORTRAN_BYTES))
FORTRAN(mpi_allreduce_, (void *a, void *b, MPI_Fint *n, MPI_Fint *t, void *op, MPI_Fint *c, void *e), (a, b, n, t, op, c, e), collective(MPI_Comm_f2c(*c), FORTRAN_BYTES))
FORTRAN(mpi_reduce_, (void *a, void *b, MPI_Fint *n, MPI_Fint *t, void *op, void *root, MPI_Fint *c, void *e), (a, b, n, t, op, root, c, e), collective(MPI_Comm_f2c(*c), FORTRAN_BYTES))
#endif

int (MPI_Send_init)(const void *a, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request *r)
{
  const int code = PMPI_Send_init(a, n, t, to, tag, c, r);
  if (!(persistent = realloc(persistent, (persistents + 1) * sizeof *persistent))) return MPI_ERR_NO_MEM;
  persistent[persistents].request = *r;
  persistent[persistents++].bytes = bytes_of(n, t);
  return code;
}

int (MPI_Request_free)(MPI_Request *r)
{
  for (size_t at = persistents; at-- > 0;)
    if (persistent[at].request == *r) persistent[at] = persistent[--persistents];
  return PMPI_Request_free(r);
}

/* The most that a rank has sent since the last call. */
static Traffic take_busiest(void)
{
  Traffic busiest;
  PMPI_Allreduce(&sent, &busiest, 2, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD);
  sent = (Traffic){0, 0};
  return busiest;
}

int main(int argc, char **argv)
{
  Problem            p = {0};
  char               file[PETSC_MAX_PATH_LEN] = "";
  Mat                A;
  KSP                ksp;
  PC                 pc;
  Vec                f, u, r;
  PetscInt           its;
  PetscReal          residual, length;
  KSPConvergedReason reason;
  PetscCall(PetscInitialize(&argc, &argv, NULL, PROBLEM_HELP));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-f", file, sizeof file, NULL));
  if (file[0]) {
    PetscCall(load_system(file, &A, &f, &u));
  } else {
    PetscCall(create_problem(&p, &A));
    PetscCall(MatCreateVecs(A, &u, &f));
    PetscCall(fill_rhs(&p, A, 0, f));
  }
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 1000));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPGetPC(ksp, &pc));

  const double began = now();
  take_busiest();
  PetscCall(KSPSetUp(ksp));
  const Traffic setup = take_busiest();
  const double  ready = MPI_Wtime();
  PetscCall(KSPSolve(ksp, f, u));
  const Traffic solve = take_busiest();
  const double  ended = now();
  PetscCall(KSPGetIterationNumber(ksp, &its));
  PetscCall(KSPGetConvergedReason(ksp, &reason));

  PetscCall(VecDuplicate(f, &r));
  PetscCall(MatResidual(A, f, u, r));
  PetscCall(VecNorm(r, NORM_2, &residual));
  PetscCall(VecNorm(f, NORM_2, &length));
  take_busiest();
  PetscCall(PCApply(pc, f, u));
  const Traffic apply = take_busiest();
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT its=%" PetscInt_FMT " residual=%.2e solve=%.6f total=%.6f setup_messages=%.0f setup_bytes_sent=%.0f apply_messages=%.0f apply_bytes_sent=%.0f iteration_messages=%.1f\n", its, (double)(residual / length), ended - ready, ended - began,
                        setup.messages, setup.bytes, apply.messages, apply.bytes, solve.messages / PetscMax(its, 1)));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&r));
  PetscCall(DMDestroy(&p.da));
  PetscCall(PetscFinalize());
  return reason > 0 ? 0 : 1;
}
