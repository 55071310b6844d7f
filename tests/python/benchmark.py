"""The benchmark's rules for what it compares, and its model's tree. Run by `make test-python`."""

import unittest
from unittest.mock import patch

from cases import read
from runs import Job, Runner
from walk_tree import INTERIOR, Tree


class Rules(unittest.TestCase):
    def test_a_group_runs_again_unless_it_last_ran_together(self) -> None:
        runner = Runner(repeats=1, limit=1)
        a, b, c = (Job("dhif", f"-n {n}") for n in (4, 5, 6))
        for group, runs in [([a, b], 2), ([b, a], 0), ([a], 0), ([a, c], 2), ([b], 0), ([a, b], 2)]:
            with patch("runs.solve") as solve:
                runner.race(group)
            self.assertEqual(solve.call_count, runs, group)
            self.assertEqual([len(runner.runs[job]) for job in group], [1] * len(group))

    def test_a_claim_of_convergence_needs_a_small_true_residual(self) -> None:
        (case,) = read(["p1"])
        self.assertTrue(case.is_solved({"reason": 2, "residual": 9e-7}))
        for reason, residual in [(2, 2e-6), (2, float("nan")), (-3, 1e-9)]:
            self.assertFalse(case.is_solved({"reason": reason, "residual": residual}))


class Walk(unittest.TestCase):
    def test_without_compression_every_row_is_eliminated_once(self) -> None:
        for side in (16, 24, 40):
            tree = Tree(side, ranks=8)
            sizes = tree.leaf_sizes()
            eliminated = sizes[INTERIOR] * tree.cells(0)
            for level in range(1, tree.depth + 1):
                sizes = tree.merge(level, sizes)
                eliminated += sizes[INTERIOR] * tree.cells(level)
            self.assertEqual((eliminated, list(sizes)), (side**3, [INTERIOR]))

    def test_a_cluster_is_decided_at_the_home_of_one_of_its_cells(self) -> None:
        tree = Tree(32, ranks=27)
        for kind in filter(None, tree.leaf_sizes()):
            cells, seams = tree.clusters(0, kind)
            owners = tree.owners(0, cells, seams, is_spread=False)
            self.assertTrue((tree.home(0, cells) == owners).any(axis=0).all(), kind)


if __name__ == "__main__":
    unittest.main()
