/* The model problems, on a 3D DMDA. Fields and right-hand sides are functions of the grid index, so they
   are the same on any rank count. */
#pragma once
#include "driver.h"
#include <petscdmda.h>
#include <stdint.h>

#define PROBLEM_HELP \
  "-problem constant|random|checker|strata|neumann|helmholtz|convection|elasticity\n" \
  "-n N (or -da_grid_x/y/z)  -seed S  -spacing H (default 1/n; the paper's tables come out with 1)\n" \
  "-contrast C  -wavelengths W  -peclet P  -nu NU  -field FILE (raw float64 kx,ky,kz, x fastest)\n"

typedef enum { CONSTANT, RANDOM, CHECKER, STRATA, NEUMANN, HELMHOLTZ, CONVECTION, ELASTICITY, FIELD } Kind;
static const char *const kinds[] = {"constant", "random", "checker", "strata", "neumann", "helmholtz", "convection", "elasticity", "field"};

typedef struct {
  Kind      kind;
  DM        da;
  PetscInt  n[3], seed;
  PetscReal contrast, wavelengths, peclet, nu, spacing;
  double   *a; /* nodal conductivity, whole grid; three of them for FIELD */
} Problem;

static double uniform(uint64_t key, uint64_t stream)
{
  uint64_t z = (key + 1) * 0x9e3779b97f4a7c15ull + stream * 0xd1b54a32d192ed03ull;
  z          = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ull;
  z          = (z ^ (z >> 27)) * 0x94d049bb133111ebull;
  return (double)((z ^ (z >> 31)) >> 11) / 9007199254740992.0;
}

static size_t node(const Problem *p, const PetscInt c[3])
{
  size_t id = 0;
  for (int d = 2; d >= 0; d--) id = id * p->n[d] + (size_t)((c[d] % p->n[d] + p->n[d]) % p->n[d]);
  return id;
}

/* Uniform noise blurred by a periodic Gaussian of the given width along each axis. */
static PetscErrorCode blurred_noise(Problem *p, const double width[3])
{
  size_t  total = (size_t)p->n[0] * p->n[1] * p->n[2];
  double *next;
  PetscCall(PetscMalloc1(total, &p->a));
  PetscCall(PetscMalloc1(total, &next));
  for (size_t i = 0; i < total; i++) p->a[i] = uniform(i, p->seed);
  for (int d = 0; d < 3; d++) {
    int    reach = (int)(4 * width[d]);
    double weight[65], sum = 0;
    for (int s = -reach; s <= reach; s++) sum += weight[s + reach] = exp(-0.5 * s * s / (width[d] * width[d]));
    for (size_t i = 0; i < total; i++) {
      PetscInt c[3] = {i % p->n[0], i / p->n[0] % p->n[1], i / p->n[0] / p->n[1]};
      next[i]       = 0;
      c[d] -= reach;
      for (int s = 0; s <= 2 * reach; s++, c[d]++) next[i] += weight[s] / sum * p->a[node(p, c)];
    }
    PetscCall(PetscArraycpy(p->a, next, total));
  }
  return PetscFree(next);
}

static PetscErrorCode make_field(Problem *p, const char *file)
{
  size_t total = (size_t)p->n[0] * p->n[1] * p->n[2];
  if (p->kind == RANDOM || p->kind == NEUMANN) {
    PetscCall(blurred_noise(p, (double[]){1, 1, 1}));
    for (size_t i = 0; i < total; i++) p->a[i] = p->a[i] > 0.5 ? 0.1 * p->contrast : 0.1;
  } else if (p->kind == STRATA) { /* log-normal, two standard deviations either way span the contrast squared */
    double variance = 0;
    PetscCall(blurred_noise(p, (double[]){4, 2, 0.3}));
    for (size_t i = 0; i < total; i++) variance += PetscSqr(p->a[i] - 0.5) / total;
    for (size_t i = 0; i < total; i++) p->a[i] = pow(p->contrast, 0.5 * (p->a[i] - 0.5) / sqrt(variance));
  } else if (p->kind == FIELD) {
    FILE *f = fopen(file, "rb");
    PetscCall(PetscMalloc1(3 * total, &p->a));
    PetscCheck(f && fread(p->a, 8, 3 * total, f) == 3 * total, PETSC_COMM_SELF, PETSC_ERR_FILE_READ, "-field %s does not hold 3 x %zu float64 values", file, total);
    fclose(f);
  }
  return 0;
}

