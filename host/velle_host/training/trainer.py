"""The whole of training: held-out folds for the score and the gate, then one fit on everything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tqdm import tqdm

from velle_host.decoders.job import Fitted
from velle_host.fingerprint import fingerprint
from velle_host.recording import Recording
from velle_host.scoring.forced_choice import score_choices
from velle_host.scoring.replay import Trace, replay
from velle_host.training.fit import fit_bundle, with_gate
from velle_host.training.folds import make_folds
from velle_host.training.gate_fit import fit_gate
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared.bundle import Bundle


@dataclass(frozen=True, eq=False)
class Training:
    bundle: Bundle
    fitted: Fitted
    held_out: tuple[Trace, ...]


def run_training(recordings: Sequence[Recording], options: TrainOptions, progress: bool = False) -> Training:
    runs, plan = prepare(recordings, options)
    folds = make_folds(runs, plan.task)
    held_out: list[Trace] = []
    with tqdm(total=len(folds) + 1, desc="Training", unit="fit", leave=False, disable=not progress) as bar:
        for fold in folds:
            bundle, _ = fit_bundle(fold.train, plan)
            held_out += [replay(bundle, run) for run in fold.test]
            bar.update()
        bundle, fitted = fit_bundle(runs, plan)
        bundle = with_gate(bundle, fit_gate(held_out, plan.task, options.false_per_min))
    scores, _ = score_choices(held_out, plan.task)
    trained_on = tuple(fingerprint(run.recording.pick(bundle.electrodes)) for run in runs)
    return Training(replace(bundle, scores=scores, trained_on=trained_on), fitted, tuple(held_out))
