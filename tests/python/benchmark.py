"""The benchmark's rules for what it compares. Run by `make test-python`."""

import unittest
from unittest.mock import patch

from cases import HUGE, read
from runs import Job, Runner
from solvers import HINTS, PEERS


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

    def test_the_huge_cases_run_only_if_named(self) -> None:
        self.assertNotIn(HUGE, {case.group for case in read()})
        self.assertEqual({case.group for case in read([HUGE])}, {HUGE})

    def test_each_peer_exists_and_gets_its_hint(self) -> None:
        for case in [*read(), *read([HUGE])]:
            self.assertIn(case.peer, PEERS)
            if hint := HINTS.get(case.peer):
                self.assertIn(case.system(), hint.systems)
                self.assertIn(f"-{hint.suffix}", PEERS[case.peer].split())
                self.assertIn(f"{case.source} {hint.suffix}", case.files([case.peer]))


if __name__ == "__main__":
    unittest.main()
