/* Preloaded by `scripts/test-other-petsc mpich`. Debian's MPICH waits by polling UCX and never yields, so with more ranks
   than cores each message would take a time slice of the scheduler. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sched.h>

unsigned ucp_worker_progress(void *worker)
{
  static unsigned (*progress)(void *);
  if (!progress) progress = (unsigned (*)(void *))dlsym(RTLD_NEXT, "ucp_worker_progress");
  const unsigned events = progress(worker);
  if (events == 0) sched_yield();
  return events;
}
