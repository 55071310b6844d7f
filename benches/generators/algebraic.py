"""Systems on tensor grids, of the kinds that solvers are known to fail on. They need only SciPy."""

import functools
import itertools
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import diags, identity

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # SciPy's matrices have no annotations
# A coefficient, from an array of positions for each axis.
Field: TypeAlias = Callable[[Any], Array]
MAT_CLASSID, VEC_CLASSID = 1211216, 1211214


@dataclass
class System:
    """A x = b, with what a program would tell PETSc: the block size, null space and near-null space."""

    A: Sparse
    b: Array
    block: int = 1
    null: Sequence[Array] = ()
    near: Sequence[Array] = ()


def kron(factors: Sequence[Sparse]) -> Sparse:
    return functools.reduce(lambda a, b: sp.kron(a, b, "csr"), factors)


def difference(n: int) -> Sparse:
    return diags([-np.ones(n), np.ones(n)], [0, 1], (n, n + 1), "csr")


def uniform(n: int, dim: int = 3) -> list[Array]:
    return [np.full(n, 1 / n)] * dim


def load(X: Array) -> Array:
    """A smooth function of the points, with seeded noise."""
    smooth = np.sin(3 * X[:, 0] + 1) * np.cos(2 * X[:, -1])
    return np.asarray(smooth + 0.3 * np.random.default_rng(0).standard_normal(len(X)))


def blobs(X: Iterable[Array], seed: int = 1) -> Array:
    """Whether each position lies in one of eight random balls."""
    axes = list(X)
    centres = np.random.default_rng(seed).uniform(0.15, 0.85, (8, len(axes)))
    squares = [sum((x - a) ** 2 for x, a in zip(axes, centre, strict=True)) for centre in centres]
    return np.asarray(np.min(squares, 0) < 0.12**2)


def fix(A: Sparse, rows: Array | list[int], columns: bool = True) -> Sparse:
    """Replaces these rows, and their columns if asked, by the identity's."""
    free = np.ones(A.shape[0])
    free[rows] = 0
    return ((diags(free) @ A @ diags(free) if columns else diags(free) @ A) + diags(1 - free)).tocsr()


def volumes(
    widths: list[Array], conductivity: Field | None = None, dirichlet: bool = False
) -> tuple[Sparse, Array, Array]:
    """Cell-centred finite volumes: the symmetric matrix, the volumes and the centres."""
    H = np.meshgrid(*widths, indexing="ij")
    X = np.meshgrid(*[np.cumsum(w) - w / 2 for w in widths], indexing="ij")
    V = np.prod(H, 0)
    ids, walls = np.arange(V.size).reshape(V.shape), np.zeros(V.size)
    A: Sparse = 0
    for axis, n in enumerate(V.shape):
        R = (H[axis] ** 2 / 2 / V / (conductivity(X) if conductivity else 1)).ravel()
        i, j = ids.take(range(n - 1), axis).ravel(), ids.take(range(1, n), axis).ravel()
        t = 1 / (R[i] + R[j])
        A = A + sp.coo_matrix((np.r_[t, t, -t, -t], (np.r_[i, j, i, j], np.r_[i, j, j, i])), (V.size, V.size))
        for wall in (ids.take(end, axis).ravel() for end in (0, -1) if dirichlet):
            walls[wall] += 1 / R[wall]
    return (A + diags(walls)).tocsr(), V.ravel(), np.stack([x.ravel() for x in X], 1)


def elements(
    cells: list[int], h: list[float], form: Callable[[Array, Array], Array], weight: Field | None = None
) -> tuple[Sparse, Array]:
    """Multilinear elements on a box, and their nodes. form(gradients, values) is the integrand."""
    dim = len(cells)
    K: Any = 0
    corners = np.array(list(itertools.product((0, 1), repeat=dim)))
    for q in itertools.product((0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5), repeat=dim):
        f = np.where(corners, q, 1 - np.array(q))
        gradients = np.array([f.prod(1) / f[:, a] * (2 * corners[:, a] - 1) / h[a] for a in range(dim)])
        K = K + form(gradients, f.prod(1)) * np.prod(h) / 2**dim
    ids = np.arange(np.prod(np.add(cells, 1))).reshape(np.add(cells, 1))
    block = K.shape[-1] // 2**dim
    boxes = [tuple(slice(c, c + n) for c, n in zip(corner, cells, strict=True)) for corner in corners]
    nodes = np.stack([ids[box].ravel() for box in boxes], 1)
    axes = [np.arange(n + 1) * s for n, s in zip(cells, h, strict=True)]
    X = np.stack([x.ravel() for x in np.meshgrid(*axes, indexing="ij")], 1)
    rows = (nodes[:, :, None] * block + np.arange(block)).reshape(len(nodes), -1).astype("i")
    w = weight(X[nodes].mean(1).T) if weight else np.ones(len(nodes))
    values, m = w[:, None, None] * K, rows.shape[1]
    places = (np.repeat(rows, m, 1).ravel(), np.tile(rows, m).ravel())
    return sp.coo_matrix((values.ravel(), places)).tocsr(), X