/* The coefficient on the link from node c to its neighbour one step up axis d. */
static double link_weight(const Problem *p, const PetscInt c[3], int d)
{
  PetscInt up[3] = {c[0], c[1], c[2]};
  up[d]++;
  if (p->kind == CHECKER) {
    PetscInt parity = 0;
    for (int e = 0; e < 3; e++) parity += ((c[e] + p->n[e]) % p->n[e]) / 7;
    return parity % 2 ? 0.1 : 0.1 * p->contrast;
  }
  if (!p->a) return 1;
  const double *a = p->a + (p->kind == FIELD ? (size_t)d * p->n[0] * p->n[1] * p->n[2] : 0);
  double        l = a[node(p, c)], r = a[node(p, up)];
  if (p->kind == RANDOM || p->kind == NEUMANN) return (l + r) / 2;
  return 2 * l * r / (l + r) * (p->kind == STRATA ? (double[]){1, 4, 100}[d] : 1); /* flat reservoir cells */
}

static PetscErrorCode assemble_scalar(const Problem *p, const DMDALocalInfo *g, Mat A)
{
  double inv_h2 = PetscSqr(p->spacing > 0 ? 1 / p->spacing : (double)p->n[0]), shift = p->kind <= CHECKER ? 0.1 : 0;
  if (p->kind == HELMHOLTZ) shift = -PetscSqr(2 * PETSC_PI * p->wavelengths);
  for (PetscInt k = g->zs; k < g->zs + g->zm; k++)
    for (PetscInt j = g->ys; j < g->ys + g->ym; j++)
      for (PetscInt i = g->xs; i < g->xs + g->xm; i++) {
        MatStencil  col[7] = {{.i = i, .j = j, .k = k}};
        PetscScalar v[7]   = {shift};
        PetscInt    count  = 1;
        double      x = (i + 0.5) / p->n[0] - 0.5, y = (j + 0.5) / p->n[1] - 0.5, wind[3] = {-2 * y, 2 * x, 0.3};
        for (int d = 0; d < 3; d++)
          for (int s = -1; s <= 1; s += 2) {
            PetscInt other[3] = {i, j, k}, low[3] = {i, j, k};
            other[d] += s;
            low[d] += s < 0 ? -1 : 0;
            double w = link_weight(p, low, d) * inv_h2;
            if (p->kind == CONVECTION) w += p->peclet * p->n[0] * PetscMax(0, -s * wind[d]);
            if (p->kind <= CHECKER || (other[d] >= 0 && other[d] < p->n[d])) {
              col[count] = (MatStencil){.i = other[0], .j = other[1], .k = other[2]};
              v[count++] = -w;
              v[0] += w;
            } else if (p->kind == HELMHOLTZ || p->kind == CONVECTION || (p->kind != NEUMANN && d == 0 && s < 0)) v[0] += w; /* Dirichlet */
          }
        PetscCall(MatSetValuesStencil(A, 1, col, count, col, v, ADD_VALUES));
      }
  return 0;
}

/* Trilinear hexahedra with one-point quadrature on the volumetric term, clamped on the plane x = -h. */
static PetscErrorCode assemble_elasticity(const Problem *p, const DMDALocalInfo *g, Mat A)
{
  double      mu = 1, lambda = 2 * p->nu / (1 - 2 * p->nu);
  PetscScalar K[24][24] = {{0}};
  for (int q = 0; q < 9; q++) {
    double grad[8][3];
    for (int a = 0; a < 8; a++)
      for (int d = 0; d < 3; d++) {
        grad[a][d] = a >> d & 1 ? 1 : -1;
        for (int e = 0; e < 3; e++)
          if (e != d && q == 8) grad[a][d] *= 0.5;
          else if (e != d) grad[a][d] *= 0.5 + ((a ^ q) >> e & 1 ? -0.5 : 0.5) / sqrt(3);
      }
    for (int r = 0; r < 24; r++)
      for (int c = 0; c < 24; c++) {
        const double *u = grad[r / 3], *w = grad[c / 3];
        if (q == 8) K[r][c] += lambda * u[r % 3] * w[c % 3];
        else K[r][c] += mu / 8 * (u[c % 3] * w[r % 3] + (r % 3 == c % 3) * (u[0] * w[0] + u[1] * w[1] + u[2] * w[2]));
      }
  }
  for (PetscInt k = g->zs; k < PetscMin(g->zs + g->zm, p->n[2] - 1); k++)
    for (PetscInt j = g->ys; j < PetscMin(g->ys + g->ym, p->n[1] - 1); j++)
      for (PetscInt i = g->xs ? g->xs : -1; i < PetscMin(g->xs + g->xm, p->n[0] - 1); i++) {
        MatStencil  dof[24];
        PetscInt    kept[24], count = 0;
        PetscScalar v[24 * 24];
        for (int r = 0; r < 24; r++) {
          dof[count] = (MatStencil){.i = i + (r / 3 & 1), .j = j + (r / 6 & 1), .k = k + r / 12, .c = r % 3};
          if (dof[count].i >= 0) kept[count++] = r;
        }
        for (PetscInt e = 0; e < count * count; e++) v[e] = K[kept[e / count]][kept[e % count]];
        PetscCall(MatSetValuesStencil(A, count, dof, count, dof, v, ADD_VALUES));
      }
  return 0;
}

