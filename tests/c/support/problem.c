#include "problem.h"
#include <petscdmda.h>

#define LONGEST_ROW 512
#define MOST_RANKS 64

/* The name under which a matrix carries the natural numbers of its local rows. */
static const char NATURAL_ROWS[] = "natural rows";

typedef enum { COEFFICIENT, LINK, DIRECTION, SIGN, FIXED, MASKED, OWNERSHIP, ORDER } Stream;

static double noise(const Problem *p, Stream stream, PetscInt first, PetscInt second)
{
  return uniform(1000 + 8 * p->seed + stream, (uint64_t)first << 32 | (uint64_t)second);
}

static PetscInt point_count(const Problem *p)
{
  return p->points[0] * p->points[1] * p->points[2];
}

static PetscInt coordinate(const Problem *p, PetscInt row, int axis)
{
  PetscInt point = row / p->components;
  for (int d = 0; d < axis; d++) point /= p->points[d];
  return point % p->points[axis];
}

Problem grid_problem(const Case *c, Kind kind, PetscInt nx, PetscInt ny, PetscInt nz)
{
  return (Problem){
    .seed          = c->seed,
    .kind          = kind,
    .dimensions    = 1 + (ny > 0) + (nz > 0),
    .points        = {nx, PetscMax(ny, 1), PetscMax(nz, 1)},
    .components    = kind == SADDLE ? 2 : 1,
    .stencil_width = 1,
    .contrast      = kind == INDEFINITE || kind == SADDLE ? 1 : 100,
  };
}

Problem random_problem(Case *c, Kind kind, PetscInt rows)
{
  static const int dimensions[] = {1, 2, 2, 3, 3, 3}, components[] = {1, 1, 1, 2, 3};
  Problem          p = grid_problem(c, kind, 1, 0, 0);
  p.dimensions       = DRAW_FROM(c, dimensions);
  p.components       = DRAW_FROM(c, components);
  if (kind == SADDLE) p.components = draw(c, 2, 3);
  p.box_stencil = draw(c, 0, 1);
  p.uncoupled   = kind != SADDLE && draw(c, 0, 3) == 0;
  if (kind != SADDLE && kind != NEUMANN) p.dirichlet = (Dirichlet)draw(c, NO_DIRICHLET, DIRICHLET_ROWS_AND_COLUMNS);
  if (p.contrast > 1) p.contrast = pow(10, draw(c, 0, 3));

  int longest = (int)(1.3 * pow((double)rows / p.components, 1.0 / p.dimensions));
  for (int d = 0; d < p.dimensions; d++) {
    p.points[d]   = draw(c, 0, 5) == 0 ? draw(c, 1, 2) : draw(c, longest / 2, longest);
    p.periodic[d] = draw(c, 0, 2) == 0;
  }
  for (int d = 0; point_count(&p) * p.components > rows; d = (d + 1) % 3) p.points[d] -= p.points[d] > 2;
  make_room_for(&p, c->ranks);
  return p;
}

/* Picks one of the ways to lay the ranks over the grid. False if there is none. */
static bool choose_rank_grid(const Problem *p, int ranks, PetscInt chosen[3])
{
  double best = -1;
  for (int x = 1; x <= ranks; x++)
    for (int y = 1; x * y <= ranks; y++) {
      PetscInt parts[3] = {x, y, ranks / (x * y)};
      bool     fits     = ranks % (x * y) == 0;
      for (int d = 0; d < 3; d++) fits = fits && (parts[d] == 1 || parts[d] * p->stencil_width <= p->points[d]);
      if (!fits || noise(p, OWNERSHIP, x, y) < best) continue;
      best = noise(p, OWNERSHIP, x, y);
      memcpy(chosen, parts, sizeof parts);
    }
  return best >= 0;
}

void make_room_for(Problem *p, int ranks)
{
  PetscInt parts[3];
  if (!choose_rank_grid(p, ranks, parts)) p->points[0] = ranks * p->stencil_width;
}

