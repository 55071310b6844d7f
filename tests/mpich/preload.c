/* Preloaded by `scripts/test-other-petsc mpich`, so that Debian's MPICH can run the tests on few cores. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sched.h>
#include <unistd.h>

/* MPICH waits by polling UCX and never yields, so with more ranks than cores each message would take a time slice. */
unsigned ucp_worker_progress(void *worker)
{
  static unsigned (*progress)(void *);
  if (!progress) progress = (unsigned (*)(void *))dlsym(RTLD_NEXT, "ucp_worker_progress");
  const unsigned events = progress(worker);
  if (events == 0) sched_yield();
  return events;
}

/* At an abort of PETSc's the launcher drops the output that it has not yet read. MPICH's communicators are integers. */
int MPI_Abort(int comm, int code)
{
  usleep(500000);
  return ((int (*)(int, int))dlsym(RTLD_NEXT, "MPI_Abort"))(comm, code);
}
