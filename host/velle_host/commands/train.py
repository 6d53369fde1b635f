"""Learn a wearer's commands from cued recordings, and write a bundle."""

import logging
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec import structs

from velle_device.core.program import add_json_argument, not_negative, print_json
from velle_host.commands.arguments import (
    DECODER_CHOICES,
    add_learning_arguments,
    add_plots_argument,
    add_report_argument,
    check_outputs,
    learning_options,
    seconds,
)
from velle_host.commands.reading import add_reading_arguments, read_recordings
from velle_host.decoders import DEFAULT_DECODER, choose_decoder
from velle_host.evaluation.outputs import Outputs
from velle_host.recordings.progress import part, showing
from velle_host.training.options import DEFAULT_FALSE_PER_MIN, STRATEGIES, TrainOptions
from velle_host.training.recipes import RECIPES
from velle_shared.bundle import Bundle, load_bundle, save_bundle
from velle_shared.cleaners import CLEANERS
from velle_shared.core.files import write_atomic

if TYPE_CHECKING:
    from velle_host.training.trainer import Training

log = logging.getLogger(__name__)

_READING_SHARE = 0.03


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="M.velle")
    add_learning_arguments(parser)
    parser.add_argument(
        "--recipe", choices=RECIPES, help="a paper's whole method: its filter, cleaner, electrodes, window and decoder"
    )
    parser.add_argument(
        "--decoder", choices=DECODER_CHOICES, metavar="NAME", help=f"default: {DEFAULT_DECODER}; of {DECODER_CHOICES}"
    )
    parser.add_argument("--cleaner", choices=CLEANERS, help="default: the one that suits the decoder")
    parser.add_argument("--select", metavar="best:8", help=f"which electrodes to keep: {STRATEGIES}")
    parser.add_argument(
        "--window",
        type=seconds,
        metavar="1,1.5,2",
        help="the seconds that the model sees; of several, the best is kept",
    )
    parser.add_argument(
        "--from",
        dest="earlier",
        type=Path,
        metavar="OLD.velle",
        help="start from this bundle, take its options, and say which of the two to keep",
    )
    parser.add_argument(
        "--against", type=Path, metavar="OLD.velle", help="say whether to replace this bundle, without starting from it"
    )
    parser.add_argument(
        "--false-per-min",
        type=not_negative,
        default=DEFAULT_FALSE_PER_MIN,
        metavar="N",
        help="how many false commands a minute the wearer can bear (default: %(default)s)",
    )
    add_report_argument(parser)
    add_plots_argument(parser)
    add_reading_arguments(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    # The new bundle may take the place of the one that it starts from. The report may not.
    check_outputs((args.output, args.report), (*args.recordings, *args.others))
    outputs = Outputs(args.report, args.plots)
    outputs.check((args.output, args.earlier, args.against))
    earlier = load_bundle(args.earlier) if args.earlier else None
    against = load_bundle(args.against) if args.against else None
    with showing(not args.json):
        with part(_READING_SHARE):
            recordings = read_recordings(args.recordings, args)
            options = _options(args, earlier)
        from velle_host.training.trainer import run_training

        training = run_training(recordings, options, against=against)
    bundle = training.bundle
    if bundle.retraining and bundle.retraining.keep != "new":
        _spare(args.against or args.earlier, args.output)
    save_bundle(bundle, args.output)
    if outputs.has_figures:
        from velle_host.evaluation.reports.training import write_training_report

        write_training_report(outputs, args.output.name, training)
    if args.json:
        assert bundle.scores is not None
        print_json(structs.asdict(bundle.scores) | ({"retraining": bundle.retraining} if bundle.retraining else {}))
    else:
        _print(training, args)
    if not bundle.task.rest:
        log.warning(
            "With no --rest, the model never learned what doing nothing looks like, so it will often fire unasked."
        )


def _options(args: Namespace, earlier: Bundle | None) -> TrainOptions:
    return replace(
        learning_options(args),
        recipe=args.recipe,
        decoder=args.decoder and choose_decoder(args.decoder),
        cleaner=args.cleaner,
        select=args.select,
        window_s=args.window,
        earlier=earlier,
        false_per_min=args.false_per_min,
    )


def _spare(old: Path, output: Path) -> None:
    """A model that may be the better one must outlive its file."""
    if old.exists() and output.exists() and output.samefile(old):
        names = (output.with_stem(f"{output.stem}-old{number}") for number in count(1))
        copy = next(name for name in names if not name.exists())
        write_atomic(copy, old.read_bytes())
        log.warning("The old model may be as good or better, so it is kept as %s.", copy)


def _print(training: "Training", args: Namespace) -> None:
    from velle_host.training.folds import describe_split
    from velle_host.training.trainer import describe_choices

    bundle = training.bundle
    assert bundle.scores is not None
    print(bundle.scores.verdict)
    if bundle.retraining:
        print(bundle.retraining.verdict)
    print("Each trial was scored by a quantized model that was trained without it.")
    print(describe_split([fold for fold, _ in training.folds]), *describe_choices(training.final), sep="\n")
    print(f"Wrote {args.output}: {', '.join(bundle.task.classes)} from {' '.join(bundle.electrodes)}.")
    if args.report:
        print(f"Wrote {args.report}.")
