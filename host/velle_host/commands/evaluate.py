"""Score a bundle on recordings that it has not seen, exactly as the device would run it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from velle_device.core.program import add_json_argument, print_json
from velle_host.commands.arguments import (
    add_plots_argument,
    add_report_argument,
    add_results_argument,
    add_trial_arguments,
)
from velle_host.commands.reading import add_reading_arguments, read_recordings
from velle_host.evaluation.outputs import Outputs
from velle_host.recordings.progress import part, showing
from velle_shared.bundle import load_bundle
from velle_shared.bundle.contents import REST

if TYPE_CHECKING:
    from velle_host.evaluation.evaluate import Evaluation


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="M.velle")
    parser.add_argument("recordings", nargs="+", type=Path, metavar="REC")
    add_trial_arguments(parser)
    parser.add_argument("--allow-seen", action="store_true", help="score a recording that the bundle was trained on")
    add_report_argument(parser)
    add_plots_argument(parser)
    add_results_argument(parser)
    add_reading_arguments(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    outputs = Outputs(args.report, args.plots, args.results)
    outputs.check((args.bundle, *args.recordings))
    bundle = load_bundle(args.bundle)
    with showing(not args.json):
        with part(0.03):
            recordings = read_recordings(args.recordings, args)
        from velle_host.evaluation.evaluate import evaluate_runs, evaluation_runs

        with part(0.15, "checking"):
            runs = evaluation_runs(
                bundle, recordings, args.events, args.rest, args.trial, args.allow_seen, args.events_in
            )
        evaluation, traces = evaluate_runs(bundle, runs)
    if args.results:
        from velle_host.evaluation.results import write_results

        write_results(args.results, evaluation)
    if outputs.has_figures:
        from velle_host.evaluation.reports.evaluation import write_evaluation_report

        write_evaluation_report(outputs, args.bundle.name, bundle, runs, traces, evaluation)
    if args.json:
        print_json(evaluation)
    else:
        _print(evaluation)


def _print(evaluation: "Evaluation") -> None:
    print(evaluation.verdict, end="\n\n")
    choices = (*evaluation.classes, REST)[: len(evaluation.confusion[0])]
    rows = [(name, *row) for name, row in zip(evaluation.classes, evaluation.confusion, strict=True)]
    print_columns([("cue \\ choice", *choices), *rows])
    if paced := evaluation.self_paced:
        print(f"\n{evaluation.self_paced_sentence}")
        if paced.median_latency_s is not None:
            print(f"A right command took {paced.median_latency_s:.1f} s from the cue (median).")
    if evaluation.talking:
        print("", *evaluation.talking.sentences(), sep="\n")


def print_columns(rows: Sequence[Sequence[object]]) -> None:
    """Pads each column to its widest cell."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
