/* A Matérn random field in 3D: a sample, the variances, and the log-determinant that a likelihood needs.

   The solution of (κ² − Δ)x = white noise has the Matérn covariance exp(−κr)/(8πκ), and the precision
   Q = (κ² − Δ)². With Q ≈ R Rᵀ, R⁻ᵀz is a sample, and diag(Q⁻¹) holds the variances, which rise
   towards the reflecting walls.

       mpiexec -n 2 ./matern -o field.txt && python3 ../python/plot_field.py field.txt field.png */
#include "diffusion.h"
#include <dhif.h>

static const char help[] = "-n N (grid side, 32)  -kappa K (0.3)  -o FILE (the middle slice)  -pc_dhif_tol T (1e-4)\n";

/* Standard normal entries, by Box and Muller's formula. */
static PetscErrorCode white_noise(Vec z)
{
  PetscRandom  random;
  PetscScalar *entries;
  PetscInt     count;
  PetscCall(PetscRandomCreate(PETSC_COMM_WORLD, &random));
  PetscCall(PetscRandomSetFromOptions(random));
  PetscCall(VecGetLocalSize(z, &count));
  PetscCall(VecGetArray(z, &entries));
  for (PetscInt i = 0; i < count; i++) {
    PetscReal u, v;
    PetscCall(PetscRandomGetValueReal(random, &u));
    PetscCall(PetscRandomGetValueReal(random, &v));
    entries[i] = sqrt(-2 * log(1 - u)) * cos(2 * PETSC_PI * v);
  }
  PetscCall(VecRestoreArray(z, &entries));
  return PetscRandomDestroy(&random);
}

/* Q's eigenvectors are products of cosines, which gives log det Q and the mean variance exactly. */
static void exact_answers(const DMDALocalInfo *g, PetscReal kappa, PetscReal *log_determinant, PetscReal *mean_variance)
{
  *log_determinant = *mean_variance = 0;
  for (PetscInt k = 0; k < g->mz; k++)
    for (PetscInt j = 0; j < g->my; j++)
      for (PetscInt i = 0; i < g->mx; i++) {
        PetscReal root = kappa * kappa + 6 - 2 * (cos(PETSC_PI * i / g->mx) + cos(PETSC_PI * j / g->my) + cos(PETSC_PI * k / g->mz));
        *log_determinant += 2 * log(root);
        *mean_variance += 1 / (root * root * g->mx * g->my * g->mz);
      }
}

/* One line `i j sample variance` for each point of the middle plane. */
static PetscErrorCode write_slice(const char *path, const DMDALocalInfo *g, Vec sample, Vec variances)
{
  FILE          *file;
  PetscScalar ***x, ***v;
  PetscInt       k = g->mz / 2;
  PetscCall(PetscFOpen(PETSC_COMM_WORLD, path, "w", &file));
  PetscCall(DMDAVecGetArrayRead(g->da, sample, &x));
  PetscCall(DMDAVecGetArrayRead(g->da, variances, &v));
  if (g->zs <= k && k < g->zs + g->zm)
    for (PetscInt j = g->ys; j < g->ys + g->ym; j++)
      for (PetscInt i = g->xs; i < g->xs + g->xm; i++) PetscCall(PetscSynchronizedFPrintf(PETSC_COMM_WORLD, file, "%d %d %e %e\n", (int)i, (int)j, x[k][j][i], v[k][j][i]));
  PetscCall(PetscSynchronizedFlush(PETSC_COMM_WORLD, file));
  PetscCall(DMDAVecRestoreArrayRead(g->da, sample, &x));
  PetscCall(DMDAVecRestoreArrayRead(g->da, variances, &v));
  return PetscFClose(PETSC_COMM_WORLD, file);
}

int main(int argc, char **argv)
{
  char          path[PETSC_MAX_PATH_LEN] = "field.txt";
  PetscReal     kappa = 0.3, log_determinant, sign, mean_variance, exact_log_determinant, exact_variance, energy, noise_energy;
  DMDALocalInfo g;
  DM            da;
  Mat           A, Q;
  Vec           z, sample, variances;
  PC            pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-kappa", &kappa, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-o", path, sizeof path, NULL));
  PetscCall(create_grid(32, &da));
  PetscCall(DMDAGetLocalInfo(da, &g));
  PetscCall(create_diffusion(da, 1, kappa * kappa, &A));
  PetscCall(MatMatMult(A, A, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &Q));
  PetscCall(DMCreateGlobalVector(da, &z));
  PetscCall(DMCreateGlobalVector(da, &sample));
  PetscCall(DMCreateGlobalVector(da, &variances));
  PetscCall(white_noise(z));

  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetOperators(pc, Q, Q));
  PetscCall(PCSetDM(pc, da));
  PetscCall(PCSetType(pc, PCDHIF));
  PetscCall(PCDHIFSetTolerance(pc, 1e-4)); /* the default is for preconditioning, and too loose here */
  PetscCall(PCSetFromOptions(pc));
  PetscCall(PCSetUp(pc));
  PetscCall(PCApplySymmetricRight(pc, z, sample));
  PetscCall(PCDHIFGetInverseDiagonal(pc, variances));
  PetscCall(PCDHIFGetLogDeterminant(pc, &log_determinant, &sign));
  PetscCall(write_slice(path, &g, sample, variances));

  exact_answers(&g, kappa, &exact_log_determinant, &exact_variance);
  PetscCall(VecMean(variances, &mean_variance));
  PetscCall(VecDot(z, z, &noise_energy));
  PetscCall(MatMult(A, sample, z));
  PetscCall(VecDot(z, z, &energy)); /* xᵀQx, which is zᵀz for an exact sample */
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "log det Q      %.6e, exactly %.6e\n", log_determinant, exact_log_determinant));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "mean variance  %.6e, exactly %.6e\n", mean_variance, exact_variance));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "x'Qx           %.6e, exactly %.6e\n", energy, noise_energy));

  PetscCall(PCDestroy(&pc));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&sample));
  PetscCall(VecDestroy(&variances));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&Q));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return fabs(log_determinant / exact_log_determinant - 1) < 1e-4 && fabs(mean_variance / exact_variance - 1) < 1e-2 && fabs(energy / noise_energy - 1) < 1e-3 ? 0 : 1;
}
