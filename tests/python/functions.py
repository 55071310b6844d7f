"""The installed package's functions and errors, on any number of ranks. Run by tests/install/python."""

import importlib.metadata
import json
import unittest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

import dhif

Dense = NDArray[np.float64]
ROWS = 150


def banded(symmetric: bool = True) -> Dense:
    """A diagonally dominant matrix with random entries in four bands."""
    random = np.random.default_rng(1)
    dense = np.zeros((ROWS, ROWS))
    for offset in (-12, -1, 1, 12):
        dense -= np.diag(random.uniform(0.5, 1.5, ROWS - abs(offset)), offset)
    if symmetric:
        dense += dense.T.copy()
    dense += np.diag(0.1 - dense.sum(axis=1))
    return dense


def sparse(dense: Dense) -> PETSc.Mat:
    matrix = PETSc.Mat().createAIJ(dense.shape, nnz=(5, 5))
    for row in range(*matrix.getOwnershipRange()):
        columns = np.flatnonzero(dense[row]).tolist()
        matrix[row, columns] = dense[row, columns]
    matrix.assemble()
    return matrix


def preconditioner(dense: Dense, options: str = "-pc_type dhif") -> PETSc.PC:
    """A PC for the matrix, which is exact unless the options give a tolerance."""
    matrix = sparse(dense)
    database = PETSc.Options()
    for name in database.getAll():
        database.delValue(name)
    database.insertString(f"-pc_dhif_tol 0 {options}")
    pc = PETSc.PC().create()
    pc.setOperators(matrix)
    pc.setFromOptions()
    return pc


def own_rows(matrix: PETSc.Mat) -> Dense:
    """This rank's rows, with zeros where nothing is stored."""
    first, end = matrix.getOwnershipRange()
    dense = np.zeros((end - first, matrix.getSize()[1]))
    for row in range(first, end):
        columns, values = matrix.getRow(row)
        dense[row - first, columns] = values
    return dense


class Functions(unittest.TestCase):
    def test_determinant_and_diagonal_match_numpy(self) -> None:
        negative = banded(symmetric=False)
        negative[3] *= -1
        for dense, options in [
            (banded(), "-pc_type dhif"),
            (negative, "-pc_type dhif"),
            (banded(), "-pc_type shell"),
            (banded(), "-pc_type cholesky -pc_factor_mat_solver_type dhif"),
            (negative, "-pc_type lu -pc_factor_mat_solver_type dhif"),
        ]:
            pc = preconditioner(dense, options)
            sign, log_abs = np.linalg.slogdet(dense)
            np.testing.assert_allclose(dhif.log_determinant(pc), (log_abs, sign), rtol=1e-10, err_msg=options)
            diagonal = dhif.inverse_diagonal(pc)
            wanted = np.linalg.inv(dense).diagonal()[slice(*diagonal.getOwnershipRange())]
            np.testing.assert_allclose(diagonal.array, wanted, rtol=1e-9, err_msg=options)

    def test_inverse_entries_match_numpy(self) -> None:
        far = np.eye(ROWS, k=70) + np.eye(ROWS, k=-3)
        for dense, options in [
            (banded(), "-pc_type dhif -pc_dhif_tol 0.1"),
            (banded(symmetric=False), "-pc_type lu -pc_factor_mat_solver_type dhif"),
        ]:
            pc = preconditioner(dense, options)
            matrix = pc.getOperators()[1]
            own = slice(*matrix.getOwnershipRange())
            for pattern, stored in [
                (None, dense),
                (sparse(far), far),
                (sparse(far).convert("baij", PETSc.Mat()), far),
            ]:
                wanted = np.linalg.inv(dense) * (stored != 0)
                np.testing.assert_allclose(
                    own_rows(dhif.inverse_entries(pc, pattern)), wanted[own], atol=1e-12
                )
            np.testing.assert_array_equal(own_rows(matrix), dense[own])

    def test_null_space_is_the_constant(self) -> None:
        self.assertEqual(dhif.null_space(preconditioner(banded())).getVecs(), [])
        space = dhif.null_space(preconditioner(banded(symmetric=False) - 0.1 * np.eye(ROWS)))
        self.assertIsInstance(space, PETSc.NullSpace)
        self.assertEqual(space.getRefCount(), 1)
        (vector,) = space.getVecs()
        np.testing.assert_allclose(vector.array * vector.sum(), 1, rtol=1e-9)

    def test_schur_complement_matches_numpy(self) -> None:
        rank, ranks = PETSc.COMM_WORLD.rank, PETSc.COMM_WORLD.size
        parts = np.array_split(np.random.default_rng(2).permutation(ROWS)[:20], ranks)
        marked = np.concatenate(parts)
        others = np.setdiff1d(np.arange(ROWS), marked)
        for dense, options, rows in [
            (banded(), "-pc_type dhif -pc_dhif_tol 0.1", parts[rank]),
            (banded() - 0.1 * np.eye(ROWS), "-pc_type shell", marked.tolist() if rank == ranks - 1 else []),
            (
                banded(symmetric=False),
                "-pc_type lu -pc_factor_mat_solver_type dhif",
                PETSc.IS().createGeneral(parts[rank].tolist(), comm=PETSc.COMM_SELF),
            ),
        ]:
            eliminated = np.linalg.solve(dense[np.ix_(others, others)], dense[np.ix_(others, marked)])
            wanted = dense[np.ix_(marked, marked)] - dense[np.ix_(marked, others)] @ eliminated
            complement = dhif.schur_complement(preconditioner(dense, options), rows)
            np.testing.assert_allclose(own_rows(complement), wanted if rank == 0 else wanted[:0], atol=1e-11)

    def test_schur_complement_leaves_the_factors(self) -> None:
        pc = preconditioner(banded(), "-pc_type dhif -pc_dhif_tol 0.1")
        before = dhif.report(pc)
        dhif.schur_complement(pc, [PETSc.COMM_WORLD.rank])
        self.assertEqual(dhif.report(pc), before)

    def test_report_is_the_file_on_every_rank(self) -> None:
        report = dhif.report(preconditioner(banded(), "-pc_type dhif -pc_dhif_report report.json"))
        self.assertEqual((report["rows"], report["factor"], report["tol"]), (ROWS, "cholesky", 0))
        self.assertEqual(len(report["ranks"]), PETSc.COMM_WORLD.size)
        if PETSc.COMM_WORLD.rank == 0:
            self.assertEqual(report, json.loads(Path("report.json").read_text()))

    def test_version_is_the_distribution_s(self) -> None:
        self.assertEqual(dhif.__version__, importlib.metadata.version("dhif"))
        self.assertTrue(Path(dhif.__file__).with_name("py.typed").exists())


