"""What `sesam fit` and `sesam gram` share: the table, what is known of it, and the fit."""

import argparse
from collections.abc import Callable
from contextlib import closing, nullcontext

from sesam_core.backends.registry import resolve_backend
from sesam_core.cli.arguments import at_least, outcome_counts
from sesam_core.cli.backend_options import add_backend_arguments, chosen_backend
from sesam_core.cli.output import naming
from sesam_core.estimate.fit import Fit, fit
from sesam_core.estimate.inputs import FitProgress
from sesam_core.estimate.knowledge import ASSUMPTIONS
from sesam_core.files.counts import read_counts
from sesam_core.files.known import read_known
from sesam_core.model.counts import CountTable
from sesam_core.model.model import Model


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("counts", metavar="COUNTS", help="long or wide table, .xlsx, .npy, .npz, .mat, HDF5, JSON")
    add("--dim", type=at_least(1), metavar="D", help="(default: the smallest that explains it)")
    add("--shots", type=at_least(1), metavar="N", help="shots behind each frequency")
    add(
        "--outcomes",
        type=outcome_counts,
        metavar="K[,K...]",
        help="columns of each measurement, in a wide table that does not show it",
    )
    add("--assume", choices=ASSUMPTIONS, help="choose among equally good models by this")
    add("--known", metavar="FILE", help="entries of G to choose by: a table first,second,value")
    add("--starts", type=at_least(1), metavar="N", help="of the refinement (default: as needed)")
    add("--seed", type=at_least(0), default=0, metavar="N", help="(default: 0)")
    add("--json", action="store_true", help="print the summary as JSON")
    add_backend_arguments(parser)


def read_inputs(args: argparse.Namespace) -> tuple[CountTable, dict[tuple[str, str], float] | None]:
    known = None if args.known is None else read_known(args.known)
    return read_counts(args.counts, shots=args.shots, outcomes=args.outcomes), known


def run_fit(
    args: argparse.Namespace,
    table: CountTable,
    known: dict[tuple[str, str], float] | None,
    target: Model | None,
    show: Callable[[str], None],
) -> Fit:
    backend = chosen_backend(args)
    if backend is None:
        resolve_backend(None)  # so that a fault in the settings is not blamed on the table

    def report(step: FitProgress) -> None:
        show(f"dimension {step.dim}  start {step.start}  deviance {step.deviance:,.2f}")

    with closing(backend) if backend else nullcontext(), naming(args.counts):
        return fit(
            table,
            args.dim,
            args.seed,
            assume=args.assume,
            known=known,
            target=target,
            starts=args.starts,
            backend=backend,
            callback=report,
        )
