/* Multilinear elements on the unit square or cube, for diffusion and for elasticity. */
#pragma once
#include "harness.h"

typedef struct {
  int  dimensions, cells; /* cells along each axis */
  bool is_solid;          /* elasticity, with a component for each axis */
  bool is_free;           /* else the side x = 0 is held */
  bool hides_blocks;      /* the matrix declares the block size 1 */
  /* The coefficient at a cell's centre, and for diffusion a further one along an oblique direction. NULL gives 1 and 0. */
  double (*coefficient)(const double point[3]), (*oblique)(const double point[3]);
} Elements;

/* Collective. An AIJ matrix, whose nodes run with x fastest. */
PetscErrorCode assemble_elements(MPI_Comm comm, const Elements *e, Mat *A);

/* Collective. Hands the nodes' coordinates to a PC on that matrix. */
PetscErrorCode give_nodes(const Elements *e, Mat A, PC pc);