/* Splits `total` into uneven shares of at least `least`. */
static void random_shares(const Problem *p, int axis, PetscInt total, PetscInt parts, PetscInt least, PetscInt shares[])
{
  for (PetscInt i = 0; i < parts; i++) shares[i] = least;
  for (PetscInt i = parts * least; i < total; i++) shares[(int)(parts * sqrt(noise(p, OWNERSHIP, 100 + axis, i)))]++;
}

static bool is_fixed(const Problem *p, PetscInt row)
{
  return p->dirichlet && ((!p->periodic[0] && coordinate(p, row, 0) == 0) || noise(p, FIXED, row, 0) < 0.05);
}

static bool is_masked(const Problem *p, PetscInt row)
{
  return p->masked && noise(p, MASKED, row, 0) < 0.1;
}

static bool are_linked(const Problem *p, PetscInt row, PetscInt column)
{
  if (row == column || is_masked(p, row) || is_masked(p, column)) return false;
  if (p->uncoupled && row % p->components != column % p->components) return false;
  return !p->walls || 3 * coordinate(p, row, 0) / p->points[0] == 3 * coordinate(p, column, 0) / p->points[0];
}

/* The entry at (row, column), and what that link adds to the row's diagonal. */
static double link_entry(const Problem *p, PetscInt row, PetscInt column, double *diagonal)
{
  PetscInt low = PetscMin(row, column), high = PetscMax(row, column), last = p->components - 1;
  double   here   = pow(p->contrast, noise(p, COEFFICIENT, row / p->components, 0));
  double   there  = pow(p->contrast, noise(p, COEFFICIENT, column / p->components, 0));
  double   weight = 2 / (1 / here + 1 / there) * (0.5 + noise(p, LINK, low, high));
  double   out = 0.5 + noise(p, DIRECTION, row, column), back = 0.5 + noise(p, DIRECTION, column, row);
  double   sign        = noise(p, SIGN, low, high) < 0.3 ? 1 : -1;
  int      multipliers = (row % p->components == last) + (column % p->components == last);

  if (p->kind == DEFINITE) { /* the link's matrix is weight · v vᵀ, with v = (out, sign · back) */
    *diagonal += weight * out * out;
    return sign * weight * (out * back);
  }
  if (p->kind == SADDLE && multipliers == 2) return 0;
  if (p->kind == SADDLE && multipliers == 1)
    return row / p->components == column / p->components ? 4 : sign * weight / 8;
  if (p->kind == NONSYMMETRIC) weight *= row > column ? 4 * out : out;
  *diagonal += weight;
  return -weight;
}

static double diagonal_shift(const Problem *p, PetscInt row)
{
  if (p->kind == NEUMANN || is_masked(p, row)) return 0;
  if (p->kind == SADDLE && row % p->components == p->components - 1) return 0;
  return p->kind == INDEFINITE ? -0.7 : 0.1;
}

/* The point at this offset from a row's point, or -1 if it lies outside the grid or the stencil. */
static PetscInt neighbour(const Problem *p, PetscInt row, const PetscInt offset[3])
{
  PetscInt point = 0;
  if (!p->box_stencil && (offset[0] != 0) + (offset[1] != 0) + (offset[2] != 0) > 1) return -1;
  for (int d = 2; d >= 0; d--) {
    PetscInt at = coordinate(p, row, d) + offset[d], n = p->points[d];
    if (!p->periodic[d] && (at < 0 || at >= n)) return -1;
    point = point * n + (at + 2 * n) % n;
  }
  return point;
}

