"""Sets a new model against the one that it would replace, on the same held-out trials, and says which to keep."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from velle_host.decoders.imagery.start import start_saw
from velle_host.metrics.forced_choice import right_trials
from velle_host.metrics.replay import Trace, replay_all
from velle_host.recordings.fingerprint import find_seen
from velle_host.recordings.recording import Recording
from velle_host.recordings.trials import Run
from velle_host.training.folds import make_folds
from velle_shared.bundle import Bundle, Retraining, Scores, Task
from velle_shared.bundle.contents import Keep, Obstacle
from velle_shared.bundle.grades import WORKING, grade_of
from velle_shared.core.electrodes import find_electrodes
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Mask

_Z_95 = 1.959964
# Two models whose difference surely lies within this many points are as good as each other.
_ALIKE_POINTS = 10
_MOST_TRIALS_ASKED = 400
_SHARED_PRETRAINING = " The old model's pretraining has seen these recordings, so this is not a wholly fair test."


def compare_with_old(
    old: Bundle, runs: Sequence[Run], task: Task, held_out: Sequence[Trace], scores: Scores, trusted: bool = True
) -> Retraining:
    """`runs` are those that the folds were cut from, with every electrode that was recorded.

    `held_out` and `scores` are the new model's. `trusted` is false where the order of the cues may flatter it.
    """
    if (labels := _old_labels(old.task, task)) is None:
        words = f"The old model knows {', '.join(old.task.commands)}, and the new one {', '.join(task.commands)}"
        return _blocked("commands", f"{words}, so they can't be compared.", scores)
    for run in runs:
        if found := _cannot_run(old, run.recording):
            return _blocked(*found, scores)
    seen = {run.recording.name for run in runs if _learned(old, run.recording)}
    # The cuts depend on the trials alone, so these are the very stretches that the new model was scored on.
    pieces = [piece for fold in make_folds(runs, task) for piece in fold.test]
    pairs = [(piece, trace) for piece, trace in zip(pieces, held_out, strict=True) if piece.recording.name not in seen]
    if not any(trial.label < len(task.commands) for piece, _ in pairs for trial in piece.trials):
        words = f"The old model was trained on {', '.join(sorted(seen))}, so no trial is left to compare the two on."
        return _blocked("seen", words, scores)
    relabelled = [
        replace(piece, trials=tuple(replace(trial, label=labels[trial.label]) for trial in piece.trials))
        for piece, _ in pairs
    ]
    old_right = right_trials(replay_all(old, relabelled), old.task)
    result = judge(old_right, right_trials([trace for _, trace in pairs], task), scores, trusted)
    if any(start_saw(run.recording, old.start_saw) for run in runs if run.recording.name not in seen):
        return structs.replace(result, verdict=result.verdict + _SHARED_PRETRAINING)
    return result


def judge(old_right: Mask, new_right: Mask, scores: Scores, trusted: bool = True) -> Retraining:
    """From whether each model got each trial right. `scores` say whether the new one works at all."""
    n_trials, old, new = len(old_right), float(np.mean(old_right)), float(np.mean(new_right))
    n_gained, n_lost = int(np.sum(new_right & ~old_right)), int(np.sum(old_right & ~new_right))
    low, high = _interval_points(n_gained, n_lost, n_trials)
    figures = (
        f"on the same {n_trials} held-out trials, the new model got {new:.0%} right and the old one {old:.0%} "
        f"(95% interval of the difference {low:+d} to {high:+d} points)"
    )
    flash = trusted and new >= old and grade_of(scores) in WORKING
    meanwhile = "the new one is the better bet" if flash else "keep the old one"
    keep: Keep = "unsure"
    if high < 0:
        keep, words = "old", f"Keep the old model: {figures}."
    elif not trusted:
        words = f"Can't tell yet which model to keep: {figures}, but the order of the cues may flatter the new one."
        words += f" Record them in mixed order. Until then, {meanwhile}."
    elif low > 0 and scores.interval[0] > scores.chance:
        keep, flash, words = "new", True, f"Flash the new model: {figures}."
    elif low > 0:
        words = f"The new model leads, but is not yet shown to beat chance: {figures}. Record more before you flash it."
    elif max(-low, high) <= _ALIKE_POINTS:
        keep, words = "either", f"The two models are about as good: {figures}. Either will do."
    else:
        more = _more_trials(n_gained, n_lost, n_trials)
        words = f"Can't tell yet which model to keep: {figures}. Record more{more}. Until then, {meanwhile}."
    return Retraining(keep, flash, words, n_trials, old, new, (low / 100, high / 100))


def _interval_points(n_gained: float, n_lost: float, n_trials: int) -> tuple[int, int]:
    """The adjusted Wald interval of a difference of paired proportions (Bonett and Price 2012).

    It is widened to whole points before anything is decided, so that what is printed is what decided.
    """
    gained, lost = (n_gained + 1) / (n_trials + 2), (n_lost + 1) / (n_trials + 2)
    half = _Z_95 * math.sqrt((gained + lost - (gained - lost) ** 2) / (n_trials + 2))
    return max(math.floor(100 * (gained - lost - half)), -100), min(math.ceil(100 * (gained - lost + half)), 100)


def _more_trials(n_gained: int, n_lost: int, n_trials: int) -> str:
    """How many trials would settle it, if they went on as these did."""
    for total in range(10 * (n_trials // 10 + 1), _MOST_TRIALS_ASKED + 1, 10):
        low, high = _interval_points(n_gained * total / n_trials, n_lost * total / n_trials, total)
        if low > 0 or high < 0 or max(-low, high) <= _ALIKE_POINTS:
            return f": about {total} trials in all would tell, if they go as these did"
    return ""


def _blocked(obstacle: Obstacle, words: str, scores: Scores) -> Retraining:
    works = grade_of(scores) in WORKING
    if obstacle in ("electrodes", "rate") and works:
        return Retraining("new", True, f"{words} If the device is set up so too, flash the new one.", obstacle=obstacle)
    advice = "Go by the new one's own score." if works else "The new one is not yet shown to work, so record more."
    return Retraining("unsure", works, f"{words} {advice}", obstacle=obstacle)


def _old_labels(old: Task, new: Task) -> list[int] | None:
    """The old model's number for each of the new one's commands, and for rest. A lone command may have any name."""
    if len(old.commands) == len(new.commands) == 1:
        return [0, 1]
    if set(old.commands) != set(new.commands):
        return None
    return [*map(old.commands.index, new.commands), len(old.commands)]


def _cannot_run(old: Bundle, recording: Recording) -> tuple[Obstacle, str] | None:
    opening = f"The old model can't run on {recording.name}"
    if missing := missing_electrodes(old, recording):
        return "electrodes", f"{opening}, which lacks {', '.join(missing)}."
    if recording.rate_hz < 2 * old.signal.needs_hz:
        return "rate", f"{opening}, which is sampled at {recording.rate_hz:g} Hz: it needs {2 * old.signal.needs_hz:g}."
    return None


def missing_electrodes(bundle: Bundle, recording: Recording) -> list[str]:
    """Those that the bundle reads and the recording lacks."""
    missing = []
    for name in bundle.electrodes:
        try:
            find_electrodes([name], recording.channels, recording.name)
        except VelleError:
            missing.append(name)
    return missing


def _learned(old: Bundle, recording: Recording) -> bool:
    """A ready model, which has no wearer's recordings, was trained on those of its pretraining."""
    if old.trained_on:
        return find_seen(recording, old.trained_on) is not None
    return start_saw(recording, old.start_saw)
