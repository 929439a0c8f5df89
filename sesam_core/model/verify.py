"""Check any model against a Gram matrix."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from sesam_core.errors import InputError
from sesam_core.model.arrays import positive
from sesam_core.model.gram import check_gram, gram_errors
from sesam_core.model.model import Model, Violations

VALIDITY = 1e-9
"""The largest breach of a physical constraint that `verify` puts down to rounding."""


@dataclass(frozen=True)
class Verdict:
    max_error: float
    relative_error: float
    state_effect_error: float
    violations: Violations
    valid: bool
    """Whether the states are density matrices and the measurements POVMs."""
    matches: bool
    """Whether `max_error` is within the tolerance."""

    @property
    def ok(self) -> bool:
        return self.valid and self.matches


def verify(G: ArrayLike, model: Model, tol: float = 1e-6) -> Verdict:
    """Whether `model` is physical and reproduces every entry of G to `tol`."""
    gram, layout = check_gram(G), model.layout
    if len(gram) != layout.size:
        raise InputError(
            f"G has {len(gram)} rows, but the model has {layout.states} states "
            f"and {len(model.effects)} effects"
        )
    errors, violations = gram_errors(gram, model.coordinates(), layout.states), model.violations()
    return Verdict(
        max_error=errors.largest,
        relative_error=errors.relative,
        state_effect_error=errors.state_effect,
        violations=violations,
        valid=violations.worst <= VALIDITY,
        matches=errors.largest <= positive(tol, "the tolerance"),
    )