/* A row's entries in the natural numbering, the diagonal first. A short periodic axis repeats columns. */
static PetscInt row_entries(const Problem *p, PetscInt row, PetscInt columns[], double values[])
{
  PetscInt width = p->stencil_width, span = 2 * width + 1, count = 1;
  columns[0] = row;
  values[0]  = is_fixed(p, row) ? 1 : diagonal_shift(p, row);
  for (PetscInt s = 0; s < span * span * span && !is_fixed(p, row); s++) {
    PetscInt point =
      neighbour(p, row, (PetscInt[]){s % span - width, s / span % span - width, s / span / span - width});
    for (PetscInt column = point * p->components; point >= 0 && column < (point + 1) * p->components; column++) {
      if (!are_linked(p, row, column)) continue;
      double entry    = link_entry(p, row, column, &values[0]);
      columns[count]  = column;
      values[count++] = p->dirichlet == DIRICHLET_ROWS_AND_COLUMNS && is_fixed(p, column) ? 0 : entry;
    }
  }
  for (PetscInt i = 0; i < count && p->kind == NEGATIVE; i++) values[i] = -values[i];
  return count;
}

static void describe_problem(const Problem *p, const char *layout)
{
  static const char *const kinds[]     = {"dominant",   "definite", "negative", "nonsymmetric",
                                          "indefinite", "saddle",   "Neumann"};
  static const char *const dirichlet[] = {"", ", Dirichlet rows", ", Dirichlet rows and columns"};
  describe("%s, %dD %dx%dx%d, periodic %d%d%d, %d components, %s %d, contrast %g%s%s%s%s, %s", kinds[p->kind],
           (int)p->dimensions, (int)p->points[0], (int)p->points[1], (int)p->points[2], p->periodic[0], p->periodic[1],
           p->periodic[2], (int)p->components, p->box_stencil ? "box" : "star", (int)p->stencil_width, p->contrast,
           dirichlet[p->dirichlet], p->uncoupled ? ", uncoupled" : "", p->walls ? ", walls" : "",
           p->masked ? ", masked" : "", layout);
}

PetscErrorCode assemble(Mat A)
{
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY);
}

PetscErrorCode add_to_entry(Mat A, PetscInt row, PetscInt column, PetscScalar value)
{
  PetscInt first, end;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (first <= row && row < end) PetscCall(MatSetValue(A, row, column, value, ADD_VALUES));
  return assemble(A);
}

/* Sets the entries of A, given the natural numbers of this rank's points. */
static PetscErrorCode fill(const Problem *p, PetscInt local_points, const PetscInt points[], Mat A)
{
  IS              local, all;
  const PetscInt *natural;
  PetscInt        rows = point_count(p) * p->components, first, end, *row_of, columns[LONGEST_ROW];
  double          values[LONGEST_ROW];
  PetscCall(
    ISCreateBlock(PetscObjectComm((PetscObject)A), p->components, local_points, points, PETSC_COPY_VALUES, &local));
  PetscCall(PetscObjectCompose((PetscObject)A, NATURAL_ROWS, (PetscObject)local));
  PetscCall(ISAllGather(local, &all));
  PetscCall(ISGetIndices(all, &natural));
  PetscCall(PetscMalloc1(rows, &row_of));
  for (PetscInt row = 0; row < rows; row++) row_of[natural[row]] = row;

  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt count = row_entries(p, natural[row], columns, values);
    for (PetscInt i = 0; i < count; i++) PetscCall(MatSetValue(A, row, row_of[columns[i]], values[i], ADD_VALUES));
  }
  PetscCall(PetscFree(row_of));
  PetscCall(ISRestoreIndices(all, &natural));
  PetscCall(ISDestroy(&all));
  PetscCall(ISDestroy(&local));
  return assemble(A);
}