def laplace(G: Array, _: Array) -> Array:
    return np.asarray(G.T @ G)


def poisson(n: int = 32) -> System:
    A, V, X = volumes(uniform(n), dirichlet=True)
    return System(A=A, b=V * load(X))


def noisy(n: int = 32, noise: float = 1e-8) -> System:
    """Poisson with the relative error of a finite-difference Jacobian."""
    system = poisson(n)
    system.A.data *= 1 + noise * np.random.default_rng(0).uniform(-1, 1, system.A.nnz)
    return system


def shifted(n: int = 20, by: int = 1) -> System:
    """Poisson with its equations in another order than its unknowns."""
    system, order = poisson(n), np.roll(np.arange(n**3), by)
    return System(A=system.A[order], b=system.b[order])


def pressure(
    n: int = 44,
    stretch: float = 3.5,
    density: float = 1000.0,
    by_volume: int = 1,
    pin: int = 0,
    seed: int = 1,
) -> System:
    """Two-phase pressure on a stretched grid with Neumann walls, each row divided by its cell's volume."""
    widths = np.diff(np.tanh(stretch * np.linspace(-1, 1, n + 1)) / np.tanh(stretch)) / 2
    A, V, X = volumes([widths] * 3, lambda X: np.where(blobs(X, seed), 1.0, 1 / density))
    b = load(X) - V @ load(X) / V.sum()
    A, b = (diags(1 / V) @ A, b) if by_volume else (A, V * b)
    return (
        System(A=fix(A, [0], False), b=np.r_[0, b[1:]]) if pin else System(A=A, b=b, null=[np.ones(len(b))])
    )


def flat_cells(n: int = 32, aspect: float = 1000.0) -> System:
    A, X = elements([n] * 3, [1 / n, 1 / n, 1 / n / aspect], laplace)
    return System(A=fix(A, X[:, 0] == 0), b=load(X) * (X[:, 0] > 0))


def biharmonic(n: int = 180, mixed: int = 0) -> System:
    A, V, X = volumes(uniform(n, 2), dirichlet=True)
    A = A / V[0]
    if mixed:
        return System(A=sp.bmat([[-identity(len(V)), A], [A, None]]), b=np.r_[0 * V, load(X)])
    return System(A=A @ A, b=load(X))


def solid(
    n: int = 20, nu: float = 0.3, jump: float = 1.0, hints: int = 1, free: int = 0, seed: int = 1
) -> System:
    """Elasticity, clamped on one side or free. `hints` gives the block size and the rigid modes."""
    lam, mu = nu / (1 + nu) / (1 - 2 * nu), 0.5 / (1 + nu)

    def form(G: Array, _: Array) -> Array:
        K = lam * np.einsum("ia,jb->aibj", G, G) + mu * np.einsum("ja,ib->aibj", G, G)
        return np.reshape(K + mu * np.einsum("ka,kb,ij->aibj", G, G, np.eye(3)), (24, 24))

    A, X = elements([n] * 3, [1 / n] * 3, form, lambda X: np.where(blobs(X, seed), jump, 1.0))
    modes = [np.tile(axis, len(X)) for axis in np.eye(3)] + [np.cross(axis, X).ravel() for axis in np.eye(3)]
    held, b = np.repeat(X[:, 0] == 0, 3), np.tile([0.1, 0.2, -1.0], len(X)) / len(X)
    if free:
        Q, b = np.linalg.qr(np.array(modes).T)[0], np.random.default_rng(0).standard_normal(len(b))
        b -= Q @ (Q.T @ b)
    else:
        A, b = fix(A, held), b * ~held
    return System(A, b, block=3, near=modes) if hints else System(A, b)


def stokes(n: int = 96, dim: int = 2, jump: float = 1.0, pin: int = 0, seed: int = 1) -> System:
    """Staggered Stokes with free slip and stiff sinkers. Unpinned, it is singular, and does not say so."""
    G, inside = difference(n - 1), blobs(volumes(uniform(n, dim))[2].T, seed)
    div = [kron([-G.T if a == c else identity(n) for c in range(dim)]) for a in range(dim)]
    mu, faces = np.where(inside, jump, 1.0), div[0].shape[1]
    A = sp.block_diag([2 * d.T @ diags(mu) @ d for d in div])
    for a, c in itertools.combinations(range(dim), 2):
        parts = [sp.csr_matrix(((n - 1) ** 2 * n ** (dim - 2), faces))] * dim
        for u, w in (a, c), (c, a):
            parts[u] = kron([identity(n - 1) if e == u else G if e == w else identity(n) for e in range(dim)])
        shear = sp.hstack(parts)
        mean = kron([abs(G) / 2 if e in (a, c) else identity(n) for e in range(dim)])
        A = A + shear.T @ diags(1 / (mean @ (1 / mu))) @ shear
    B, f = sp.hstack(div) * n, np.r_[np.zeros(faces * (dim - 1)), abs(div[-1]).T @ inside / 2]
    K = sp.bmat([[A * n * n, B.T], [B, None]]).tocsr()
    return System(A=fix(K, [len(f)], False) if pin else K, b=np.r_[f, np.zeros(n**dim)])


