"""The tree of a periodic cube, and the ranks that own its cells and clusters, as src/tree has them."""

from dataclasses import dataclass
from itertools import product
from math import prod, sqrt

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
# The axes across which cells share a cluster: one for a face, two for an edge, and none for an interior.
Kind = frozenset[int]
# The rows in one cluster of each kind. Every cell of a level has the same, at the level's mean.
Sizes = dict[Kind, float]

INTERIOR: Kind = frozenset()
KINDS = [frozenset(axis for axis in range(3) if bits >> axis & 1) for bits in range(8)]
LEAF_SIZE = 64
# With fewer cells than this for a rank, a face goes to the less loaded of its two.
FEW_CELLS = 2


@dataclass(frozen=True)
class Tree:
    side: int
    ranks: int

    @property
    def axes(self) -> list[int]:
        """The axis of each bisection, from the root down."""
        axes: list[int] = []
        while self.side**3 / 2 ** len(axes) > LEAF_SIZE * sqrt(2):
            axes.append(2 - len(axes) % 3)
        return axes

    @property
    def depth(self) -> int:
        return len(self.axes)

    def cells(self, level: int) -> int:
        return 1 << (self.depth - level)

    def shape(self, level: int) -> list[int]:
        """The cells along each axis."""
        return [1 << self.axes[: self.depth - level].count(axis) for axis in range(3)]

    def merged_axis(self, level: int) -> int:
        return self.axes[self.depth - level]

    def numbers(self, level: int) -> Ints:
        """The number of the cell at each place."""
        places, shape = np.indices(self.shape(level)), self.shape(level)
        numbers = np.zeros(shape, np.int64)
        for axis in self.axes[: self.depth - level]:
            shape[axis] //= 2
            numbers = 2 * numbers + places[axis] // shape[axis] % 2
        return numbers

    def home(self, level: int, cells: Ints) -> Ints:
        """The first of each cell's ranks."""
        return cells * self.ranks // self.cells(level)

    def group(self, level: int, cell: int) -> range:
        first, end = (number * self.ranks // self.cells(level) for number in (cell, cell + 1))
        return range(first, max(end, first + 1))

    def user_ranks(self) -> Ints:
        """The rank that has each leaf's rows in the user's DMDA, whose ranks form a cube."""
        across = round(self.ranks ** (1 / 3))
        if across**3 != self.ranks:
            raise ValueError(f"{self.ranks} ranks form no cube")
        places, shape = np.indices(self.shape(0)), self.shape(0)
        x, y, z = (places[axis] * across // shape[axis] for axis in range(3))
        return np.asarray((z * across + y) * across + x)

    def leaf_sizes(self) -> Sizes:
        inner = [self.side / cells - 1 for cells in self.shape(0)]
        return {kind: prod(inner[axis] for axis in range(3) if axis not in kind) for kind in KINDS}

    def merge(self, level: int, child: Sizes) -> Sizes:
        """A level's sizes from those of the level below, whose interiors are eliminated."""
        axis, child = self.merged_axis(level), child | {INTERIOR: 0}
        is_closed = self.shape(level)[axis] == 1
        planes = 2 if is_closed else 1
        along = {
            kind: 2 * rows + planes * child[kind | {axis}] for kind, rows in child.items() if axis not in kind
        }
        return along if is_closed else child | along

    def clusters(self, level: int, kind: Kind) -> tuple[Ints, Ints]:
        """The cells of each cluster of a kind, ascending down a column, and whether it lies on a seam."""
        numbers, places = self.numbers(level), np.indices(self.shape(level))
        shifts = product(*((0, 1) if axis in kind else (0,) for axis in range(3)))
        cells = np.sort([np.roll(numbers, shift, (0, 1, 2)).ravel() for shift in shifts], axis=0)
        return cells, np.any([places[axis].ravel() == 0 for axis in kind], axis=0).astype(np.int64)

    def loads(self, level: int) -> Ints:
        """Orders the cells by how many their home has, and then by how few ranks they have."""
        homes = self.home(level, np.arange(self.cells(level) + 1))
        return np.asarray(np.bincount(homes)[homes[:-1]] * (self.ranks + 1) - np.maximum(np.diff(homes), 1))

    def owners(self, level: int, cells: Ints, seams: Ints, is_spread: bool) -> Ints:
        """The rank that decides for each cluster: `host` and `deputy` in src/hif/plan/routes.rs."""

        def turn(first: Ints, last: Ints) -> Ints:
            ones: Ints = np.sum([(first & last) >> bit & 1 for bit in range(self.depth + 1)], axis=0)
            return np.asarray(seams + ones)

        columns = np.arange(cells.shape[1])
        cell = cells[turn(cells[0], cells[-1]) % len(cells), columns]
        if len(cells) == 2 and self.cells(level) < FEW_CELLS * self.ranks:
            first, last = self.loads(level)[cells]
            cell = np.where(first == last, cell, np.where(first < last, cells[0], cells[1]))
        owners = self.home(level, cell)
        if len(cells) == 2:
            if not is_spread:
                return owners
            ranks = np.maximum(self.home(level, cell + 1) - owners, 1)
            return np.asarray(owners + (np.log2(cells[0] ^ cells[1]).astype(np.int64) + 2) % ranks)
        homes = self.home(level, cells)
        places = np.cumsum(np.diff(homes, axis=0, prepend=homes[:1]) > 0, axis=0)
        distinct = places[-1] + 1
        chosen = np.argmax(places == turn(homes[0], homes[-1]) % distinct, axis=0)
        return np.where(distinct > 2, homes[chosen, columns], owners)

    def compresses(self, level: int) -> bool:
        """`Method::compresses` for `energy`."""
        if self.cells(level) < 8:
            return False
        if level <= 2:
            return level == 0 or level == 2 and self.depth % 3 != 0
        return (self.depth - level) % 3 == 0


def sides(sizes: Sizes) -> list[Kind]:
    """The kind of each side of a cell."""
    kinds = (frozenset(axis for axis in range(3) if step[axis]) for step in product((-1, 0, 1), repeat=3))
    return [kind for kind in kinds if kind and kind in sizes]


def boundary(sizes: Sizes) -> float:
    """The rows of a cell's front that it shares."""
    return sum(sizes[kind] for kind in sides(sizes))
