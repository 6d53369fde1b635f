"""Further measurements on a training's folds, which only its report needs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from velle_host.decoders.job import Fitted
from velle_host.scoring.forced_choice import score_choices
from velle_host.scoring.replay import Trace, replay
from velle_host.training.fit import fit_bundle
from velle_host.training.trainer import Training
from velle_host.trials import Run
from velle_shared.bundle import Bundle, Scores
from velle_shared.errors import VelleError
from velle_shared.stage import Array

_SHARES = (1 / 3, 2 / 3)
_BATCH = 64


def float_traces(training: Training) -> list[Trace]:
    """The held-out replays again, through each fold's model as it was before quantizing."""
    return [_float_replay(chosen.bundle, chosen.fitted, run) for fold, chosen in training.folds for run in fold.test]


def _float_replay(bundle: Bundle, fitted: Fitted, run: Run) -> Trace:
    waiting: list[Array] = []
    logits: list[Array] = []
    undecided = np.full(len(bundle.task.classes), 1 / len(bundle.task.classes))

    def collect(features: Array) -> Array:
        # A fold's gate never opens, so nothing depends on the answer, and the model can be run in batches.
        if len(waiting) == _BATCH:
            logits.append(fitted.float_logits(np.stack(waiting)))
            waiting.clear()
        waiting.append(features.astype(np.float32))
        return undecided

    exact = fitted.float_turn_logits
    trace = replay(bundle, run, collect, exact and (lambda slots: softmax(exact(slots[None])[0])))
    return replace(trace, probabilities=softmax(np.vstack([*logits, fitted.float_logits(np.stack(waiting))]), axis=1))


def scores_by_trials(training: Training) -> Iterator[tuple[float, Scores]]:
    """The held-out score with only the start of each training run, beside the mean number of trials learned from."""
    task = training.bundle.task
    for share in (*_SHARES, 1.0):
        traces, counts = [], []
        try:
            for fold, chosen in training.folds:
                runs = [
                    run.pick(chosen.bundle.electrodes).crop(0, share * run.recording.duration_s) for run in fold.train
                ]
                counts.append(sum(trial.label < len(task.commands) for run in runs for trial in run.trials))
                if share < 1:
                    bundle, _ = fit_bundle(runs, chosen.plan)
                    traces += [replay(bundle, run) for run in fold.test]
        except VelleError:
            continue  # This share lacks a class, or the cleaner's baseline.
        yield float(np.mean(counts)), score_choices(traces or training.held_out, task)[0]
