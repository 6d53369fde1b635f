"""Download public recordings, to try real EEG with no board, and print their paths."""

import logging
import shlex
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path

from velle_device.core.program import add_json_argument, names, print_json
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

# What T1 and T2 cue, for the odd and the even pairs of runs from 3 on: 3 and 4, 5 and 6, and so on.
_EVENTS = ("T1=left,T2=right", "T1=fists,T2=feet")
_FIRST_CUED_RUN = 3
_CYTON = "FC3,FC4,C3,Cz,C4,CP3,CPz,CP4"


def _numbers_up_to(most: int) -> Callable[[str], list[int]]:
    def numbers(text: str) -> list[int]:
        found: list[int] = []
        for part in names(text):
            first, _, last = part.partition("-") if "-" in part else (part, "", part)
            if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= most):
                raise ArgumentTypeError(f"{part!r} is not a number from 1 to {most}, or a range such as 1-4")
            found += range(int(first), int(last) + 1)
        return list(dict.fromkeys(found))

    return numbers


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=("physionet",), help="the EEG Motor Movement/Imagery set: 2.6 MB a run")
    parser.add_argument("--people", type=_numbers_up_to(109), default=[1], metavar="1,5-8", help="default: 1")
    parser.add_argument(
        "--runs",
        type=_numbers_up_to(14),
        default=[4, 8, 12],
        metavar="4,8,12",
        help="default: these, of imagined left and right fists; 6,10,14 are both fists and feet",
    )
    parser.add_argument("--folder", type=Path, metavar="DIR", help="default: MNE's own, as a rule ~/mne_data")
    add_json_argument(parser)


def run(args: Namespace) -> None:
    from mne.datasets import eegbci

    log.info("Downloading any of the %d files that is not here yet.", len(args.people) * len(args.runs))
    try:
        found = eegbci.load_data(args.people, args.runs, path=args.folder, update_path=False, verbose="error")
    except (OSError, ValueError) as error:
        raise VelleError(
            f"Can't get the recordings from PhysioNet ({type(error).__name__}). Check the network, and that the folder "
            "can be written. Then run this again: the files that have come are kept."
        ) from error
    paths = list(map(str, found))
    if args.json:
        print_json({"files": paths})
    else:
        print(*paths, sep="\n")
    log.info("From PhysioNet, under ODC-By 1.0. Credit Schalk et al. (2004) and Goldberger et al. (2000).")
    _suggest({run: path for run, path in zip(args.runs, paths, strict=False) if run >= _FIRST_CUED_RUN})


def _suggest(paths: dict[int, str]) -> None:
    """A command for the first person's runs of one kind."""
    kinds = {run: (run - _FIRST_CUED_RUN) // 2 % 2 for run in paths}
    for kind in list(kinds.values())[:1]:
        alike = shlex.join(path for run, path in paths.items() if kinds[run] == kind)
        log.info("Try: velle train %s --events %s --rest T0 --channels %s -o first.velle", alike, _EVENTS[kind], _CYTON)
