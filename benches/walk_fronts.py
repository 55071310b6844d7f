"""What the steps on one front cost each of its ranks, call by call as src/hif and src/dense count them."""

from collections import Counter
from itertools import accumulate, product
from math import ceil, isqrt

import numpy as np
from numpy.typing import NDArray

from walk_tree import INTERIOR, Kind, Sizes, boundary, sides

Floats = NDArray[np.float64]

GROUP_ROWS = 500
BLOCK = 64
# Sides share a pass over a front's Cholesky factor up to this many rows.
BAND = 96
# How often `energy` squares a cluster's matrix at the default tolerance.
SQUARINGS = 4
# The bytes of a handshake's sums.
HANDSHAKE = 128


def hops(ranks: int) -> int:
    """The messages that a collective counts as."""
    return (ranks - 1).bit_length()


def mesh(ranks: int) -> tuple[int, int]:
    rows = max(rows for rows in range(1, isqrt(ranks) + 1) if ranks % rows == 0)
    return rows, ranks // rows


def group_size(rows: float, ranks: int) -> int:
    """How many of a cell's ranks get its front."""
    if rows < GROUP_ROWS or ranks == 1:
        return 1
    most = min(max(int(rows**2 / GROUP_ROWS**2 / 2), 2), ranks)
    return max(size for size in range(1, most + 1) if mesh(size)[1] <= 3 * mesh(size)[0])


def strips(pivots: int) -> list[range]:
    """The strips in which a spread front's factors are kept."""
    width = max(ceil(pivots / 6 / BLOCK), 8) * BLOCK
    return [range(first, min(first + width, pivots)) for first in range(0, pivots, width)]


def cholesky_flops(pivots: float, others: float) -> float:
    """With the Schur complement."""
    return pivots**3 / 3 + others * pivots**2 + others**2 * pivots


def decision_flops(rows: float, skeleton: float, cells: int) -> float:
    """`energy::decide`: the scaling, the cells' stiffness, the squarings, and the rotation."""
    dropped = rows - skeleton
    spectrum = (2 / 3 + cells * 7 / 3 + SQUARINGS) * rows**3
    basis = rows * skeleton**2 + dropped * skeleton * (rows + skeleton) + (skeleton**3 + dropped**3) / 3
    return spectrum + basis + rows * (rows**2 + 2 * skeleton * dropped)


def bundle_cost(piece: Sizes, cell: Sizes, skeletons: Sizes, axes: list[int]) -> tuple[float, float]:
    """The flops and the most live entries of a cell that is kept as pieces, which merge along `axes`.

    Along such an axis a row is at 0 or 4 on the cell's boundary, at 2 between the pieces, or else inside one.
    """
    ends = [4 if axis in axes else 2 for axis in range(3)]
    flops, path, largest = 0.0, 0.0, 0.0
    for height in range(len(axes) + 1):
        own, later, wanted = 0.0, 0.0, Counter[tuple[int, ...]]()
        for place in product(*(range(5 if axis in axes[:height] else 3) for axis in range(3))):
            kind = frozenset(axis for axis in range(3) if place[axis] % 2 == 0)
            rows = piece[kind] if kind else 0
            eliminated_at = max((at + 1 for at, axis in enumerate(axes) if place[axis] == 2), default=0)
            side = tuple((at == end) - (at == 0) for at, end in zip(place, ends, strict=True))
            own += rows * (eliminated_at == height)
            later += rows * (eliminated_at > height)
            wanted[side] += round(rows) * (eliminated_at <= height and any(side) and not all(side))
        inverse = wanted.total() * own * (own + 2 * later) + own * sum(rows**2 for rows in wanted.values())
        flops += 2 ** (len(axes) - height) * (cholesky_flops(own, later) + inverse)
        path, largest = path + own, max(largest, (own + later) ** 2 + wanted.total() * later)
    interior, rows, pieces = cell[INTERIOR], boundary(cell), 2 ** len(axes)
    flops += interior**3 / 3 + rows * interior**2 + interior * sum(cell[kind] ** 2 for kind in sides(cell))
    # A piece has a part of one side of each kind, and a side's skeleton comes from all its parts.
    compressed = 2 * interior / pieces + sum(size for kind, size in skeletons.items() if kind)
    flops += (boundary(piece) + compressed) * sum(cell[kind] * skeletons[kind] for kind in sides(cell))
    flops += cholesky_flops(interior, boundary(skeletons))
    return flops, pieces * boundary(piece) ** 2 + rows * path + 2 * largest


