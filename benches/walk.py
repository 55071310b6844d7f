"""Counts each rank's share of a periodic cube without aggregation, by walking the tree without arithmetic.

The walk follows src/hif. A measured run of the same grid, on any number of ranks, gives it two things:

- each level's mean skeletons and its largest front, which do not depend on the ranks;
- the `Remainder`, for the parts that the walk does not enter.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from walk_fronts import (
    GROUP_ROWS,
    HANDSHAKE,
    Floats,
    Site,
    bundle_cost,
    decision_flops,
    group_size,
    hops,
    panel_words,
    strips,
)
from walk_tree import INTERIOR, Ints, Sizes, Tree, boundary

# Before the tree is walked, a setup sends this many vectors over the matrix's halo,
SETUP_HALOS = 4
# and this many short questions and answers: for the ghosts' owners, and for the halo's plan.
HALO_QUERIES = 3
# The smoother's products with the matrix in an apply, and the entries in a row of that.
PRODUCTS = 4
ROW_ENTRIES = 7
# A leaf fetches the diagonal and the three entries before it.
FETCHED = (1, 3)
WORD_BYTES = 4


@dataclass(frozen=True)
class Remainder:
    """What a measured run spent beyond the walk's counts. The first three are for one leaf."""

    # The leaf's sparse inversion and elimination.
    flops: float = 0
    # Its sparse factors, less the rows of zeros that the panels above it leave out.
    words: float = 0
    # All indices, and the smoother.
    bytes: float = 0
    # The reductions over all ranks that inspect the matrix, choose the method and sum the report.
    reductions: float = 0


@dataclass(frozen=True)
class Flow:
    """Amounts that go from some ranks to others, each in some round of exchange."""

    sources: Ints
    targets: Ints
    rounds: Ints
    amount: float

    @staticmethod
    def of(sources: Ints, targets: Ints, amount: float, rounds: Ints | int = 0) -> "Flow":
        starts, ends, times = np.broadcast_arrays(sources, targets, rounds)
        is_remote = starts != ends
        return Flow(starts[is_remote], ends[is_remote], times[is_remote], amount)

    def back(self) -> "Flow":
        return Flow(self.targets, self.sources, self.rounds, self.amount)


class Traffic:
    """What each rank sends."""

    def __init__(self, ranks: int) -> None:
        self.ranks = ranks
        self.messages, self.bytes = np.zeros((2, ranks))

    def exchange(self, flows: list[Flow], unit: float = 8) -> None:
        """What goes from one rank to another in one round is one message."""
        routes = [(flow.rounds * self.ranks + flow.targets) * self.ranks + flow.sources for flow in flows]
        senders = np.unique(np.concatenate([np.zeros(0, np.int64), *routes])) % self.ranks
        self.messages += np.bincount(senders, minlength=self.ranks)
        for flow in flows:
            self.bytes += unit * flow.amount * np.bincount(flow.sources, minlength=self.ranks)

    def collective(self, ranks: range, times: float = 1, size: float = HANDSHAKE) -> None:
        self.messages[ranks] += times * hops(len(ranks))
        self.bytes[ranks] += times * hops(len(ranks)) * size

    def deliver(self, flows: list[Flow], unit: float = 8) -> None:
        """An exchange with a handshake of all ranks."""
        self.exchange(flows, unit)
        self.collective(range(self.ranks))


