import pytest

import sesam_core
from sesam_core.backends.testing import CHECKS
from sesam_template import TemplateBackend


@pytest.mark.parametrize("check", CHECKS, ids=str)
def test_conformance(check):
    check(TemplateBackend())


def test_realizes_a_gram_matrix_by_name():
    problem = sesam_core.generate("pure", 2, states=8, measurements=3, seed=0)
    result = sesam_core.realize(
        problem.gram,
        dim=problem.dim,
        states=problem.states,
        outcomes=problem.outcomes,
        backend="template",
        strategy="switching",
        tol=1e-2,
    )
    assert result.converged
    assert result.subproblems > 0
