"""Learn a wearer's commands from cued recordings, and write a bundle."""

import logging
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from velle_device.core.program import add_json_argument, not_negative, print_json
from velle_host.commands.arguments import (
    add_learning_arguments,
    add_report_argument,
    check_outputs,
    learning_options,
    seconds,
)
from velle_host.commands.reading import add_reading_arguments, read_recordings
from velle_host.decoders import DECODERS, DEFAULT_DECODER
from velle_host.training.options import DEFAULT_FALSE_PER_MIN, STRATEGIES
from velle_host.training.recipes import RECIPES
from velle_shared.bundle import load_bundle, save_bundle
from velle_shared.cleaners import CLEANERS

if TYPE_CHECKING:
    from velle_host.training.trainer import Training

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="M.velle")
    add_learning_arguments(parser)
    parser.add_argument(
        "--recipe", choices=RECIPES, help="a paper's whole method: its filter, cleaner, electrodes, window and decoder"
    )
    parser.add_argument("--decoder", choices=DECODERS, help=f"default: {DEFAULT_DECODER}")
    parser.add_argument("--cleaner", choices=CLEANERS, help="default: the one that suits the decoder")
    parser.add_argument("--select", metavar="best:8", help=f"which electrodes to keep: {STRATEGIES}")
    parser.add_argument(
        "--window",
        type=seconds,
        metavar="1,1.5,2",
        help="the seconds that the model sees; of several, the best is kept",
    )
    parser.add_argument(
        "--from", dest="earlier", type=Path, metavar="OLD.velle", help="start from this bundle, and take its options"
    )
    parser.add_argument(
        "--false-per-min",
        type=not_negative,
        default=DEFAULT_FALSE_PER_MIN,
        metavar="N",
        help="how many false commands a minute the wearer can bear (default: %(default)s)",
    )
    add_report_argument(parser)
    add_reading_arguments(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    # The new bundle may take the place of the one that it starts from. The report may not.
    check_outputs((args.output, args.report), (*args.recordings, *args.others))
    check_outputs((args.report,), (args.earlier,))
    earlier = load_bundle(args.earlier) if args.earlier else None
    recordings = read_recordings(args.recordings, args)
    from velle_host.training.trainer import run_training

    options = replace(
        learning_options(args),
        recipe=args.recipe,
        decoder=args.decoder,
        cleaner=args.cleaner,
        select=args.select,
        window_s=args.window,
        earlier=earlier,
        false_per_min=args.false_per_min,
    )
    training = run_training(recordings, options, progress=True)
    save_bundle(training.bundle, args.output)
    if args.report:
        from velle_host.evaluation.reports.training import write_training_report

        write_training_report(args.report, args.output.name, training)
    if args.json:
        print_json(training.bundle.scores)
    else:
        _print(training, args)
    if not training.bundle.task.rest:
        log.warning(
            "With no --rest, the model never learned what doing nothing looks like, so it will often fire unasked."
        )


def _print(training: "Training", args: Namespace) -> None:
    from velle_host.training.folds import describe_split
    from velle_host.training.trainer import describe_choices

    bundle = training.bundle
    assert bundle.scores is not None
    print(bundle.scores.verdict)
    print("Each trial was scored by a quantized model that was trained without it.")
    print(describe_split([fold for fold, _ in training.folds]), *describe_choices(training.final), sep="\n")
    print(f"Wrote {args.output}: {', '.join(bundle.task.classes)} from {' '.join(bundle.electrodes)}.")
    if args.report:
        print(f"Wrote {args.report}.")
