#include "elements.h"
#include "problem.h"

static int power(int base, int exponent)
{
  return exponent ? base * power(base, exponent - 1) : 1;
}

/* Adds the terms of one Gauss point, whose bits give its corner, to a cell's matrix. */
static void add_point(const Elements *e, int point, const double centre[3], double matrix[])
{
  const int    dimensions = e->dimensions, corners = 1 << dimensions, components = e->is_solid ? dimensions : 1;
  const double direction[3] = {0.88, 0.48, 0}, lambda = 1.5;
  const double weight = e->coefficient ? e->coefficient(centre) : 1, oblique = e->oblique ? e->oblique(centre) : 0;
  double       gradients[8][3], along[8] = {0};
  for (int a = 0; a < corners; a++)
    for (int d = 0; d < dimensions; d++) {
      gradients[a][d] = a >> d & 1 ? 1 : -1;
      for (int other = 0; other < dimensions; other++)
        if (other != d) gradients[a][d] *= 0.5 + ((a ^ point) >> other & 1 ? -0.5 : 0.5) / sqrt(3);
      along[a] += direction[d] * gradients[a][d];
    }
  for (int row = 0; row < corners * components; row++)
    for (int column = 0; column < corners * components; column++) {
      const int     a = row / components, i = row % components, b = column / components, j = column % components;
      const double *g = gradients[a], *h = gradients[b];
      double        term = e->is_solid ? lambda * (g[i] * h[j]) + g[j] * h[i] : 0;
      for (int d = 0; d < dimensions && i == j; d++) term += g[d] * h[d];
      matrix[row * corners * components + column] += weight * term + oblique * (along[a] * along[b]);
    }
}

PetscErrorCode assemble_elements(MPI_Comm comm, const Elements *e, Mat *A)
{
  const int dimensions = e->dimensions, corners = 1 << dimensions, components = e->is_solid ? dimensions : 1;
  const int side = e->cells + 1, longest = components * power(3, dimensions);
  PetscInt  nodes = power(side, dimensions), own = PETSC_DECIDE, first, end;
  PetscCall(PetscSplitOwnership(comm, &own, &nodes));
  PetscCall(MatCreate(comm, A));
  PetscCall(MatSetSizes(*A, components * own, components * own, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(*A, e->hides_blocks ? 1 : components));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocation(*A, longest, NULL));
  PetscCall(MatMPIAIJSetPreallocation(*A, longest, NULL, longest, NULL));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (int cell = 0; cell < power(e->cells, dimensions); cell++) {
    double   centre[3] = {0}, matrix[24 * 24] = {0};
    PetscInt rows[24], columns[24];
    for (int d = 0; d < dimensions; d++) centre[d] = (cell / power(e->cells, d) % e->cells + 0.5) / e->cells;
    for (int k = 0; k < corners * components; k++) {
      PetscInt node = 0;
      for (int d = 0; d < dimensions; d++) node += (cell / power(e->cells, d) % e->cells + (k / components >> d & 1)) * power(side, d);
      columns[k] = node % side == 0 && !e->is_free ? -1 : node * components + k % components;
      rows[k]    = first <= columns[k] && columns[k] < end ? columns[k] : -1;
    }
    for (int point = 0; point < corners; point++) add_point(e, point, centre, matrix);
    PetscCall(MatSetValues(*A, corners * components, rows, corners * components, columns, matrix, ADD_VALUES));
  }
  for (PetscInt row = first; row < end; row++)
    if (row / components % side == 0 && !e->is_free) PetscCall(MatSetValue(*A, row, row, 1, ADD_VALUES));
  return assemble(*A);
}

PetscErrorCode give_nodes(const Elements *e, Mat A, PC pc)
{
  const int  components = e->is_solid ? e->dimensions : 1, side = e->cells + 1;
  PetscInt   first, end;
  PetscReal *points;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  first /= components, end /= components;
  PetscCall(PetscMalloc1(e->dimensions * (end - first) + 1, &points));
  for (PetscInt node = first; node < end; node++)
    for (int d = 0; d < e->dimensions; d++) points[e->dimensions * (node - first) + d] = node / power(side, d) % side;
  PetscCall(PCSetCoordinates(pc, e->dimensions, end - first, points));
  return PetscFree(points);
}
