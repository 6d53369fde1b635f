"""Learn a wearer's commands from cued recordings, and write a bundle."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.program import not_negative, print_json
from velle_host.commands.arguments import add_json_argument, add_trial_arguments, names, seed
from velle_host.commands.reading import add_reading_arguments, read_recordings
from velle_host.decoders import DECODERS, DEFAULT_DECODER
from velle_host.training.options import DEFAULT_FALSE_PER_MIN, TrainOptions
from velle_shared.atomic import check_writable
from velle_shared.bundle import save_bundle
from velle_shared.cleaners import CLEANERS
from velle_shared.errors import VelleError

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("recordings", nargs="+", type=Path, metavar="REC")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="M.velle")
    add_trial_arguments(parser)
    parser.add_argument(
        "--channels", type=names, metavar="C3,Cz,C4", help="the electrodes, in the order of the board's pins"
    )
    parser.add_argument("--decoder", choices=DECODERS, default=DEFAULT_DECODER)
    parser.add_argument("--cleaner", choices=CLEANERS, help="default: the one that suits the decoder")
    parser.add_argument(
        "--false-per-min",
        type=not_negative,
        default=DEFAULT_FALSE_PER_MIN,
        metavar="N",
        help="how many false commands a minute the wearer can bear (default: %(default)s)",
    )
    parser.add_argument("--seed", type=seed, default=0)
    add_reading_arguments(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    check_writable(args.output)
    if args.output.resolve() in [path.resolve() for path in args.recordings]:
        raise VelleError(f"{args.output} is one of the recordings. Give -o a new name, ending in .velle.")
    recordings = read_recordings(args.recordings, args)
    from velle_host.training.trainer import run_training

    options = TrainOptions(
        events=args.events,
        rest=args.rest,
        trial_s=args.trial,
        channels=args.channels,
        decoder=args.decoder,
        cleaner=args.cleaner,
        false_per_min=args.false_per_min,
        seed=args.seed,
    )
    bundle = run_training(recordings, options, progress=True).bundle
    save_bundle(bundle, args.output)
    assert bundle.scores is not None
    if args.json:
        print_json(bundle.scores)
        return
    print(bundle.scores.verdict)
    print("Each trial was scored by a quantized model that was trained without it.")
    print(f"Wrote {args.output}: {', '.join(bundle.task.classes)} from {' '.join(bundle.electrodes)}.")
    if not bundle.task.rest:
        log.warning(
            "With no --rest, the model never learned what doing nothing looks like, so it will often fire unasked."
        )