/* The right-hand side number `which`: uniform noise in the range of A. */
static PetscErrorCode fill_rhs(const Problem *p, Mat A, PetscInt which, Vec f)
{
  DMDALocalInfo g;
  MatNullSpace  null;
  PetscScalar  *v, *at;
  PetscCall(DMDAGetLocalInfo(p->da, &g));
  PetscCall(VecGetArray(f, &v));
  at = v;
  for (PetscInt k = g.zs; k < g.zs + g.zm; k++)
    for (PetscInt j = g.ys; j < g.ys + g.ym; j++)
      for (PetscInt i = g.xs; i < g.xs + g.xm; i++)
        for (PetscInt c = 0; c < g.dof; c++) *at++ = uniform(node(p, (PetscInt[]){i, j, k}) * g.dof + c, 1000 + which) - 0.5;
  PetscCall(VecRestoreArray(f, &v));
  PetscCall(MatGetNullSpace(A, &null));
  if (null) PetscCall(MatNullSpaceRemove(null, f));
  return 0;
}

/* The null space of the Neumann problem, and the rigid modes of the solid. */
static PetscErrorCode attach_modes(const Problem *p, Mat A)
{
  MatNullSpace modes = NULL;
  if (p->kind == NEUMANN) {
    PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &modes));
    PetscCall(MatSetNullSpace(A, modes));
  } else if (p->kind == ELASTICITY) {
    Vec xyz;
    PetscCall(DMDASetUniformCoordinates(p->da, 0, p->n[0] - 1, 0, p->n[1] - 1, 0, p->n[2] - 1));
    PetscCall(DMGetCoordinates(p->da, &xyz));
    PetscCall(MatNullSpaceCreateRigidBody(xyz, &modes));
    PetscCall(MatSetNearNullSpace(A, modes));
  }
  return MatNullSpaceDestroy(&modes);
}

/* Assembles the problem that the command line names. The caller destroys A and p->da. */
static PetscErrorCode create_problem(Problem *p, Mat *A)
{
  PetscInt  kind = CONSTANT, n = 32;
  PetscBool from_file;
  char      file[PETSC_MAX_PATH_LEN] = "";
  *p = (Problem){.seed = 1, .contrast = 1e4, .wavelengths = 3, .peclet = 1000, .nu = 0.3};
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-problem", kinds, FIELD, &kind, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-field", file, sizeof file, &from_file));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &p->seed, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-contrast", &p->contrast, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-wavelengths", &p->wavelengths, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-peclet", &p->peclet, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-nu", &p->nu, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-spacing", &p->spacing, NULL));
  p->kind = from_file ? FIELD : (Kind)kind;

  DMDALocalInfo  g;
  DMBoundaryType side  = p->kind <= CHECKER ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE;
  PetscBool      solid = (PetscBool)(p->kind == ELASTICITY);
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, side, side, side, solid ? DMDA_STENCIL_BOX : DMDA_STENCIL_STAR, n, n, n, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, solid ? 3 : 1, 1, NULL, NULL, NULL, &p->da));
  PetscCall(DMSetFromOptions(p->da));
  PetscCall(DMSetUp(p->da));
  PetscCall(DMDAGetLocalInfo(p->da, &g));
  p->n[0] = g.mx, p->n[1] = g.my, p->n[2] = g.mz;
  PetscCall(make_field(p, file));
  PetscCall(DMCreateMatrix(p->da, A));
  PetscCall(solid ? assemble_elasticity(p, &g, *A) : assemble_scalar(p, &g, *A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree(p->a));
  return attach_modes(p, *A);
}
