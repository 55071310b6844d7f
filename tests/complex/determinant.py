"""The Python package's determinant in a complex PETSc, against NumPy's. Run by tests/complex/run."""

import numpy as np
from petsc4py import PETSc

import dhif

ROWS = 41

random = np.random.default_rng(1)
general = random.normal(size=(ROWS, ROWS)) + 1j * random.normal(size=(ROWS, ROWS))
for dense, phase_type in [
    (general, complex),
    (general + general.T, complex),
    (general + general.conj().T, float),
    (-general.conj().T @ general, float),
    (general.real, float),
]:
    matrix = PETSc.Mat().createAIJ(dense.shape, nnz=(ROWS, ROWS))
    for row in range(*matrix.getOwnershipRange()):
        matrix[row, :] = dense[row]
    matrix.assemble()
    pc = PETSc.PC().create()
    pc.setOperators(matrix)
    pc.setType("dhif")
    log_abs, phase = dhif.log_determinant(pc)
    assert type(phase) is phase_type, phase
    np.testing.assert_allclose((phase, log_abs), np.linalg.slogdet(dense), rtol=1e-9)