static PetscErrorCode create_dmda(MPI_Comm comm, const Problem *p, DM *da)
{
  int            ranks;
  PetscInt       parts[3], shares[3][MOST_RANKS];
  DMBoundaryType sides[3];
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCheck(ranks <= MOST_RANKS && choose_rank_grid(p, ranks, parts), comm, PETSC_ERR_ARG_SIZ, "too many ranks");
  for (int d = 0; d < 3; d++) {
    random_shares(p, d, p->points[d], parts[d], PetscMin(p->stencil_width, p->points[d]), shares[d]);
    sides[d] = p->periodic[d] ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE;
  }
  PetscCall(DMDACreate(comm, da));
  PetscCall(DMSetDimension(*da, p->dimensions));
  PetscCall(DMDASetSizes(*da, p->points[0], p->points[1], p->points[2]));
  PetscCall(DMDASetNumProcs(*da, parts[0], parts[1], parts[2]));
  PetscCall(
    DMDASetOwnershipRanges(*da, shares[0], p->dimensions > 1 ? shares[1] : NULL, p->dimensions > 2 ? shares[2] : NULL));
  PetscCall(DMDASetBoundaryType(*da, sides[0], sides[1], sides[2]));
  PetscCall(DMDASetDof(*da, p->components));
  PetscCall(DMDASetStencilType(*da, p->box_stencil ? DMDA_STENCIL_BOX : DMDA_STENCIL_STAR));
  PetscCall(DMDASetStencilWidth(*da, p->stencil_width));
  return DMSetUp(*da);
}

PetscErrorCode assemble_on_dmda(MPI_Comm comm, const Problem *p, Mat *A)
{
  DM       da;
  PetscInt x, y, z, nx, ny, nz, count = 0, *points;
  describe_problem(p, "on a DMDA");
  PetscCall(create_dmda(comm, p, &da));
  PetscCall(DMCreateMatrix(da, A));
  PetscCall(DMDAGetCorners(da, &x, &y, &z, &nx, &ny, &nz));
  PetscCall(PetscMalloc1(nx * ny * nz, &points));
  for (PetscInt k = z; k < z + nz; k++)
    for (PetscInt j = y; j < y + ny; j++)
      for (PetscInt i = x; i < x + nx; i++) points[count++] = (k * p->points[1] + j) * p->points[0] + i;
  PetscCall(fill(p, count, points, *A));
  PetscCall(PetscFree(points));
  return DMDestroy(&da);
}

PetscErrorCode assemble_plain(MPI_Comm comm, const Problem *p, int layout, Mat *A)
{
  static const char *const layouts[] = {"in order", "shuffled", "in order, an empty rank", "shuffled, an empty rank"};
  int                      rank, ranks;
  PetscInt                 total = point_count(p), first = 0, shares[MOST_RANKS], *points;
  describe_problem(p, layouts[layout]);
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCheck(ranks <= MOST_RANKS, comm, PETSC_ERR_ARG_SIZ, "too many ranks");
  random_shares(p, 0, total, ranks, 0, shares);
  if (layout & EMPTY_RANK && ranks > 1) {
    int empty = (int)(ranks * noise(p, OWNERSHIP, 0, 0));
    shares[(empty + 1) % ranks] += shares[empty];
    shares[empty] = 0;
  }
  for (int r = 0; r < rank; r++) first += shares[r];

  PetscCall(PetscMalloc1(total, &points));
  for (PetscInt i = 0; i < total; i++) { /* Fisher and Yates, inside out */
    PetscInt j = layout & SHUFFLED ? (PetscInt)((i + 1) * noise(p, ORDER, i, 0)) : i;
    if (j < i) points[i] = points[j];
    points[j] = i;
  }

  PetscInt local_rows = shares[rank] * p->components;
  PetscInt longest    = PetscPowInt(2 * p->stencil_width + 1, p->dimensions) * p->components;
  PetscCall(MatCreate(comm, A));
  PetscCall(MatSetSizes(*A, local_rows, local_rows, total * p->components, total * p->components));
  PetscCall(MatSetBlockSize(*A, p->components));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocation(*A, longest, NULL));
  PetscCall(MatMPIAIJSetPreallocation(*A, longest, NULL, longest, NULL));
  PetscCall(fill(p, shares[rank], points + first, *A));
  return PetscFree(points);
}