class Errors(unittest.TestCase):
    def assert_all_raise(self, pc: object, kind: type[Exception], cause: str) -> None:
        for function in (
            dhif.log_determinant,
            dhif.inverse_diagonal,
            dhif.inverse_entries,
            dhif.null_space,
            dhif.report,
        ):
            with self.assertRaisesRegex(kind, cause):
                function(pc)
        with self.assertRaisesRegex(kind, cause):
            dhif.schur_complement(pc, [PETSc.COMM_WORLD.rank])

    def test_what_is_no_pc(self) -> None:
        self.assert_all_raise(PETSc.KSP().create(), TypeError, "getPC")
        self.assert_all_raise(None, TypeError, "not NoneType")
        self.assert_all_raise(PETSc.PC(), ValueError, "not been created")

    def test_another_type(self) -> None:
        self.assert_all_raise(preconditioner(banded(), "-pc_type jacobi"), dhif.Error, "does not run DHIF")

    def test_no_matrix(self) -> None:
        pc = PETSc.PC().create()
        pc.setType("dhif")
        self.assert_all_raise(pc, dhif.Error, "Matrix must be set")

    def test_a_failed_setup(self) -> None:
        dense = banded()
        dense[7, 8] = np.nan
        self.assert_all_raise(preconditioner(dense), dhif.Error, "row 7 of the matrix holds NaN")

    def test_a_singular_matrix(self) -> None:
        pc = preconditioner(banded() - 0.1 * np.eye(ROWS))
        with self.assertRaisesRegex(dhif.Error, "singular") as raised:
            dhif.inverse_diagonal(pc)
        self.assertGreater(raised.exception.ierr, 0)
        self.assertEqual(dhif.report(pc)["null_pivots"], 1)
        with self.assertRaisesRegex(dhif.Error, "singular"):
            dhif.inverse_entries(pc)

    def test_a_bad_pattern(self) -> None:
        pc = preconditioner(banded())
        with self.assertRaisesRegex(TypeError, "not ndarray"):
            dhif.inverse_entries(pc, banded())
        with self.assertRaisesRegex(ValueError, "not been created"):
            dhif.inverse_entries(pc, PETSc.Mat())
        with self.assertRaises(dhif.Error):
            dhif.inverse_entries(pc, sparse(np.eye(ROWS - 1)))

    def test_bad_schur_rows(self) -> None:
        pc = preconditioner(banded())
        for rows in ([3, 3], [ROWS], [-1]):
            with self.assertRaises(dhif.Error):
                dhif.schur_complement(pc, rows)
        with self.assertRaises(TypeError):
            dhif.schur_complement(pc, [1.5])
        with self.assertRaises(OverflowError):
            dhif.schur_complement(pc, [2**64])

    def test_the_number_of_solves(self) -> None:
        pc = preconditioner(banded())
        self.assertEqual(dhif.get_solves(pc), 1)
        dhif.set_solves(pc, 20)
        self.assertEqual(dhif.get_solves(pc), 20)
        with self.assertRaisesRegex(dhif.Error, "-pc_dhif_solves must be"):
            dhif.set_solves(pc, 0)

    def test_a_bad_option_is_petsc4py_s_error(self) -> None:
        with self.assertRaisesRegex(PETSc.Error, "-pc_dhif_threads must be"):
            preconditioner(banded(), "-pc_type dhif -pc_dhif_threads 0")


if __name__ == "__main__":
    unittest.main()
