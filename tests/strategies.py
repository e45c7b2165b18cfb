"""What Hypothesis draws: meshes, values on them, and problems."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mras_fem as mf
from mras_fem.mesh.cubes import cut_cubes

orders = st.integers(1, 4)


def powers_of_ten(least, most):
    return st.floats(least, most).map(lambda power: 10.0**power)


def values(shape, low=-1.0, high=1.0):
    """An array. Hypothesis draws a few of its entries and a seed for the rest, so that it is not mostly constant."""

    def filled(own, seed):
        return np.where(np.isnan(own), np.random.default_rng(seed).uniform(low, high, shape), own)

    entries = st.floats(low, high).map(lambda value: round(value, 6))
    return st.builds(filled, arrays(float, shape, elements=entries, fill=st.just(np.nan)), st.integers(0, 10**6))


def coefficients(mesh):
    """A positive value on each cell, with contrasts of up to 100."""
    return values(mesh.areas.shape).map(lambda power: 10.0**power)


@st.composite
def axes(draw, thinnest, most=5):
    """Points from 0 to 1, whose gaps differ by up to the factor 10^-thinnest."""
    gaps = draw(st.lists(powers_of_ten(thinnest, 0), min_size=2, max_size=most))
    return np.cumsum([0, *gaps]) / sum(gaps)


@st.composite
def renumbered(draw, points, cells):
    """A mesh with its vertices in any order, and so the corners of each cell too."""
    order = np.array(draw(st.permutations(range(len(points)))))
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    return mf.Mesh(points[order], generator.permuted(np.argsort(order)[cells], axis=1))


@st.composite
def planes(draw, thinnest=-2, scales=6):
    """A sheared and turned grid at any scale. Its rows and columns may be slivers, and it may have holes."""
    x, y = draw(axes(thinnest)), draw(axes(thinnest))
    number = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    cells = []
    for i, j in np.ndindex(len(x) - 1, len(y) - 1):
        a, b, c, d = number[i, j], number[i + 1, j], number[i + 1, j + 1], number[i, j + 1]
        may_be_a_hole = i % 2 and j % 2 and i < len(x) - 2 and j < len(y) - 2
        if not (may_be_a_hole and draw(st.booleans())):
            cells += [[a, b, c], [a, c, d]] if draw(st.booleans()) else [[a, b, d], [b, c, d]]
    angle, shear = draw(st.floats(0, 7)), draw(st.floats(-1, 1))
    motion = np.array([[1, 0], [shear, 1]]) @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2) @ motion + draw(values((2,)))
    return draw(renumbered(draw(powers_of_ten(-scales, scales)) * points, np.array(cells)))


@st.composite
def lines(draw, thinnest=-2, scales=6):
    """Uneven intervals at any scale."""
    points = draw(powers_of_ten(-scales, scales)) * draw(axes(thinnest, most=8))
    return draw(renumbered(points[:, None], np.arange(len(points) - 1)[:, None] + [0, 1]))


@st.composite
def solids(draw, thinnest=-2, scales=6):
    """A sheared and turned block of two uneven cubes at any scale, each of six tetrahedra."""
    points, cells, _ = cut_cubes([draw(axes(thinnest, most=2)), [0.0, 1.0], [0.0, draw(powers_of_ten(thinnest, 0))]])
    motion = (np.eye(3) + np.tril(draw(values((3, 3))), -1)) @ draw(turns(3))
    return draw(renumbered(draw(powers_of_ten(-scales, scales)) * (points @ motion + draw(values((3,)))), cells))


def turns(dimension):
    """An orthogonal matrix, which may mirror."""
    return values((dimension, dimension)).map(lambda matrix: np.linalg.qr(matrix)[0])


meshes = planes() | lines() | solids()
mild_meshes = st.one_of([kind(thinnest=-0.7, scales=0.3) for kind in (planes, lines, solids)])

# Each has the unknowns a and b, and between them they have every kind of term.
FIELDS = {"a": mf.Map(), "b": mf.Map()}
MODELS = [
    mf.Model(lambda a: a, lambda b, u: b * u, unknowns=FIELDS),
    mf.Model(lambda a, u, x: a * (1 + u**2 + np.sin(x) ** 2), lambda b, u, t: b**2 * u**3 * (2 + t), unknowns=FIELDS),
    mf.Model(lambda a: a, velocity=lambda b, u: (b * u, 0.5), unknowns=FIELDS),
    mf.Model(lambda a: a / 1000, velocity=lambda b: (30 * b, 10), unknowns=FIELDS),
    mf.Model(lambda a: a, lambda b, u: b * u, storage=lambda x: 2 + np.sin(x), unknowns=FIELDS),
    mf.Model(
        lambda a, w: (a * (1 + w * w), 0.3), lambda b, v, w: (b * v * w, -b * v), species=("v", "w"), unknowns=FIELDS
    ),
]
TENSOR = mf.Model(lambda a, b: mf.Tensor(a + b, 2 * b + 0.1, 0.2 * b), unknowns=FIELDS)
SWIRL = mf.Model(lambda a, z: a * (2 + np.sin(z)), velocity=lambda b, u: (b * u, 0.5, -b), unknowns=FIELDS)
BOUNDARIES = ["dirichlet", "zero-flux", mf.Flux(lambda b, t: b * t), mf.Robin(lambda a, u: a * (1 + u * u), 0.5)]


@st.composite
def problems(draw):
    """A problem on a mesh of moderate cells, values of its unknowns, and a state."""
    mesh = draw(mild_meshes)
    in_space = [model for model in MODELS if not model.v_terms] + [SWIRL]
    model = draw(st.sampled_from({1: MODELS, 2: [*MODELS, TENSOR], 3: in_space}[mesh.dimension]))
    if mesh.dimension == 1 and draw(st.booleans()):
        mesh = mesh.changed(draw(st.sampled_from(["cylinder", "sphere"])))
    problem = mf.Problem(mesh, model, 1.0, boundary=draw(st.sampled_from(BOUNDARIES)), order=draw(orders))
    return problem, draw(values((2 * len(mesh.areas),), 0.5, 2)), draw(values((problem.space.size,), 0.5, 1))