/* The natural numbers of A's local rows, or PETSc's numbers if it has none. The caller frees them. */
static PetscErrorCode natural_rows(Mat A, PetscInt *count, PetscInt **rows)
{
  IS              natural;
  const PetscInt *numbers = NULL;
  PetscInt        first;
  PetscCall(MatGetLocalSize(A, count, NULL));
  PetscCall(MatGetOwnershipRange(A, &first, NULL));
  PetscCall(PetscObjectQuery((PetscObject)A, NATURAL_ROWS, (PetscObject *)&natural));
  PetscCall(PetscMalloc1(*count, rows));
  if (natural) PetscCall(ISGetIndices(natural, &numbers));
  for (PetscInt i = 0; i < *count; i++) (*rows)[i] = natural ? numbers[i] : first + i;
  if (natural) PetscCall(ISRestoreIndices(natural, &numbers));
  return PETSC_SUCCESS;
}

PetscErrorCode give_coordinates(const Problem *p, Mat A, PC pc)
{
  PetscInt   count, *rows;
  PetscReal *coordinates;
  PetscCall(natural_rows(A, &count, &rows));
  PetscCall(PetscMalloc1(count * p->dimensions + 1, &coordinates));
  for (PetscInt i = 0; i < count / p->components; i++)
    for (int d = 0; d < p->dimensions; d++)
      coordinates[i * p->dimensions + d] = coordinate(p, rows[i * p->components], d);
  PetscCall(PCSetCoordinates(pc, p->dimensions, count / p->components, coordinates));
  PetscCall(PetscFree(coordinates));
  return PetscFree(rows);
}

PetscErrorCode random_vector(Mat A, uint64_t seed, Vec *x)
{
  PetscInt     count, *rows;
  PetscScalar *values;
  PetscCall(natural_rows(A, &count, &rows));
  PetscCall(MatCreateVecs(A, NULL, x));
  PetscCall(VecGetArray(*x, &values));
  for (PetscInt i = 0; i < count; i++) values[i] = uniform(~seed, rows[i]) - 0.5;
  PetscCall(VecRestoreArray(*x, &values));
  return PetscFree(rows);
}

PetscErrorCode random_block(Mat A, PetscInt columns, Mat *X)
{
  PetscInt     count, rows, *natural;
  PetscScalar *values;
  PetscCall(natural_rows(A, &count, &natural));
  PetscCall(MatGetSize(A, &rows, NULL));
  PetscInt stride = count + 3;
  PetscCall(PetscCalloc1(stride * columns, &values));
  for (PetscInt j = 0; j < columns; j++)
    for (PetscInt i = 0; i < count; i++) values[j * stride + i] = uniform(~(uint64_t)j, natural[i]) - 0.5;
  PetscCall(MatCreateDense(PetscObjectComm((PetscObject)A), count, PETSC_DECIDE, rows, columns, values, X));
  PetscCall(MatDenseSetLDA(*X, stride));
  PetscCall(MatDenseReplaceArray(*X, values)); /* hands the memory over */
  PetscCall(PetscFree(natural));
  return assemble(*X);
}

PetscErrorCode gather_natural(Mat A, Vec x, Vec *all)
{
  PetscInt           count, size, *rows;
  const PetscScalar *local;
  PetscScalar       *values;
  PetscCall(natural_rows(A, &count, &rows));
  PetscCall(VecGetSize(x, &size));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, size, all));
  PetscCall(VecZeroEntries(*all));
  PetscCall(VecGetArrayRead(x, &local));
  PetscCall(VecGetArray(*all, &values));
  for (PetscInt i = 0; i < count; i++) values[rows[i]] = local[i];
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, (int)size, MPI_DOUBLE, MPI_SUM, PetscObjectComm((PetscObject)x)));
  PetscCall(VecRestoreArray(*all, &values));
  PetscCall(VecRestoreArrayRead(x, &local));
  return PetscFree(rows);
}
