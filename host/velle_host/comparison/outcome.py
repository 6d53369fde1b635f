"""One method on one fold: the unit of work that runs in parallel, and that is kept for resuming."""

import time

import numpy as np
from msgspec import Struct

from velle_host.scoring.replay import Trace, replay
from velle_host.training.choices import choose_and_fit
from velle_host.training.folds import Fold
from velle_host.training.plan import Plan
from velle_host.trials import Trial
from velle_shared.errors import VelleError
from velle_shared.whole_turn import Reading


class Replay(Struct, frozen=True):
    """A `Trace` in plain types. It has no commands, for no gate is fitted in a comparison."""

    probabilities: list[list[float]]
    ready: list[bool]
    window_steps: int
    trials: tuple[Trial, ...]
    breaks_s: tuple[tuple[float, float], ...]
    turns: tuple[tuple[Trial, list[float], float], ...]

    def trace(self) -> Trace:
        ready = np.array(self.ready, dtype=bool)
        turns = {trial: Reading(np.array(log_odds), share) for trial, log_odds, share in self.turns}
        return Trace(np.array(self.probabilities), ready, (), self.window_steps, self.trials, self.breaks_s, turns)


class Outcome(Struct, frozen=True):
    """What one fold gave."""

    replays: tuple[Replay, ...] = ()
    electrodes: tuple[str, ...] = ()
    model_bytes: int = 0
    fit_s: float = 0.0
    problem: str = ""
    """Why the method could not be fitted. The other methods' hours of work are not lost for that."""


def fit_and_replay(fold: Fold, plan: Plan, budget_s: float) -> Outcome:
    # Imported here, so that its seconds are not put down to whichever method a worker happens to fit first.
    from velle_host.decoders import quantize  # noqa: F401

    started_s = time.thread_time()
    try:
        bundle = choose_and_fit(fold.train, plan, budget_s).bundle
    except VelleError as error:
        return Outcome(problem=str(error))
    fit_s = time.thread_time() - started_s
    replays = tuple(
        Replay(
            trace.probabilities.tolist(),
            trace.ready.tolist(),
            trace.window_steps,
            tuple(map(_plain, trace.trials)),
            tuple((float(begin_s), float(end_s)) for begin_s, end_s in trace.breaks_s),
            tuple((_plain(trial), turn.log_odds.tolist(), turn.share) for trial, turn in trace.turns.items()),
        )
        for trace in (replay(bundle, run) for run in fold.test)
    )
    return Outcome(replays, bundle.electrodes, bundle.model_bytes, fit_s)


def _plain(trial: Trial) -> Trial:
    return Trial(float(trial.start_s), float(trial.end_s), trial.label)
