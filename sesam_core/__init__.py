"""Self-consistent quantum tomography.

The public surface is `__all__` here, in `sesam_core.backends` and in
`sesam_core.backends.testing`. Every other module is internal and may move.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sesam_core.version import __version__

if not TYPE_CHECKING:
    # Names load on first use, so that `import sesam_core` and `sesam --help` stay instant.
    _EXPORTS = {
        "errors": "BackendError InputError Interrupted SesamError",
        "model.model": "Labels Model",
        "model.counts": "CountTable",
        "model.scenarios": "Instance generate",
        "model.verify": "Verdict verify",
        "backends.driver": "Solution",
        "backends.least_squares": "solve_psd_lsq",
        "search.realize": "realize",
        "search.result": "Phase Realization StopReason Sweep",
        "search.switching": "Thresholds",
        "files.gram": "read_gram",
        "files.counts": "read_counts",
        "files.models": "read_model write_model",
        "study.compare": "compare",
        "estimate.fit": "Fit fit",
    }
    _HOME = {name: module for module, names in _EXPORTS.items() for name in names.split()}

    def __getattr__(name: str) -> object:
        if name not in _HOME:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)


__all__ = ["__version__"]