def magnetostatics(n: int = 20) -> System:
    """Edge curl-curl with no gauge: semidefinite, with a third of the rows in the null space."""
    G = difference(n)[:, 1:-1]
    blocks: list[list[Sparse]] = [[None] * 3 for _ in range(3)]
    for a in range(3):
        for u, w, sign in ((a + 1) % 3, (a + 2) % 3, -1), ((a + 2) % 3, (a + 1) % 3, 1):
            blocks[a][u] = sign * kron(
                [identity(n) if e == u else G if e == w else identity(n - 1) for e in range(3)]
            )
    C = sp.bmat(blocks) * n
    return System(A=C.T @ C, b=C.T @ np.random.default_rng(0).standard_normal(C.shape[0]))


def mortar(n: int = 24) -> System:
    """Two blocks tied by multipliers, of which n + 1 are redundant, since they lie on Dirichlet rows."""
    A, X = elements([n // 2, n, n], [1 / n] * 3, laplace)
    rows = identity(len(X), format="csr")
    mass = elements([n, n], [1 / n] * 2, lambda _, N: np.outer(N, N))[0]
    B = mass @ sp.hstack([rows[X[:, 0] > 0.5 - 1e-9], -rows[X[:, 0] == 0]])
    held = np.r_[X[:, 1] == 0, X[:, 1] == 0, np.zeros(B.shape[0], bool)]
    K = sp.bmat([[sp.block_diag([A, A]), B.T], [B, None]])
    return System(A=fix(K, held, False), b=np.r_[load(X), 2 * load(X), np.zeros(B.shape[0])] / n**3 * ~held)


def chains(n: int = 30, leak: float = 1e-11) -> System:
    """Two weakly grounded convection-diffusion chains, small enough to be one leaf."""
    w = 1 + 0.5 * np.sin(np.arange(2 * n - 1))
    joined = np.arange(2 * n - 1) != n - 1
    links = diags([(w + 0.1) * joined, w * joined], [-1, 1], format="csr")
    links.eliminate_zeros()
    A = diags(links @ np.ones(2 * n) + leak) - links
    return System(A=A, b=A @ np.random.default_rng(0).random(2 * n))


SYSTEMS: dict[str, Callable[..., System]] = {
    system.__name__: system
    for system in (
        poisson,
        noisy,
        shifted,
        pressure,
        flat_cells,
        biharmonic,
        solid,
        stokes,
        magnetostatics,
        mortar,
        chains,
    )
}


def _put(file: BinaryIO, integers: ArrayLike, values: ArrayLike = ()) -> None:
    file.write(np.asarray(integers).astype(">i4").tobytes() + np.asarray(values).astype(">f8").tobytes())


def write_basis(vectors: Sequence[Array], path: Path) -> None:
    """Writes the number of vectors, and then an orthonormal basis of their span."""
    with path.open("wb") as file:
        _put(file, [len(vectors)])
        for vector in np.linalg.qr(np.array(vectors).T)[0].T:
            _put(file, [VEC_CLASSID, len(vector)], vector)


def write(description: str, path: Path) -> None:
    """Writes the system NAME[:KEY=VALUE,...] in the files that load.c reads."""
    name, _, words = description.partition(":")
    if name not in SYSTEMS:
        sys.exit(f"no algebraic system `{name}`: choose from {', '.join(SYSTEMS)}")
    pairs = (word.split("=") for word in words.split(",") if word)
    system = SYSTEMS[name](**{key: int(value) if value.isdigit() else float(value) for key, value in pairs})
    A, n = sp.csr_matrix(system.A), len(system.b)
    A.sum_duplicates()
    with path.open("wb") as file:
        _put(file, np.r_[MAT_CLASSID, n, n, A.nnz, np.diff(A.indptr), A.indices], A.data)
        _put(file, [VEC_CLASSID, n], system.b)
    Path(f"{path}.info").write_text(f"-matload_block_size {system.block}\n")
    for suffix, vectors in (("null", system.null), ("near", system.near)):
        if vectors:
            write_basis(vectors, Path(f"{path}.{suffix}"))
