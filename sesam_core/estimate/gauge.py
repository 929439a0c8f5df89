"""Moving among models that fit equally well."""

from dataclasses import dataclass

import numpy as np

from sesam_core.estimate.knowledge import Entries
from sesam_core.estimate.likelihood import Likelihood, Point, Wish
from sesam_core.estimate.refinement import is_stiff, slide
from sesam_core.estimate.spectrum import Spectrum
from sesam_core.model.arrays import Complexes, Reals
from sesam_core.model.hermitian import dagger, to_coordinates, to_matrices
from sesam_core.model.model import Model


@dataclass(frozen=True, eq=False)
class Anchor:
    """The wish to be near the model with these coordinates."""

    target: Reals

    def distance(self, P: Reals) -> float:
        return float(np.sum((P - self.target) ** 2))

    def gradient(self, P: Reals) -> Reals:
        return 2 * (P - self.target)

    def curvature(self, P: Reals) -> Reals:
        return 2 * np.eye(P.shape[1])


def rotated(P: Reals, target: Reals) -> Reals:
    """The unitary conjugate of P, or of its transpose, that is nearest to the target."""
    X, T = to_matrices(P), to_matrices(target)
    turned = [to_coordinates(_conjugated(Y, T)) for Y in (X, X.conj())]
    return min(turned, key=Anchor(target).distance)


def _conjugated(X: Complexes, T: Complexes) -> Complexes:
    """Maximise sum tr(U X U* T), a PSD quadratic form in U, by polar iteration."""
    d = X.shape[-1]

    def form(A: Complexes, B: Complexes) -> Complexes:
        products = A.reshape(-1, d * d).T @ B.conj().reshape(-1, d * d)
        return products.reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, d * d)

    def traceless(A: Complexes) -> Complexes:
        return np.asarray(A - np.einsum("nii->n", A)[:, None, None] * np.eye(d) / d)

    # On unitaries, the traces and a multiple of the identity only add constants to the form.
    w, vectors = np.linalg.eigh(K := form(traceless(T), traceless(X)))
    K -= w[0] * np.eye(d * d)
    U = np.concatenate([vectors.T[-4:], np.eye(d).reshape(1, -1)])
    for _ in range(500):
        left, _, right = np.linalg.svd(U.reshape(-1, d, d))
        unitaries = (left @ right).reshape(len(U), -1)
        previous, U = U, unitaries @ K.T + 1e-12 * unitaries
        if abs(U - previous).max() <= 1e-10 * abs(U).max():
            break
    best = unitaries[np.einsum("ia,ia->i", unitaries.conj(), U).real.argmax()].reshape(d, d)
    return np.asarray(best @ X @ dagger(best))


def nearest_equivalent(
    likelihood: Likelihood, model: Model, target: Reals, stiff: bool, allowance: float = 0.0
) -> Point:
    """The nearest model to the target found with the deviance of `model`, plus `allowance`."""
    first = likelihood.near(rotated(model.coordinates(), target), 0.0)
    point = _pulled(likelihood, first, Anchor(target), stiff, allowance)
    return likelihood.near(rotated(point.coordinates, target), 0.0)


def honouring(spectrum: Spectrum, model: Model, entries: Entries) -> Point:
    """The model nearest to the known entries that was found among those as likely as `model`."""
    likelihood = spectrum.likelihood
    first = likelihood.near(model.coordinates(), 0.0)
    # A few entries must drag every state and effect along, so each pulls the harder.
    strength = float(np.clip(len(model.effects) / len(entries.values), 1, 10)) ** 2
    return _pulled(likelihood, first, entries, is_stiff(spectrum), strength=strength)


def _pulled(
    likelihood: Likelihood,
    first: Point,
    wish: Wish,
    stiff: bool,
    allowance: float = 0.0,
    strength: float = 1.0,
) -> Point:
    """Minimise the deviance with a pull that fades until it costs no deviance to speak of.

    Gauge transformations would not do: a table of low rank leaves more than they can reach.
    """
    slack = float(np.clip(3e-4 * first.deviance, 5 * likelihood.resolution, 0.05))
    level = first.deviance + slack + allowance

    def distance(point: Point) -> float:
        return wish.distance(point.coordinates)

    def fade(point: Point, pull: float) -> Point:
        while True:
            pulled = likelihood.pulled(wish, pull)
            point = slide(pulled, pulled.at(point.factors), stiff, slack)
            if point.deviance <= level or pull * distance(point) < 0.1 * slack:
                return point
            pull *= 0.1

    # A strong pull crosses the gauge quickly, but may end in another local optimum.
    strong = 0.01 * strength * float(likelihood.exposure.mean())
    weak = 20 * slack / max(distance(first), 1e-6)
    ends = [first, bold := fade(likelihood.near(first.coordinates, 1e-4), strong)]
    if bold.deviance > level and weak < strong:
        ends.append(fade(first, weak))
    equal = min((end for end in ends if end.deviance <= level), key=distance)
    # With few pure states, noise can open a distant gauge that gains a trifle of deviance.
    # No experiment would prefer it: 4 is two sigma on a single parameter.
    tie = bold.deviance <= level + 4e3 * likelihood.resolution and not stiff
    return bold if tie and 10 * distance(bold) < distance(equal) else equal


def depolarising_range(model: Model) -> tuple[float, float]:
    """The x for which `depolarised(model, x)` is valid. It always holds 1."""
    d = model.dim
    states = 1 - d * np.linalg.eigvalsh(model.states)[:, 0].min()
    w = np.linalg.eigvalsh(model.effects)
    w = w[w.sum(axis=1) > 1e-9]
    effects = 1 - d * (w[:, 0] / w.sum(axis=1)).min()
    if min(states, effects) < 1e-9:
        return 1.0, 1.0
    return min(float(effects), 1.0), max(float(1 / states), 1.0)


def depolarised(model: Model, x: float) -> Model:
    """The traceless part of each state times x, and of each effect over x: the same table."""
    P, d, W = model.coordinates(), model.dim, len(model.states)
    centre = np.zeros_like(P)
    centre[:, :d] = P[:, :d].mean(axis=1, keepdims=True)
    scale = np.where(np.arange(len(P)) < W, x, 1 / x)[:, None]
    return Model.from_coordinates(centre + scale * (P - centre), model.layout)
