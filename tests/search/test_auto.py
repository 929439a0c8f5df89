import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from threadpoolctl import threadpool_limits

from sesam_core import Phase, StopReason, generate, realize
from sesam_core.model.hermitian import to_matrices
from sesam_core.model.layout import Layout
from sesam_core.model.scenarios import RANDOM_SCENARIOS
from sesam_core.search import newton, shapes
from sesam_core.search.descent import from_factors
from tests.checker import assert_realizes
from tests.instances import DEGENERATE, gaussian, generated


def solves(case, seed=0):
    result = realize(**case, tol=1e-8, seed=seed)
    assert result.converged
    assert_realizes(case["G"], result, 1e-8)
    return result


@pytest.mark.parametrize("scenario", RANDOM_SCENARIOS)
@pytest.mark.parametrize("d", [2, 3, 4, 8])
def test_the_papers_scenarios(scenario, d):
    for seed in range(10 if d < 8 else 1):
        solves(generated(scenario, d, seed), seed)


@pytest.mark.parametrize(
    ("name", "d"), [("sic", d) for d in range(2, 8)] + [("mub", d) for d in range(2, 6)]
)
def test_symmetric_sets(name, d):
    solves(generated(name, d))


def test_the_result_does_not_depend_on_the_number_of_threads():
    case, results = generated("pure", 8, states=1600), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            results.append(solves(case))
    assert np.array_equal(results[0].states, results[1].states)


def test_unbiased_bases_as_measurements_without_states():
    solves({"G": generate("mub", 3).gram, "states": 0, "outcomes": 3})


@pytest.mark.parametrize(("W", "V"), [(12, 0), (18, 0), (10, 3)])
@pytest.mark.parametrize("scenario", RANDOM_SCENARIOS)
def test_sparse_sets(scenario, W, V):
    solves(generated(scenario, 4, states=W, measurements=V))


@pytest.mark.parametrize("build", DEGENERATE)
@pytest.mark.parametrize("d", [2, 3, 4])
def test_degenerate_sets(build, d):
    solves(build(d, seed=0))


@given(
    st.sampled_from(list(RANDOM_SCENARIOS)),
    st.integers(2, 3),
    st.integers(1, 14),
    st.integers(0, 4),
    st.integers(1, 3),
    st.integers(0, 10**6),
)
def test_any_small_experiment(scenario, d, W, V, K, seed):
    solves(generated(scenario, d, seed, states=W, measurements=V, outcomes=K), seed)


def test_a_set_that_may_not_exist_ends_as_not_found(monkeypatch):
    monkeypatch.setattr("sesam_core.search.auto.default_sweeps", lambda target: 200)
    case = generated("mub", 6)
    result = realize(**case)
    assert (result.converged, result.stop_reason) == (False, StopReason.NOT_FOUND)
    assert "does not prove" in result.notes[-1]
    assert result.subproblems > 0
    assert_realizes(case["G"], result)


@pytest.mark.parametrize("scenario", RANDOM_SCENARIOS)
@pytest.mark.parametrize("noise", [1e-5, 1e-2])
def test_a_noisy_fit_lies_between_the_bound_and_the_truth(scenario, noise):
    case = generated(scenario, 3)
    E = noise * np.random.default_rng(0).standard_normal(case["G"].shape)
    G = case["G"] + (E + E.T) / 2
    result = realize(**{**case, "G": G})
    rest = np.linalg.norm(np.linalg.eigvalsh(G)[:-9]) / np.linalg.norm(G)
    assert result.lower_bound == pytest.approx(rest)
    assert rest < result.relative_error < np.linalg.norm(G - case["G"]) / np.linalg.norm(G)
    assert (result.converged, result.stop_reason) == (False, StopReason.BEST_FIT)
    assert "lower bound" in result.notes[-1]
    assert result.history[-1].phase in (Phase.REGULAR, Phase.PARTIAL)
    assert_realizes(G, result)


def test_an_impossible_qubit_of_the_right_rank_ends_at_once():
    bloch = np.array([[0.5, 0, 0, 0.52], [0.5, 0, 0, -0.52], [0.5, 0.5, 0, 0], [0.5, -0.5, 0, 0]])
    result = realize(2 * bloch @ bloch.T, states=0, outcomes=2)
    assert not result.converged
    assert result.sweeps < 500
    assert result.max_error == pytest.approx(2 * (0.52**2 - 0.5**2), rel=1e-3)


@pytest.mark.parametrize("scenario", RANDOM_SCENARIOS)
def test_rounding_to_seven_decimals_still_converges(scenario):
    case = generated(scenario, 3)
    G = case["G"].round(7)
    assert_realizes(G, realize(**{**case, "G": G}), 1e-6)


def test_errors_are_against_both_halves_of_an_asymmetric_matrix():
    case = generated("pure", 2)
    G = case["G"] + 1e-3 * np.random.default_rng(0).standard_normal((16, 16))
    assert_realizes(G, realize(**{**case, "G": G}), 1e-2)


@pytest.mark.parametrize(
    ("name", "d", "W", "reference"),
    [
        ("waveplates", 2, 58, 0.007426),
        ("two-photon", 4, 38, 0.006363),
        ("three-ions", 8, 10, 0.02881),
    ],
)
def test_laboratory_data(lab_data, name, d, W, reference):
    G = np.loadtxt(lab_data / name / "gram.csv", delimiter=",")
    result = realize(G, states=W, outcomes=d, seed=7)
    assert result.dim == d
    assert result.relative_error <= 1.03 * reference
    assert_realizes(G, result)


def test_the_descent_gradient_against_differences():
    rng, layout = np.random.default_rng(0), Layout(2, (2, 3))
    L, weights = gaussian(rng, 7, 3, 3), rng.standard_normal((7, 9))

    def value(z):
        return np.vdot(from_factors(z.view(complex).reshape(L.shape), layout)[0], weights)

    gradient = from_factors(L, layout)[1](weights).view(float).ravel()
    np.testing.assert_allclose(gradient, approx_fprime(L.view(float).ravel(), value), atol=1e-6)


def test_the_two_newton_solvers_agree():
    rng = np.random.default_rng(0)
    X, U = rng.standard_normal((12, 8)), np.linalg.qr(gaussian(rng, 12, 3, 3))[0]
    lowest = rng.random((12, 3)) < 0.6
    wanted, entries = lowest * rng.random((12, 3)), lowest[:, :, None] & lowest[:, None, :]
    direct = newton._direct(X, U, entries, wanted, 1e-2)
    iterative = newton._iterative(X, U, lowest, wanted, 1e-2, rtol=1e-10)
    np.testing.assert_allclose(iterative, direct, atol=1e-6)


@given(st.integers(0, 999), st.floats(0.26, 1))
def test_the_projection_with_known_purity(seed, purity):
    x = np.random.default_rng(seed).standard_normal((5, 16))
    w = np.linalg.eigvalsh(to_matrices(shapes.of_purity(x, np.full(5, purity))))
    assert w.min() > -1e-12
    np.testing.assert_allclose([w.sum(axis=1), (w * w).sum(axis=1) / purity], 1)
