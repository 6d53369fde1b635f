"""The folder of `--results`: each trial and each person as CSV, and the whole result as JSON."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import msgspec

from velle_host.evaluation.comparison.table import Comparison, Result, spell_settings
from velle_host.evaluation.evaluate import Evaluation
from velle_host.evaluation.outputs import JSON_FILE, PEOPLE_FILE, TRIALS_FILE
from velle_host.evaluation.predictions import PersonScore, Prediction
from velle_shared.core.files import make_folder, write_atomic

Cells = Mapping[str, str | float | None]

# Where a spreadsheet would begin a formula: at a cell's start, or after what it may take for the end of a cell.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@\uff0b\uff0d\uff1d\uff20])")


def write_results(folder: Path, whole: Evaluation | Comparison) -> None:
    """Makes the folder if need be, and replaces each file whole."""
    scored = _scored(whole)
    trials = [{**method, **_trial(one, whole.classes)} for method, score in scored for one in score.trials]
    people = [{**method, **_person(one)} for method, score in scored for one in score.people]
    make_folder(folder)
    write_atomic(folder / TRIALS_FILE, _csv(trials))
    write_atomic(folder / PEOPLE_FILE, _csv(people))
    write_atomic(folder / JSON_FILE, msgspec.json.encode(whole) + b"\n")


def _scored(whole: Evaluation | Comparison) -> Sequence[tuple[Cells, Evaluation | Result]]:
    """Each score, with the columns that name its method."""
    if isinstance(whole, Evaluation):
        return [({}, whole)]
    return [
        (
            {
                "recipe": row.recipe,
                "decoder": row.decoder,
                "cleaner": row.cleaner,
                "select": row.select,
                "window_s": row.window_s,
                "settings": spell_settings(row.settings),
            },
            row.result,
        )
        for row in whole.rows
        if row.result
    ]


def _trial(trial: Prediction, commands: Sequence[str]) -> Cells:
    return {
        **({"fold": trial.fold} if trial.fold else {}),
        **{name: getattr(trial, name) for name in ("person", "recording", "start_s", "end_s", "cue", "choice")},
        "correct": int(trial.choice == trial.cue),
        **{f"p_{command}": one for command, one in zip(commands, trial.probabilities, strict=True)},
    }


def _person(score: PersonScore) -> Cells:
    return {
        **{name: getattr(score, name) for name in ("person", "n_trials", "n_right", "accuracy")},
        **dict(zip(("interval_low", "interval_high"), score.interval, strict=True)),
        **{name: getattr(score, name) for name in ("chance", "p_value", "kappa")},
    }


def _csv(rows: Sequence[Cells]) -> bytes:
    text = io.StringIO()
    lines: list[Iterable[object]] = [rows[0].keys(), *(row.values() for row in rows)]
    csv.writer(text).writerows(
        [_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in cells] for cells in lines
    )
    # Without the byte-order mark, Excel garbles every letter outside ASCII.
    return text.getvalue().encode("utf-8-sig", errors="replace")