class Walk:
    """The figures of every rank, under the names of the report."""

    def __init__(self, tree: Tree, levels: list[dict[str, float]], remainder: Remainder) -> None:
        self.tree, self.all = tree, range(tree.ranks)
        self.setup, self.sweeps, self.smoother = (Traffic(tree.ranks) for _ in range(3))
        self.flops, self.words, self.peak = np.zeros((3, tree.ranks))
        # The sweeps' transfers, which the setup plans in one exchange.
        self.planned: list[Flow] = []
        # The plan tells each cell the numbers of its clusters, in another.
        self.notices: list[Flow] = []
        # The last level that compressed, with its skeletons, and the ranks of each front on the level below.
        self.pieces: tuple[int, Sizes] = (0, {})
        self.groups: list[int] = []
        # Workers run ahead, so their mail goes in the first round after it is written. This is the
        # round after which each cell of the latest level is ready.
        self.mail: list[Flow] = []
        self.ready = np.zeros(tree.cells(0), np.int64)
        # How many times the mean entries the largest front of the level has.
        self.unevenness = 1.0

        self.leaves = np.bincount(tree.home(0, np.arange(tree.cells(0))), minlength=tree.ranks)
        self.flops += remainder.flops * self.leaves
        self.words += remainder.words * self.leaves
        self.index_bytes = remainder.bytes * self.leaves
        self.setup.collective(self.all, remainder.reductions)
        self.fetch_leaves()
        sizes = tree.leaf_sizes()
        for level in range(tree.depth + 1):
            below, sizes = sizes, tree.merge(level, sizes) if level else sizes
            skeletons = measured_skeletons(tree, levels, level, sizes) if tree.compresses(level) else sizes
            self.unevenness = (levels[level]["largest_front"] / (sizes[INTERIOR] + boundary(sizes))) ** 2
            is_spread = level > 0 and self.merge_and_eliminate(level, below, sizes, skeletons)
            if tree.compresses(level):
                self.compress(level, sizes, skeletons, is_spread)
                self.pieces = (level, skeletons)
            sizes = skeletons
        self.setup.exchange(self.mail)
        self.setup.deliver(self.notices)
        self.setup.deliver([flow.back() for flow in self.planned], 4)

    def figures(self) -> dict[str, Floats]:
        # The setup ends with a forward sweep, which looks for a null space.
        rows = self.tree.side**3 / self.tree.ranks
        return {
            "setup_messages": self.setup.messages + self.sweeps.messages / 2,
            "setup_bytes_sent": self.setup.bytes + self.sweeps.bytes / 2,
            "setup_flops": self.flops,
            "apply_messages": self.sweeps.messages + self.smoother.messages,
            "apply_bytes_sent": self.sweeps.bytes + self.smoother.bytes,
            "apply_flops": 4 * self.words + 2 * PRODUCTS * ROW_ENTRIES * rows,
            "factor_bytes": WORD_BYTES * self.words + self.index_bytes,
            "peak_bytes": self.peak,
        }

    def transfer(self, flows: list[Flow]) -> None:
        """A transfer of the sweeps, which runs forward and back."""
        self.sweeps.exchange(flows)
        self.sweeps.exchange([flow.back() for flow in flows])

    def stage(self, flows: list[Flow]) -> None:
        self.transfer(flows)
        self.planned += flows

    def fetch_leaves(self) -> None:
        """The matrix's halo, and the way from the user's rows to the leaves."""
        tree = self.tree
        users, homes, sizes = tree.user_ranks(), tree.home(0, tree.numbers(0)), tree.leaf_sizes()
        rows = tree.side**3 / tree.cells(0)
        halo = [
            Flow.of(users, np.roll(users, step, axis), rows * tree.shape(0)[axis] / tree.side)
            for axis, step in product(range(3), (-1, 1))
        ]
        for _ in range(PRODUCTS):
            self.smoother.exchange(halo)
        for _ in range(SETUP_HALOS):
            self.setup.deliver(halo)
        for _ in range(HALO_QUERIES):
            self.setup.deliver(halo, 0)
        # A leaf has the first copy of its lower planes. Under another rank's leaf it has a second.
        primary, copies = [Flow.of(users, homes, rows)], []
        for kind in filter(None, sizes):
            shift = [-(axis in kind) for axis in range(3)]
            is_copy = np.all([np.roll(homes, -1, axis) != homes for axis in kind], axis=0)
            size = sum(size for other, size in sizes.items() if other >= kind)
            copies.append(Flow.of(np.roll(users, shift, (0, 1, 2))[is_copy], homes[is_copy], size))
        self.setup.deliver([flow.back() for flow in primary + copies], 4)
        for flows, width in product((primary, copies), FETCHED):
            self.setup.deliver(flows, 8 * width)
        self.transfer(primary)

    def may_spread(self, level: int) -> bool:
        return self.tree.cells(level) < self.tree.ranks

    def bundle_above(self, level: int) -> int | None:
        """The level of the bundle that takes this level's eliminations, if one does: `Course::spans`."""
        below = self.pieces[0]
        tops = [
            top for top in range(level, below + 4) if top <= self.tree.depth and self.tree.compresses(top)
        ]
        return tops[0] if tops and tops[0] > below + 1 and not self.may_spread(tops[0]) else None

    def merge_and_eliminate(self, level: int, below: Sizes, sizes: Sizes, skeletons: Sizes) -> bool:
        """Returns whether some front is spread."""
        tree, cells, top = self.tree, np.arange(self.tree.cells(level)), self.bundle_above(level)
        if tree.cells(level) % tree.ranks:
            # A round for the fronts, and one for the plan, which skips a bundle's inner levels.
            self.setup.collective(self.all, 1 + (top in (None, level)))
        if top is not None:
            np.add.at(self.words, tree.home(top, cells >> (top - level)), panel_words(sizes))
            if level == top:
                self.bundle(level, sizes, skeletons)
            return False
        children = np.arange(tree.cells(level - 1))
        self.stage(
            [Flow.of(tree.home(level - 1, children), tree.home(level, children // 2), boundary(below))]
        )
        self.ready = self.ready.reshape(-1, 2).max(axis=1)
        if self.may_spread(level):
            self.setup.collective(self.all, 1 + tree.compresses(level))
            self.ready[:] = self.ready.max() + 1

        @cache
        def site_of(ranks: int) -> Site:
            site = Site(ranks)
            site.eliminate(sizes)
            if tree.compresses(level):
                site.contribute(sizes)
                site.transform(sizes, skeletons)
            if boundary(skeletons) < GROUP_ROWS:
                site.gather([(range(round(boundary(skeletons))), 0)])
            return site

        rows = sizes[INTERIOR] + boundary(sizes)
        groups = [group_size(rows, len(tree.group(level, cell))) for cell in range(len(cells))]
        for cell, size in enumerate(groups):
            self.front(level, cell, site_of(size), boundary(below), sizes)
        self.groups = groups if boundary(skeletons) >= GROUP_ROWS else []
        return max(groups) > 1

    def front(self, level: int, cell: int, site: Site, child_rows: float, sizes: Sizes) -> None:
        """Brings two children to a cell's site, and charges that site's work."""
        ranks = self.tree.group(level, cell)
        group = ranks[: site.ranks]
        if 2 * child_rows >= GROUP_ROWS:
            # The cell's ranks get a communicator, hear of the children and of the rows, and end their guard.
            self.setup.collective(ranks, 5 + (site.ranks > 1))
        for child in (2 * cell, 2 * cell + 1):
            holders = self.tree.group(level - 1, child)[: self.groups[child] if self.groups else 1]
            others = np.array([len(group) - (rank in group) for rank in holders])
            self.setup.messages[holders] += others
            self.setup.bytes[holders] += 8 * child_rows**2 / 2 / len(holders) * others / len(group)
        # A group has five communicators, BLACS's among them, and a guard for each of its steps.
        self.setup.collective(group, 4 + (len(group) < len(ranks)) + 1 + self.tree.compresses(level))
        self.setup.messages[group] += site.messages
        self.setup.bytes[group] += site.bytes
        self.flops[group] += site.flops
        self.words[group] += site.words
        self.hold(group, self.unevenness * site.live)
        for strip in strips(round(sizes[INTERIOR])):
            self.sweeps.collective(group, 4, 8 * len(strip))
        self.sweeps.collective(group, 2 * (boundary(sizes) > 0), 8 * boundary(sizes))

    def bundle(self, level: int, sizes: Sizes, skeletons: Sizes) -> None:
        tree, (below, piece) = self.tree, self.pieces
        pieces, homes = np.arange(tree.cells(below)), tree.home(level, np.arange(tree.cells(level)))
        sources, targets = tree.home(below, pieces), homes[pieces >> (level - below)]
        self.stage([Flow.of(sources, targets, boundary(piece))])
        self.mail.append(Flow.of(sources, targets, boundary(piece) ** 2 / 2, self.ready))
        self.ready = (self.ready + (sources != targets)).reshape(len(homes), -1).max(axis=1)
        axes = [tree.merged_axis(step + 1) for step in range(below, level)]
        flops, live = bundle_cost(piece, sizes, skeletons, axes)
        counts = np.bincount(homes, minlength=tree.ranks)
        self.flops += flops * counts
        # The bundles on a rank's surface wait for their answers, with their pieces packed.
        is_waiting = np.zeros(tree.shape(level), bool)
        ranks = homes[tree.numbers(level)]
        for axis, step in product(range(3), (-1, 1)):
            is_waiting |= np.roll(ranks, step, axis) != ranks
        others = np.maximum(np.bincount(ranks[is_waiting], minlength=tree.ranks) - 1, 0)
        packed = 2 ** (level - below) * boundary(piece) ** 2 / 2
        self.hold(self.all, self.unevenness * live * (counts > 0) + others * packed)

    def hold(self, ranks: range, entries: Floats) -> None:
        """Notes the fronts' entries that some ranks have beside their factors so far."""
        self.peak[ranks] = np.maximum(self.peak[ranks], WORD_BYTES * self.words[ranks] + 8 * entries)

    def compress(self, level: int, sizes: Sizes, skeletons: Sizes, is_spread: bool) -> None:
        """Each cell sends two blocks to a cluster's owner, which decides and answers with the basis."""
        gather, give_back, answered = [], [], self.ready.copy()
        for kind in (kind for kind in sizes if kind and sizes[kind] > 1):
            rows, skeleton = sizes[kind], skeletons[kind]
            cells, seams = self.tree.clusters(level, kind)
            owners, homes = self.tree.owners(level, cells, seams, is_spread), self.tree.home(level, cells)
            counts = np.bincount(owners, minlength=self.tree.ranks)
            self.flops += counts * decision_flops(rows, skeleton, len(cells))
            self.words += counts * rows**2
            decided = np.max(self.ready[cells] + (homes != owners), axis=0)
            np.maximum.at(answered, cells, decided + (homes != owners))
            self.mail.append(Flow.of(homes, owners, 2 * rows**2, self.ready[cells]))
            self.mail.append(Flow.of(owners, homes, rows * skeleton, decided))
            self.notices.append(Flow.of(owners, homes, 1))
            gather.append(Flow.of(homes, owners, rows))
            is_apart = np.all(homes != owners, axis=0)
            give_back.append(Flow.of(homes[0, is_apart], owners[is_apart], skeleton))
        self.setup.collective(self.all, 2)
        # No leaf goes on before all have their answers.
        self.ready = answered if level else np.full_like(answered, 2)
        self.stage(gather)
        self.stage(give_back)


def measured_skeletons(tree: Tree, levels: list[dict[str, float]], level: int, sizes: Sizes) -> Sizes:
    """A level's mean skeletons. The next level eliminates faces alone, and corners keep their one row."""
    if tree.compresses(level + 1):
        raise ValueError(f"the levels of {tree.side}³ do not show the faces' skeletons on level {level}")
    above = levels[level + 1]
    planes = 2 if tree.shape(level + 1)[tree.merged_axis(level + 1)] == 1 else 1
    face = (above["rows_before"] - above["rows_after"]) / above["cells"] / planes
    edge = (levels[level]["rows_after"] / levels[level]["cells"] - 1) / 3 - face
    return {kind: min(rows, [0, face, edge, 1][len(kind)]) for kind, rows in sizes.items()}


def remainder_of(side: int, report: dict[str, Any]) -> Remainder:
    """What a run on a cube of ranks, of which there are several, spent beyond the walk's counts."""
    tree = Tree(side, len(report["ranks"]))
    counted = Walk(tree, report["levels"], Remainder()).figures()
    excess = {key: sum(rank[key] for rank in report["ranks"]) - counted[key].sum() for key in counted}
    words = excess["apply_flops"] / 4 / tree.cells(0)
    return Remainder(
        flops=excess["setup_flops"] / tree.cells(0),
        words=words,
        bytes=excess["factor_bytes"] / tree.cells(0) - WORD_BYTES * words,
        reductions=excess["setup_messages"] / tree.ranks / hops(tree.ranks),
    )


def busiest(side: int, report: dict[str, Any], ranks: int) -> dict[str, float]:
    """The busiest rank's figures on a cube of `ranks`, from the report of the same grid on other ranks."""
    walk = Walk(Tree(side, ranks), report["levels"], remainder_of(side, report))
    return {key: float(figures.max()) for key, figures in walk.figures().items()}
