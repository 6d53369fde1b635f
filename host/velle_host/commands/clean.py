"""Remove blinks, jaw clenches and movement from a recording, and write it as EDF+ or BDF+."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.core.program import add_json_argument, print_json
from velle_host.commands.arguments import check_outputs, settings, span
from velle_host.commands.reading import add_reading_arguments, read_one
from velle_shared.cleaners import CLEANERS
from velle_shared.core.errors import VelleError
from velle_shared.core.files import replacing


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="IN")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.edf", help="or OUT.bdf, for 24 bits")
    parser.add_argument("--cleaner", choices=CLEANERS, default="dmd", help="default: dmd; none only filters")
    parser.add_argument("--set", type=settings, default={}, metavar="rank=8", help="the cleaner's settings")
    parser.add_argument(
        "--baseline", type=span, metavar="0:24", help="the seconds that the cleaner learns from (default: all)"
    )
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="also write a page that shows what was done")
    add_reading_arguments(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    if args.output.suffix.lower() not in (".edf", ".bdf"):
        raise VelleError(f"Can't tell the format of {args.output}. Give -o a name that ends in .edf or .bdf.")
    check_outputs((args.output, args.report), (args.recording,))
    recording = read_one(args.recording, args)
    from velle_host.cleaners.edf_output import make_edf
    from velle_host.cleaners.recording import clean_recording, describe, measure_activity
    from velle_host.cleaners.settings import CLEANER

    changes = {name.removeprefix(CLEANER): value for name, value in args.set.items()}
    cleaning = clean_recording(recording, args.cleaner, args.baseline, progress=True, settings=changes)
    activity = measure_activity(cleaning)
    with replacing(args.output) as scratch:
        make_edf(cleaning.cleaned, args.output).write(scratch)
        if args.report:
            from velle_host.evaluation.reports.cleaning import write_cleaning_report

            write_cleaning_report(args.report, cleaning, activity)
    if args.json:
        print_json(
            {
                "cleaner": args.cleaner,
                "acted_share": activity.acted_share,
                "removed_share": activity.removed_share,
                "bad_channels": list(cleaning.bad_electrodes),
            }
        )
        return
    print(describe(cleaning, activity))
    print(f"Wrote {args.output}" + (f" and {args.report}." if args.report else "."))
