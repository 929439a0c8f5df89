"""For backends whose solver is an extra of this package."""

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
                f"backend {extra!r} needs the package {error.name!r}, which is not installed",
                f'Run `pip install {" ".join(modules)}`, or `pip install ".[{extra}]"` in '
                "SESAM's source folder.",
            ) from error


def at_least(minimum: int, **options: int) -> None:
    """Refuse an option below `minimum`."""
    for name, value in options.items():
        if value < minimum:
            raise ValueError(f"{name} must be at least {minimum}, not {value}")
