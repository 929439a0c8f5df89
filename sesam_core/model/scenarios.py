"""Test instances: the paper's three random scenarios, and SIC and MUB sets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sesam_core.errors import InputError
from sesam_core.model.arrays import Complexes, Reals, whole
from sesam_core.model.hermitian import compose, dagger, to_coordinates
from sesam_core.model.layout import Layout, check_dim, check_size
from sesam_core.model.model import Model, complete

TABLE_I = {2: (8, 4), 3: (27, 9), 4: (56, 9)}
"""The paper's numbers of states and measurements, by dimension."""


@dataclass(frozen=True, eq=False)
class Instance:
    """A Gram matrix with the arguments that `realize` needs, and its source if one is known."""

    gram: Reals
    dim: int
    states: int
    outcomes: tuple[int, ...]
    model: Model | None


def haar(rng: np.random.Generator, count: int, rows: int, columns: int) -> Complexes:
    """The first `columns` columns of `count` Haar-random unitaries of size `rows`."""
    Q, R = np.linalg.qr(rng.standard_normal((count, rows, 2 * columns)).view(np.complex128))
    phases = np.diagonal(R, axis1=1, axis2=2)
    isometries: Complexes = Q * (phases / abs(phases))[:, None, :]
    return isometries


def _pure(rng: np.random.Generator, d: int, W: int, V: int, K: int) -> tuple[Complexes, Complexes]:
    psi = haar(rng, W, d, 1)
    # K < d merges basis vectors into projectors of higher rank; K > d gives rank-one POVMs.
    rows = haar(rng, V, max(K, d), d)[:, :, None, :]
    effects = np.add.reduceat(dagger(rows) @ rows, np.arange(K) * max(K, d) // K, axis=1)
    return psi @ dagger(psi), effects


def _partly_mixed(
    rng: np.random.Generator, d: int, W: int, V: int, K: int
) -> tuple[Complexes, Complexes]:
    if d < 2 or d + 1 < K:
        raise InputError("partly-mixed needs a dimension d >= 2 and at most d + 1 outcomes")
    eta = rng.uniform(0.6, 0.8, W)
    states = compose(np.stack([eta, 1 - eta], axis=1), haar(rng, W, d, 2))
    # One unitary for each measurement. The paper draws one for each effect, and then the
    # last effect, the identity less the others, is usually not PSD for d > 2.
    spectra = np.zeros((V, K, d))
    spectra[:, np.arange(K - 1), np.arange(K - 1)] = rng.uniform(0.6, 0.8, (V, K - 1))
    spectra[:, -1] = 1 - spectra.sum(axis=1)
    return states, compose(spectra, haar(rng, V, d, d)[:, None])


def _purified(
    rng: np.random.Generator, d: int, W: int, V: int, K: int
) -> tuple[Complexes, Complexes]:
    p = rng.uniform(size=(W, d))
    states = compose(p / p.sum(axis=1, keepdims=True), haar(rng, W, d, d))
    kraus = haar(rng, V, K * d, d).reshape(V, K, d, d)
    return states, dagger(kraus) @ kraus


RANDOM_SCENARIOS: dict[
    str, Callable[[np.random.Generator, int, int, int, int], tuple[Complexes, Complexes]]
] = {"pure": _pure, "partly-mixed": _partly_mixed, "purified": _purified}
SCENARIOS = (*RANDOM_SCENARIOS, "sic", "mub")


def generate(
    scenario: str,
    dim: int,
    *,
    states: int | None = None,
    measurements: int | None = None,
    outcomes: int | None = None,
    seed: int = 0,
) -> Instance:
    """An instance of a scenario.

    The random scenarios default to the paper's sizes for d = 2, 3, 4, and otherwise to 4 d^2
    states and 2 d + 2 measurements, of d outcomes each. `sic` is d^2 pure states, and `mub` the
    pure states of `measurements` bases (default d + 1). Those two are written from their defining
    overlaps, whether or not such a set exists, and come without a model.
    """
    d = check_dim(dim)
    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {scenario!r}; choose from {', '.join(SCENARIOS)}")
    if scenario not in RANDOM_SCENARIOS:
        if (states, outcomes, measurements if scenario == "sic" else None) != (None, None, None):
            raise InputError(f"the size of {scenario} follows from its dimension; give no other")
        G = _sic(d) if scenario == "sic" else _mub(d, measurements)
        return Instance(G, d, len(G), (), None)
    W, V = TABLE_I.get(d, (4 * d * d, 2 * d + 2))
    W = W if states is None else whole(states, "the number of states", 0)
    V = V if measurements is None else whole(measurements, "the number of measurements", 0)
    K = d if outcomes is None else whole(outcomes, "the number of outcomes", 1)
    check_size(W + max(V, 1) * K)
    rng = np.random.default_rng(whole(seed, "the seed", 0))
    rho, effects = RANDOM_SCENARIOS[scenario](rng, d, W, V, K)
    model = Model(rho, effects.reshape(-1, d, d), (K,) * V)
    return Instance(model.gram(), d, W, model.outcomes, model)


def _sic(d: int) -> Reals:
    return (d * np.eye(d * d) + 1) / (d + 1)


def _mub(d: int, bases: int | None) -> Reals:
    count = d + 1 if bases is None else whole(bases, "the number of bases", 1)
    if count > d + 1:
        raise InputError(f"dimension {d} has at most {d + 1} mutually unbiased bases")
    return np.asarray(np.kron(np.eye(count), np.eye(d) - 1 / d) + 1 / d, dtype=np.float64)


def random_coordinates(rng: np.random.Generator, d: int, layout: Layout) -> Reals:
    """Random density matrices and POVMs of full rank, to start a search from."""
    L = rng.standard_normal((layout.size, d, 2 * d)).view(np.complex128)
    L /= np.linalg.norm(L, axis=(1, 2), keepdims=True)
    X = L @ dagger(L)
    X[layout.states :] = complete(X[layout.states :], layout)
    return to_coordinates(X)