class Site:
    """One rank, or a group. Each figure has an entry for each rank."""

    def __init__(self, ranks: int) -> None:
        self.ranks = ranks
        self.mesh = mesh(ranks)
        self.flops, self.messages, self.bytes, self.words, self.live = np.zeros((5, ranks))

    def held(self, axis: int, indices: range) -> Floats:
        place = np.arange(self.ranks) // self.mesh[1] if axis == 0 else np.arange(self.ranks) % self.mesh[1]
        counts = np.bincount(np.array(indices, int) // BLOCK % self.mesh[axis], minlength=self.mesh[axis])
        return np.asarray(counts[place], float)

    def piece(self, rows: range, cols: range) -> Floats:
        return self.held(0, rows) * self.held(1, cols)

    def hold(self, *shapes: tuple[int, int]) -> None:
        """Notes matrices that are alive together."""
        self.live = np.maximum(self.live, sum(self.piece(range(rows), range(cols)) for rows, cols in shapes))

    def collective(self, size: float = HANDSHAKE, times: int = 1) -> None:
        self.messages += times * hops(self.ranks)
        self.bytes += times * hops(self.ranks) * size

    def long_collective(self, entries: int) -> None:
        """A handshake, and then a sum or a broadcast."""
        self.collective()
        self.collective(8 * entries)

    def call(self, rows: range, cols: range, inner: int, flops: float) -> None:
        """One call of ScaLAPACK with this target: `Group::begin`."""
        if not rows or not cols:
            return
        self.collective()
        self.flops += flops * self.piece(rows, cols) / (len(rows) * len(cols))
        for axis, indices in enumerate((rows, cols)):
            line = self.mesh[1 - axis]
            self.messages += ceil(inner / BLOCK) * hops(line)
            self.bytes += 8 * self.held(axis, indices) * inner * (line - 1) / line

    def copy(self, rows: range, cols: range, times: int = 1) -> None:
        self.collective()
        if self.ranks > 1:
            self.messages += times * self.mesh[1]
            self.bytes += times * 8 * self.piece(rows, cols)

    def gather(self, square: range, rank: int) -> None:
        self.collective()
        sent = self.piece(square, square) * (np.arange(self.ranks) != rank)
        self.messages += sent > 0
        self.bytes += 8 * sent

    def cholesky(self, rows: int) -> None:
        self.long_collective(rows)
        self.call(range(rows), range(rows), rows // 2, rows**3 / 3)

    def eliminate(self, sizes: Sizes) -> None:
        """Eliminates a front's interior, and records that."""
        pivots, rows = round(sizes[INTERIOR]), round(sizes[INTERIOR] + boundary(sizes))
        others = range(pivots, rows)
        self.hold((rows, rows))
        for _before_and_after in range(2):
            self.long_collective(pivots)
        self.cholesky(pivots)
        self.call(others, range(pivots), pivots, len(others) * pivots**2)
        self.call(others, others, pivots, len(others) ** 2 * pivots)
        if self.ranks == 1:
            self.words += panel_words(sizes)
            return
        for strip in strips(pivots):
            own = range(len(strip))
            self.call(own, own, len(strip), len(strip) ** 3)
            self.words += self.piece(own, own) + self.piece(range(strip.stop, rows), strip)

    def report(self, sizes: Sizes) -> None:
        """`energy::reports`: each side's block of the front, and of its inverse."""
        first, rows = round(sizes[INTERIOR]), round(boundary(sizes))
        involved = [side for kind, side in side_ranges(sizes) if sizes[kind] > 1]
        # One rank inverts in the front's place, once that is packed.
        self.hold((first + rows, first + rows), (rows, rows if self.ranks > 1 else rows // 2), (BAND, rows))
        self.cholesky(rows)
        self.collective()
        band = range(0)
        for count, side in enumerate(involved):
            self.gather(range(first + side.start, first + side.stop), count % self.ranks)
            if side.stop > band.stop:
                ends = [other.stop for other in involved if other.stop <= side.start + BAND]
                band, width = range(side.start, max([side.stop, *ends])), rows - side.start
                self.call(range(len(band)), range(width), width, len(band) * width**2)
            own = range(len(side))
            self.call(own, own, rows - side.start, len(side) ** 2 * (rows - side.start))
            self.gather(own, count % self.ranks)

    def transform(self, sizes: Sizes, skeletons: Sizes) -> None:
        """Shares the sides' bases, and takes the front to them."""
        rows = round(boundary(sizes))
        for (kind, old), (_, new) in zip(side_ranges(sizes), side_ranges(skeletons), strict=True):
            below, before = range(old.start, rows), range(new.stop)
            if sizes[kind] <= 1:
                self.copy(below, old)
                self.copy(old, before)
                continue
            self.long_collective(len(old) * len(new))
            self.copy(old, old, times=2)
            self.call(below, new, len(old), 2 * len(below) * len(old) * len(new))
            self.call(new, before, len(old), 2 * len(before) * len(old) * len(new))


def panel_words(sizes: Sizes) -> float:
    """The factor's entries from one elimination on one rank."""
    return sizes[INTERIOR] * ((sizes[INTERIOR] + 1) / 2 + boundary(sizes))


def side_ranges(sizes: Sizes) -> list[tuple[Kind, range]]:
    kinds = sides(sizes)
    ends = [round(end) for end in accumulate((sizes[kind] for kind in kinds), initial=0.0)]
    return [(kind, range(start, end)) for kind, start, end in zip(kinds, ends, ends[1:], strict=False)]
