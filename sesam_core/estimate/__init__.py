"""From counts to a model. `sesam_core.fit` takes these steps in turn; each also works alone."""

from sesam_core.estimate.comparison import TargetComparison, compare_to_target
from sesam_core.estimate.dimension import Candidate, DimensionChoice, Finding, select_dimension
from sesam_core.estimate.gram import GramEstimate, estimate_gram
from sesam_core.estimate.inputs import FitProgress
from sesam_core.estimate.judgement import Cell, Judgement, judge
from sesam_core.estimate.realization import realize_estimate
from sesam_core.estimate.refinement import Refinement, refine
from sesam_core.estimate.resampling import bootstrap_fit
from sesam_core.estimate.result import Intervals

__all__ = [
    "Candidate",
    "Cell",
    "DimensionChoice",
    "Finding",
    "FitProgress",
    "GramEstimate",
    "Intervals",
    "Judgement",
    "Refinement",
    "TargetComparison",
    "bootstrap_fit",
    "compare_to_target",
    "estimate_gram",
    "judge",
    "realize_estimate",
    "refine",
    "select_dimension",
]
