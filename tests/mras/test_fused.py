"""The compiled loop against the step that defines it."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import square

import mras_fem as mf
from mras_fem.mras.published import FusedScheme, PublishedScheme
from mras_fem.solvers.solver import SolverOptions

MODELS = [
    mf.Darcy(),
    mf.FisherKPP(growth=-1),
    mf.NonlinearPotential(),
    mf.AllenCahn(),
    mf.Model(lambda q: 0.3 + q**2, lambda q, u: np.sin(u) + q * u),
    mf.Model(1.0, lambda q, u: -q),
]
MESHES = [square(0.5), square(0.11), mf.Mesh.interval(0, 1, 0.005)]  # the last two need several blocks


@settings(max_examples=40)
@given(
    st.sampled_from(MODELS),
    st.sampled_from(MESHES),
    st.sampled_from(["dirichlet", "zero-flux"]),
    st.sampled_from([None, 0, 1]),
    st.sampled_from([0, 0.02]),
    st.integers(0, 2**16),
)
def test_both_steps_are_equal(model, mesh, boundary, sigma, smoothing_time, seed):
    random = np.random.default_rng(seed)
    problem = mf.Problem(mesh, model, lambda x, y, t: np.cos(3 * x + t), boundary=boundary)
    law = mf.PublishedLaw(sigma=sigma, smoothing_time=smoothing_time, linearisation_point=random.uniform(0, 1))
    groups = mf.Estimator(problem, law=law).unknowns.groups[0]
    schemes = [kind(law, problem, groups, SolverOptions("factor", 1e-12)) for kind in (PublishedScheme, FusedScheme)]
    guess = random.uniform(0.5, 2, len(mesh.areas)) * (np.arange(len(mesh.areas)) > 0)
    frames = 2 + np.sin(5 * problem.space.nodes[:, 0] + random.normal(size=(4, 1)))
    memory = schemes[0].start(0.0, frames[0], guess)
    for t, z in zip(np.cumsum(random.uniform(1e-3, 1e-2, 3)), frames[1:], strict=True):
        memory, fused = (scheme.step(memory, t, z) for scheme in schemes)
        for ours, theirs in zip(astuple(memory), astuple(fused), strict=True):
            assert theirs == pytest.approx(ours, abs=1e-8 * np.max(np.abs(ours)) + 1e-12)


def test_it_is_the_default_where_each_triangle_is_on_its_own():
    def kind(*law, **options):
        return type(mf.Estimator(mf.Problem(square(0.5), mf.Darcy()), 1.0, mf.PublishedLaw(*law), **options)._scheme)

    assert kind() is FusedScheme and kind(unknown="uniform") is PublishedScheme
