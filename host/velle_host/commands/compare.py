"""Cross-validate recipes, decoders, cleaners, settings, choices of electrodes and window lengths side by side.

Every combination is a row. A comparison that was interrupted goes on where it stopped when it is given again.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.core.program import add_json_argument, count, names, print_json
from velle_host.commands.arguments import (
    DECODER_CHOICES,
    add_learning_arguments,
    add_plots_argument,
    add_report_argument,
    add_results_argument,
    learning_options,
    seconds,
    varied,
)
from velle_host.commands.evaluate import print_columns
from velle_host.commands.reading import add_reading_arguments, read_recordings
from velle_host.evaluation.outputs import Outputs
from velle_host.training.options import COMPARED_DECODERS, N_FOLDS, STRATEGIES
from velle_host.training.recipes import RECIPES
from velle_shared.cleaners import CLEANERS


def add_arguments(parser: ArgumentParser) -> None:
    add_learning_arguments(parser)
    for flags, kind, example, about in (
        (("--decoders", "--decoder"), names, ",".join(COMPARED_DECODERS), f"default: these; of {DECODER_CHOICES}"),
        (("--cleaners", "--cleaner"), names, "dmd,none", f"of {', '.join(CLEANERS)}"),
        (("--select",), names, "all,best:8", f"each is {STRATEGIES}"),
        (("--windows", "--window"), seconds, "1,1.5,2", "in seconds"),
    ):
        parser.add_argument(*flags, type=kind, action="extend", default=[], metavar=example, help=about)
    parser.add_argument(
        "--recipes",
        "--recipe",
        type=names,
        nargs="?",
        const=list(RECIPES),
        action="extend",
        default=[],
        metavar="NAME,...",
        help=f"papers' whole methods; with no name, all of {', '.join(RECIPES)}",
    )
    parser.add_argument("--ablate", action="store_true", help="also each recipe without its paper's contribution")
    parser.add_argument(
        "--vary",
        type=varied,
        action="append",
        default=[],
        metavar="rank=4,8,16",
        help="a row for each value of a decoder's or a cleaner's setting",
    )
    parser.add_argument(
        "--split", choices=("person", "recording"), help="default: person, if the files' names tell of several"
    )
    parser.add_argument("--folds", type=count, default=N_FOLDS, metavar="N", help="at most (default: %(default)s)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=count, metavar="N", help="processes (default: one a core, up to 4)")
    where.add_argument("--dask", metavar="ADDRESS", help="run on the Dask cluster whose scheduler is here")
    parser.add_argument(
        "--cache", type=Path, metavar="DIR", help="keeps finished folds (default: ~/.cache/velle/compare)"
    )
    add_report_argument(parser)
    add_plots_argument(parser)
    add_results_argument(parser)
    add_reading_arguments(parser)
    add_json_argument(parser)


def run(args: Namespace) -> None:
    outputs = Outputs(args.report, args.plots, args.results)
    outputs.check((*args.recordings, *args.others))
    recordings = read_recordings(args.recordings, args)
    from velle_host.evaluation.comparison.compare import CompareOptions, run_comparison
    from velle_host.evaluation.comparison.table import table_cells

    options = CompareOptions(
        recipes=args.recipes,
        ablate=args.ablate,
        vary=dict(args.vary),
        decoders=args.decoders,
        cleaners=args.cleaners,
        selects=args.select,
        windows_s=args.windows,
        split=args.split,
        n_folds=args.folds,
        jobs=args.jobs,
        dask=args.dask,
        cache=args.cache,
    )
    comparison = run_comparison(recordings, learning_options(args), options, progress=True)
    if args.results:
        from velle_host.evaluation.results import write_results

        write_results(args.results, comparison)
    if outputs.has_figures:
        from velle_host.evaluation.reports.comparison import write_comparison_report

        write_comparison_report(outputs, comparison)
    if args.json:
        print_json(comparison)
        return
    print(comparison.verdict, comparison.method, "", sep="\n")
    print_columns(table_cells(comparison.rows))
    for row in comparison.rows:
        if row.problem:
            print(f"\n{row.name} failed. {row.problem}")
