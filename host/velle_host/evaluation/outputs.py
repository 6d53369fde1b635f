"""The files that a command writes beside its answer. It imports little, since `--help` needs it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from velle_shared.core.errors import VelleError
from velle_shared.core.files import check_folder, check_writable

TRIALS_FILE = "trials.csv"
PEOPLE_FILE = "people.csv"
JSON_FILE = "results.json"


@dataclass(frozen=True)
class Outputs:
    """What was asked for with `--report`, `--plots` and `--results`."""

    report: Path | None = None
    plots: Path | None = None
    results: Path | None = None

    @classmethod
    def of(cls, *paths: str | Path | None) -> Self:
        return cls(*(Path(path) if path else None for path in paths))

    @property
    def has_figures(self) -> bool:
        return bool(self.report or self.plots)

    def check(self, others: Iterable[Path | None]) -> None:
        """As `check_outputs`. `others` are the command's other files."""
        others = [*filter(None, others)]
        for folder in filter(None, (self.plots, self.results)):
            check_folder(folder)
            for path in filter(None, (self.report, *others)):
                if not path.is_dir() and folder.resolve().is_relative_to(path.resolve()):
                    raise VelleError(f"{path} can't be both a file and a folder of this command. Give a new name.")
        files = [self.report]
        if self.results and self.results.is_dir():
            files += [self.results / name for name in (TRIALS_FILE, PEOPLE_FILE, JSON_FILE)]
        check_outputs(files, others)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuses, before the long work, an output that can't be written or would take another file's place."""
    taken = list(filter(None, inputs))
    for output in filter(None, outputs):
        check_writable(output)
        for path in taken:
            if output.resolve() == path.resolve() or (output.exists() and path.exists() and output.samefile(path)):
                raise VelleError(
                    f"{output} is both an output and another file of this command, and would be lost. Give a new name."
                )
        taken.append(output)
