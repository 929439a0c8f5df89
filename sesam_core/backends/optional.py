"""For backends whose solver is an extra of this package."""

import re
from importlib import import_module

from sesam_core.errors import BackendState, BackendUnavailableError


def require(*modules: str, extra: str) -> None:
    """Import the modules, or say which extra installs them."""
    for module in modules:
        try:
            import_module(module)
        except ModuleNotFoundError as error:
            raise BackendUnavailableError(
                BackendState.NOT_INSTALLED,
                f"the package {error.name!r} is not installed",
                f'Run `pip install {" ".join(modules)}`, or `pip install ".[{extra}]"` in '
                "SESAM's source folder.",
            ) from error


def recent(package: str, version: str, oldest: tuple[int, int]) -> str:
    """`version`, unless it is too old: a solver may have been installed apart from our extra."""
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < oldest:
        needed = f"{package}>={oldest[0]}.{oldest[1]}"
        raise BackendUnavailableError(
            BackendState.BROKEN, f"{package} {version} is too old", f'Run `pip install "{needed}"`.'
        )
    return version


def at_least(minimum: int, **options: int) -> None:
    """Refuse an option below `minimum`."""
    for name, value in options.items():
        if value < minimum:
            raise ValueError(f"{name} must be at least {minimum}, not {value}")
