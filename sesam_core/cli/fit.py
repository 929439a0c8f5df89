"""`sesam fit`: from a table of counts to a model file and a report."""

import argparse
import os
import shutil
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from sesam_core.cli.arguments import at_least
from sesam_core.cli.fit_options import add_fit_arguments, read_inputs, run_fit
from sesam_core.cli.output import (
    check_outputs,
    describe_layout,
    naming,
    print_fields,
    print_json,
    print_notes,
    solver_output_to_stderr,
    uninterrupted,
)
from sesam_core.cli.progress import progress
from sesam_core.estimate.comparison import matched_target
from sesam_core.estimate.fit import Fit
from sesam_core.estimate.resampling import MIN_RESAMPLES, bootstrap_fit, check_resampling
from sesam_core.files.models import check_model_path, read_model, write_model
from sesam_core.files.writing import check_suffix
from sesam_core.report.fit_summary import Rows, candidate_rows, cell_rows, summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s COUNTS [--dim D] [--shots N] -o MODEL [--report FILE.html] [options]"
    parser.epilog = (
        "Exit codes: 0 a model was written, whatever the verdict; 2 bad input; "
        "3 backend unavailable or failed; 130 Ctrl-C (during the bootstrap, the model is kept)."
    )
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="MODEL", help="a .npz, .mat or .json file")
    add("--report", metavar="FILE.html", help="write a page that needs no network")
    add_fit_arguments(parser)
    add("--target", metavar="NOMINAL", help="the intended model, to compare with")
    add("--bootstrap", type=at_least(MIN_RESAMPLES), metavar="N", help="resamples for intervals")
    add("--workers", type=at_least(1), metavar="N", help="for the resamples (default: all cores)")


def run(args: argparse.Namespace) -> int:
    check_outputs([args.output, args.report], [args.counts, args.target, args.known])
    check_model_path(args.output)
    if args.report is not None:
        check_suffix(args.report, (".html", ".htm"), "a report")
    workers = args.workers or _cores()
    if args.bootstrap:
        check_resampling(args.bootstrap, workers)
    with solver_output_to_stderr(), progress(f"Reading {args.counts}") as show:
        table, known = read_inputs(args)
        target = None if args.target is None else read_model(args.target)
        if target is not None:
            with naming(args.target):
                target = matched_target(target, table, args.dim)
        result = run_fit(args, table, known, target, show)
        _save(args.output, result)  # now, so that stopping the bootstrap loses nothing else
        if args.bootstrap:
            result = bootstrap_fit(
                result,
                args.bootstrap,
                workers=workers,
                callback=lambda done: show(f"resample {done:,} of {args.bootstrap:,}"),
            )
            _save(args.output, result)
    try:
        if args.json:
            print_json({**summary(result), "output": args.output})
        else:
            _print_summary(result, args.output)
        sys.stdout.flush()
    finally:  # even if the reader has left, as `head` does
        if args.report is not None:
            from sesam_core.report.fit import write_fit_report

            with progress(f"Drawing {args.report}"):
                write_fit_report(args.report, result, title=Path(args.counts).name)
    return 0


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _save(path: str, result: Fit) -> None:
    with uninterrupted():
        write_model(path, result.model, summary(result))


def _print_summary(result: Fit, output: str) -> None:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    for paragraph in result.verdict:
        print(textwrap.fill(paragraph, width, break_on_hyphens=False), end="\n\n")
    if result.dimension is not None:
        _print_table("Candidates, each from a short search:", candidate_rows(result))
    if result.judgement.dof and not result.judgement.consistent:
        header, rows = cell_rows(result)
        _print_table("Worst cells:", (header, rows[:3]))
    fields = [
        ("model", describe_layout(result.dim, result.model.layout)),
        ("deviance", f"{result.deviance:.7g}"),
    ]
    if (intervals := result.intervals) is not None:
        half = (intervals.probabilities[1] - intervals.probabilities[0]) / 2
        done = f"{intervals.resamples} resamples, {len(intervals.failures)} failed"
        fields.append(("95% intervals", f"probabilities +-{half.mean():.2g} on average ({done})"))
    print_fields([*fields, ("written to", output)])
    print_notes(result.notes)


def _print_table(title: str, table: Rows) -> None:
    lines: list[Sequence[str]] = [table[0], *table[1]]
    lines = [[c if c.isprintable() else repr(c) for c in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(title)
    for line in lines:
        print("  " + "  ".join(c.rjust(w) for c, w in zip(line, widths, strict=True)))
    print()
