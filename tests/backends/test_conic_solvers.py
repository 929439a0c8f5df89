"""What the free conic backends promise beyond the battery."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sesam_clarabel import ClarabelBackend
from sesam_core.backends import certify, to_coordinates
from sesam_core.backends.conic import psd_embedding
from sesam_core.backends.known_optima import make_case
from sesam_picos import PicosBackend
from sesam_scs import ScsBackend


@pytest.fixture(params=[PicosBackend, ClarabelBackend, ScsBackend], scope="module")
def backend(request):
    pytest.importorskip(request.param.name)
    return request.param()


def test_each_packing_of_a_complex_matrix():
    x, r = to_coordinates(np.array([[1, 2 + 3j], [2 - 3j, 4]])), np.sqrt(2)
    expected = {
        "full": [1, 2, 0, -3, 2, 4, 3, 0, 0, 3, 1, 2, -3, 0, 2, 4],
        "lower": [1, 2 * r, 0, -3 * r, 4, 3 * r, 0, 1, 2 * r, 4],
        "upper": [1, 2 * r, 4, 0, 3 * r, 1, -3 * r, 0, 2 * r, 4],
        "complex": [1, 2 * r, -3 * r, 4],
    }
    for packing, packed in expected.items():
        assert psd_embedding(2, packing) @ x == pytest.approx(packed)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000), dim=st.integers(2, 4), rank=st.integers(1, 2), fixed=st.booleans()
)
def test_the_certificate_is_met_with_no_slack(backend, seed, dim, rank, fixed):
    case = make_case(np.random.default_rng(seed), dim=dim, rank=rank, fixed=fixed)
    answer = backend.solve(case.problem)
    assert answer.optimal
    assert certify(case.problem, answer.x).error <= case.problem.tol
    assert answer.x == pytest.approx(case.optimum, abs=1e-3)


@pytest.mark.parametrize("fixed", [False, True])
def test_a_good_start_is_not_made_worse(backend, fixed):
    """Or the search could not get below the root of the subproblem's tolerance."""
    rng = np.random.default_rng(1)
    case = make_case(rng, fixed=fixed, noise=0.0)
    start = case.optimum + 1e-5 * rng.normal(size=9)
    answer = backend.solve(replace(case.problem, start=start))
    assert np.linalg.norm(answer.x - case.optimum) < np.linalg.norm(start - case.optimum)


def test_out_of_iterations_it_returns_the_last_iterate_and_no_claim(backend):
    problem = make_case(np.random.default_rng(2), fixed=True).problem
    answer = replace(backend, max_iterations=3).solve(problem)
    assert not answer.optimal
    assert 0 < answer.iterations <= 6
    assert problem.tol < certify(problem, answer.x).error < np.inf


def test_picos_refines_only_if_asked():
    pytest.importorskip("picos")
    problem = make_case(np.random.default_rng(0), dim=4, rank=2, fixed=True).problem
    plain, refined = PicosBackend(refine=False).solve(problem), PicosBackend().solve(problem)
    assert (plain.optimal, refined.optimal) == (False, True)


def test_ctrl_c_inside_scs_reaches_the_caller(monkeypatch):
    scs = pytest.importorskip("scs")
    interrupted = {"x": np.full(9, np.nan), "info": {"status_val": scs.SIGINT}}
    monkeypatch.setattr(scs.SCS, "solve", lambda *_, **__: interrupted)
    with pytest.raises(KeyboardInterrupt):
        ScsBackend().solve(make_case(np.random.default_rng(0)).problem)
