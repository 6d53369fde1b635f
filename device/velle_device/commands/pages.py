"""List a page set's pages and whatever could not be honoured, or press its buttons with no board or voice."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.core.program import add_json_argument, print_json, printable


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a .toml, .obf or .obz page set")
    parser.add_argument(
        "--press",
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="buttons to press in turn, each on the page that is shown or else on the home page",
    )
    add_json_argument(parser)


def run(args: Namespace) -> None:
    from velle_device.communication.page_sets.files import read_with_warnings
    from velle_device.communication.preview import Preview

    page_set, warnings = read_with_warnings(args.file)
    result: dict[str, object]
    if args.press:
        preview = Preview(page_set)
        for label in args.press:
            preview.press(label)
        view = preview.view()
        result = {"said": view.said, "sentence": view.sentence}
        lines = [*(f"Said: {text}" for text in view.said), f"Sentence: {view.sentence}", f"Page: {view.page}"]
    else:
        pages = {page.name: [[one.label for one in row.all_buttons] for row in page.rows] for page in page_set.pages}
        result = {"pages": [{"name": name, "rows": rows} for name, rows in pages.items()], "warnings": warnings}
        lines = [
            line for name, rows in pages.items() for line in (name, *(f"  {' | '.join(row)}" for row in rows if row))
        ]
        lines += [f"Warning: {warning}." for warning in warnings]
    if args.json:
        print_json(result)
    else:
        print("\n".join(map(printable, lines)))
