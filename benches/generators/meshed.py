"""Finite elements on unstructured meshes. They need dolfinx 0.5 and gmsh, and are assembled on one rank."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import gmsh
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc
from ufl import avg, curl, div, dot, dS, ds, dx, grad, inner, jump, sym

from algebraic import write_basis

Array: TypeAlias = NDArray[Any]
Expression: TypeAlias = Any  # of UFL, which has no annotations
# The bilinear form, the load, and the Dirichlet conditions.
Forms: TypeAlias = tuple[Expression, Expression, list[Any]]

SEED = 1
BOXES = {"beam": (20, 1, 1), "plate": (1, 1, 0.02)}
JIT = {"cffi_extra_compile_args": ["-O0", "-g0"]}  # compiling takes longer than assembling


def triangulate(shape: str, size: float) -> tuple[Array, Array]:
    """The points and the cells."""
    gmsh.initialize()
    occ, option = gmsh.model.occ, gmsh.option.setNumber
    option("General.Verbosity", 1)
    option("Mesh.RandomSeed", SEED)
    option("Mesh.MeshSizeMax", 1 / size)
    dim = 2 if shape == "square" else 3
    if shape == "square":  # with a round hole
        occ.cut([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addDisk(0.4, 0.45, 0, 0.1, 0.1))])
        option("Mesh.Algorithm", 5)
    else:
        box = occ.addBox(0, 0, 0, *BOXES.get(shape, (1, 1, 1)))
        if shape == "cube":  # with a meshed sphere inside
            occ.fragment([(3, box)], [(3, occ.addSphere(0.5, 0.5, 0.5, 0.25))])
    occ.synchronize()
    if shape == "graded":  # h falls about 1000-fold towards one point
        field = gmsh.model.mesh.field
        field.add("MathEval", 1)
        field.setString(1, "F", f"(0.001+Sqrt((x-0.4)^2+(y-0.45)^2+(z-0.5)^2))/{size}")
        field.setAsBackgroundMesh(1)
        option("Mesh.MeshSizeExtendFromBoundary", 0)
        option("Mesh.MeshSizeFromPoints", 0)
    gmsh.model.mesh.generate(dim)
    tags, x, _ = gmsh.model.mesh.getNodes()
    cells = gmsh.model.mesh.getElementsByType(2 if dim == 2 else 4)[1]
    gmsh.finalize()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = x.reshape(-1, 3)
    used, cells = np.unique(cells, return_inverse=True)
    return points[used, :dim], cells.reshape(-1, dim + 1)


def domain(shape: str, size: float, meshes: Path) -> mesh.Mesh:
    cache = meshes / f"{shape}{size:g}.npz"
    if not cache.exists():
        cache.parent.mkdir(parents=True, exist_ok=True)
        np.savez(cache, *triangulate(shape, size))
    x, cells = np.load(cache).values()
    cell = "triangle" if x.shape[1] == 2 else "tetrahedron"
    return mesh.create_mesh(MPI.COMM_WORLD, cells, x, ufl.Mesh(ufl.VectorElement("P", cell, 1)))


def anywhere(x: Array) -> Array:
    return np.full(x.shape[1], True)


def left(x: Array) -> Array:
    return np.asarray(x[0] < 1e-9)


def not_outlet(x: Array) -> Array:
    return np.asarray((x[0] < 1 - 1e-9) | (np.abs(x[1:] - 0.5).max(axis=0) > 0.5 - 1e-9))


def fix(
    V: fem.FunctionSpace, where: Callable[[Array], Array], part: int | None = None
) -> fem.DirichletBCMetaClass:
    """Zero on a part of the boundary, for V or one of its subspaces."""
    m = V.mesh
    d = m.topology.dim - 1
    facets = mesh.locate_entities_boundary(m, d, where)
    if part is None:
        return fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological(V, d, facets))
    sub = V.sub(part).collapse()[0]
    return fem.dirichletbc(
        fem.Function(sub), fem.locate_dofs_topological((V.sub(part), sub), d, facets), V.sub(part)
    )


def noise(m: mesh.Mesh, vector: bool = False) -> fem.Function:
    """A seeded load, constant in each cell, of mean 1."""
    f = fem.Function((fem.VectorFunctionSpace if vector else fem.FunctionSpace)(m, ("DG", 0)))
    f.x.array[:] = 1 + np.random.default_rng(SEED).standard_normal(f.x.array.size)
    return f


def inclusion(m: mesh.Mesh, inside: float) -> fem.Function:
    k = fem.Function(fem.FunctionSpace(m, ("DG", 0)))
    k.interpolate(lambda x: np.where(((x - 0.5) ** 2).sum(axis=0) < 0.25**2, inside, 1.0))
    return k


def space(m: mesh.Mesh, element: object) -> tuple[fem.FunctionSpace, Expression, Expression]:
    V = fem.FunctionSpace(m, element)
    return V, ufl.TrialFunction(V), ufl.TestFunction(V)


def const(m: mesh.Mesh, value: float) -> fem.Constant:
    return fem.Constant(m, float(value))


def wind(m: mesh.Mesh) -> Expression:
    x = ufl.SpatialCoordinate(m)
    return ufl.as_vector([1 + 2 * (x[1] - 0.5), 0.3 - 2 * (x[0] - 0.5), 0.2][: m.topology.dim])


def poisson(m: mesh.Mesh, degree: int, contrast: float = 1.0) -> Forms:
    V, u, v = space(m, ("P", degree))
    return inclusion(m, contrast) * inner(grad(u), grad(v)) * dx, noise(m) * v * dx, [fix(V, anywhere)]


def stress(m: mesh.Mesh, u: Expression, v: Expression, nu: float) -> Expression:
    mu, lam = const(m, 0.5 / (1 + nu)), const(m, nu / (1 + nu) / (1 - 2 * nu))
    return 2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)


def elasticity(m: mesh.Mesh, degree: int, nu: float) -> Forms:
    V, u, v = space(m, ufl.VectorElement("P", m.ufl_cell(), degree))
    return stress(m, u, v, nu) * dx, dot(noise(m, True), v) * dx, [fix(V, left)]


def taylor_hood(m: mesh.Mesh) -> tuple[fem.FunctionSpace, Expression, Expression]:
    W = fem.FunctionSpace(
        m, ufl.VectorElement("P", m.ufl_cell(), 2) * ufl.FiniteElement("P", m.ufl_cell(), 1)
    )
    return W, ufl.TrialFunctions(W), ufl.TestFunctions(W)


def flow(m: mesh.Mesh, viscosity: float | None = None, enclosed: bool = False) -> Forms:
    """Stokes, or Oseen at the given viscosity. Enclosed flow is singular."""
    W, (u, p), (v, q) = taylor_hood(m)
    a = const(m, viscosity or 1) * inner(grad(u), grad(v)) - p * div(v) - q * div(u)
    if viscosity:
        a += dot(grad(u) * wind(m), v)
    walls = anywhere if enclosed else lambda x: not_outlet(x[: m.topology.dim])
    return a * dx, dot(noise(m, True), v) * dx, [fix(W, walls, 0)]


def biot(m: mesh.Mesh, young: float = 1.0) -> Forms:
    W, (u, p), (v, q) = taylor_hood(m)
    storage = 1e-6 * p * q + 1e-4 * inclusion(m, 1e-4) * dot(grad(p), grad(q))
    a = const(m, young) * stress(m, u, v, 0.3) - p * div(v) - q * div(u) - storage / const(m, young)
    return a * dx, dot(noise(m, True), v) * dx, [fix(W, left, 0), fix(W, lambda x: x[0] > 1 - 1e-9, 1)]


def mixed_poisson(m: mesh.Mesh, contrast: float = 1.0) -> Forms:
    W = fem.FunctionSpace(
        m, ufl.FiniteElement("RT", m.ufl_cell(), 1) * ufl.FiniteElement("DG", m.ufl_cell(), 0)
    )
    (s, u), (t, v) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    return (inclusion(m, contrast) * dot(s, t) + u * div(t) + v * div(s)) * dx, noise(m) * v * dx, []


def curl_curl(m: mesh.Mesh, mass: float) -> Forms:
    V, u, v = space(m, ("N1curl", 1))
    return (
        (inner(curl(u), curl(v)) + const(m, mass) * dot(u, v)) * dx,
        dot(noise(m, True), v) * dx,
        [fix(V, anywhere)],
    )


def grad_div(m: mesh.Mesh) -> Forms:
    V, u, v = space(m, ("RT", 1))
    return (div(u) * div(v) + dot(u, v)) * dx, dot(noise(m, True), v) * dx, [fix(V, anywhere)]


def helmholtz(m: mesh.Mesh, k: float) -> Forms:
    V, u, v = space(m, ("P", 2))
    return (dot(grad(u), grad(v)) - const(m, k * k) * u * v) * dx, noise(m) * v * dx, [fix(V, anywhere)]


def interior_penalty(m: mesh.Mesh) -> Forms:
    V, u, v = space(m, ("DG", 1))
    n, h = ufl.FacetNormal(m), ufl.CellDiameter(m)
    a = dot(grad(u), grad(v)) * dx
    a += (
        40 / avg(h) * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n)) - dot(avg(grad(v)), jump(u, n))
    ) * dS
    a += (80 / h * u * v - dot(grad(u), n) * v - dot(grad(v), n) * u) * ds
    return a, noise(m) * v * dx, []


def finite_volumes(m: mesh.Mesh) -> Forms:
    """Two-point fluxes between cell centres: an M-matrix."""
    V, u, v = space(m, ("DG", 0))
    h = ufl.CellDiameter(m)
    return jump(u) * jump(v) / avg(h) * dS + 2 * u * v / h * ds, noise(m) * v * dx, []


def supg(m: mesh.Mesh, eps: float) -> Forms:
    V, u, v = space(m, ("P", 1))
    b = wind(m)
    w = v + ufl.CellDiameter(m) / (2 * ufl.sqrt(dot(b, b))) * dot(b, grad(v))
    dq = dx(degree=2)
    return (
        (const(m, eps) * dot(grad(u), grad(v)) + dot(b, grad(u)) * w) * dq,
        noise(m) * w * dq,
        [fix(V, anywhere)],
    )


# Each system's shape and forms.
SYSTEMS: dict[str, tuple[str, Callable[[mesh.Mesh], Forms]]] = {
    "poisson_p1": ("cube", partial(poisson, degree=1)),
    "poisson_p1_contrast": ("cube", partial(poisson, degree=1, contrast=1e6)),
    "poisson_p1_graded": ("graded", partial(poisson, degree=1)),
    "poisson_p2": ("cube", partial(poisson, degree=2)),
    "poisson_p2_contrast": ("cube", partial(poisson, degree=2, contrast=1e6)),
    "poisson_p2_graded": ("graded", partial(poisson, degree=2)),
    "poisson_2d": ("square", partial(poisson, degree=1)),
    "elast_p1": ("cube", partial(elasticity, degree=1, nu=0.3)),
    "elast_p1_nu49": ("cube", partial(elasticity, degree=1, nu=0.49)),
    "elast_p2": ("cube", partial(elasticity, degree=2, nu=0.3)),
    "elast_p2_nu49": ("cube", partial(elasticity, degree=2, nu=0.49)),
    "beam_p1": ("beam", partial(elasticity, degree=1, nu=0.3)),
    "plate_p2": ("plate", partial(elasticity, degree=2, nu=0.3)),
    "stokes_3d": ("cube", flow),
    "stokes_2d": ("square", flow),
    "stokes_2d_enclosed": ("square", partial(flow, enclosed=True)),
    "oseen_3d": ("cube", partial(flow, viscosity=0.01)),
    "oseen_2d": ("square", partial(flow, viscosity=0.002)),
    "mixed_rt0": ("cube", mixed_poisson),
    "curlcurl": ("cube", partial(curl_curl, mass=1.0)),
    "maxwell": ("cube", partial(curl_curl, mass=-100.0)),
    "helmholtz_p2": ("cube", partial(helmholtz, k=20.0)),
    "dg_poisson": ("cube", interior_penalty),
    "supg": ("cube", partial(supg, eps=1e-4)),
    "biot": ("cube", biot),
    "fv_3d": ("cube", finite_volumes),
    "fv_2d": ("square", finite_volumes),
    "biot_si": ("cube", partial(biot, young=1e10)),
    "eddy": ("cube", partial(curl_curl, mass=1e-3)),
    "curlcurl_2d": ("square", partial(curl_curl, mass=1.0)),
    "graddiv": ("cube", grad_div),
    "mixed_rt0_contrast": ("cube", partial(mixed_poisson, contrast=1e6)),
    "helmholtz_2d": ("square", partial(helmholtz, k=150.0)),
    "elast_p2_nu4999": ("cube", partial(elasticity, degree=2, nu=0.4999)),
}


def save(path: Path, *objects: PETSc.Object) -> None:
    viewer = PETSc.Viewer().createBinary(str(path), "w")  # the block size goes to a file beside it
    for each in objects:
        viewer(each)
    viewer.destroy()


def write_gradient(V: fem.FunctionSpace, path: Path) -> None:
    """For AMS: the discrete gradient, and the gradients of x, y and z, which are the constant fields."""
    nodal = fem.FunctionSpace(V.mesh, ("P", 1))
    G = cpp.fem.petsc.discrete_gradient(nodal._cpp_object, V._cpp_object)
    G.assemble()
    axes = [PETSc.Vec().createWithArray(x.copy()) for x in nodal.tabulate_dof_coordinates().T]
    save(path, G, *(G * x for x in axes))


def write_fields(W: fem.FunctionSpace, path: Path) -> None:
    """For fieldsplit: the diagonal of the negated pressure mass matrix, which is 0 at the velocities."""
    p, q = ufl.TrialFunctions(W)[1], ufl.TestFunctions(W)[1]
    mass = petsc.assemble_matrix(fem.form(-p * q * dx, jit_params=JIT))
    mass.assemble()
    save(path, mass.getDiagonal())


def write_rigid_modes(V: fem.FunctionSpace, path: Path) -> None:
    """For GAMG: three translations and three rotations."""
    points = V.tabulate_dof_coordinates()
    translations = [np.tile(axis, len(points)) for axis in np.eye(3)]
    rotations = [np.cross(axis, points).ravel() for axis in np.eye(3)]
    write_basis(translations + rotations, path)


# What a peer is told beside the matrix.
HINTS = {"ams": write_gradient, "fields": write_fields, "rigid": write_rigid_modes}


def forms_of(name: str, size: float, meshes: Path) -> Forms:
    if name not in SYSTEMS:
        sys.exit(f"no meshed system `{name}`: choose from {', '.join(SYSTEMS)}")
    shape, forms = SYSTEMS[name]
    return forms(domain(shape, size, meshes))


def write(name: str, size: float, path: Path, meshes: Path) -> None:
    """Writes a system of `SYSTEMS`, on a mesh of width 1/size, in the files that load.c reads."""
    a, load, conditions = forms_of(name, size, meshes)
    A = petsc.assemble_matrix(fem.form(a, jit_params=JIT), conditions)
    A.assemble()
    b = petsc.assemble_vector(fem.form(load, jit_params=JIT))
    petsc.set_bc(b, conditions)
    save(path, A, b)


def write_hint(hint: str, name: str, size: float, path: Path, meshes: Path) -> None:
    """Writes one of `HINTS` for that system."""
    if hint not in HINTS:
        sys.exit(f"no hint `{hint}`: choose from {', '.join(HINTS)}")
    a, _, _ = forms_of(name, size, meshes)
    HINTS[hint](a.arguments()[0].ufl_function_space(), path)
