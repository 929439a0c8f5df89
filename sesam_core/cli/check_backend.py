"""`sesam check-backend`: run the battery on one backend. Exits with 1 if a check fails."""

import argparse
import sys
from contextlib import closing, redirect_stdout

from sesam_core.backends.registry import resolve_backend
from sesam_core.backends.testing import CHECKS, check_backend
from sesam_core.cli.backend_options import add_option_argument, flag_settings
from sesam_core.cli.output import print_fields, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("backend", metavar="NAME", help="as `sesam backends` lists it")
    add_option_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the outcome of every check")


def run(args: argparse.Namespace) -> int:
    with redirect_stdout(sys.stderr):  # a solver may print a log
        backend, version = resolve_backend(None, settings=flag_settings(args))
        with closing(backend):
            failures = check_backend(backend)
    if args.json:
        checks = [
            {"name": check.name, "passed": check.name not in failures, "reason": reason}
            for check in CHECKS
            for reason in [failures.get(check.name, "")]
        ]
        print_json(
            {"backend": backend.name, "version": version, "passed": not failures, "checks": checks}
        )
    else:
        passed = f"{len(CHECKS) - len(failures)} of {len(CHECKS)} checks passed"
        print(f"{backend.name} {version}: {passed}{'. These failed:' if failures else '.'}")
        print_fields(failures.items())
    return 1 if failures else 0
