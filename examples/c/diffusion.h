/* The operator −∇·(a∇u) + shift·u on a 3D grid of spacing 1, with no flow through the boundary. */
#pragma once
#include <petscdmda.h>

/* An n³ grid; -n and -da_grid_x/y/z change it. */
static PetscErrorCode create_grid(PetscInt n, DM *da)
{
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, n, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, NULL, da));
  PetscCall(DMSetFromOptions(*da));
  return DMSetUp(*da);
}

/* The coefficient a: a checkerboard of blocks of 7³ points, 1 and `contrast` in turn. */
static PetscReal conductivity(MatStencil at, PetscReal contrast)
{
  return (at.i / 7 + at.j / 7 + at.k / 7) % 2 ? contrast : 1;
}

/* The matrix keeps a reference to its grid, and DHIF finds it there. */
static PetscErrorCode create_diffusion(DM da, PetscReal contrast, PetscReal shift, Mat *A)
{
  DMDALocalInfo g;
  PetscCall(DMDAGetLocalInfo(da, &g));
  PetscCall(DMCreateMatrix(da, A));
  for (PetscInt k = g.zs; k < g.zs + g.zm; k++)
    for (PetscInt j = g.ys; j < g.ys + g.ym; j++)
      for (PetscInt i = g.xs; i < g.xs + g.xm; i++) {
        MatStencil  columns[7] = {{.i = i, .j = j, .k = k}};
        PetscScalar values[7]  = {shift};
        PetscInt    count      = 1;
        for (int side = 0; side < 6; side++) {
          PetscInt   axis = side / 2, step = side % 2 ? 1 : -1;
          MatStencil next = {.i = i + step * (axis == 0), .j = j + step * (axis == 1), .k = k + step * (axis == 2)};
          if (next.i < 0 || next.j < 0 || next.k < 0 || next.i == g.mx || next.j == g.my || next.k == g.mz) continue;
          PetscReal link = (conductivity(columns[0], contrast) + conductivity(next, contrast)) / 2;
          columns[count] = next;
          values[count++] = -link;
          values[0] += link;
        }
        PetscCall(MatSetValuesStencil(*A, 1, columns, count, columns, values, INSERT_VALUES));
      }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY);
}
