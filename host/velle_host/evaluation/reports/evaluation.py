"""The page of `velle evaluate --report`."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib

from velle_host.evaluation.evaluate import Evaluation
from velle_host.evaluation.outputs import Outputs
from velle_host.evaluation.reports.heads import power_changes
from velle_host.evaluation.reports.page import PLAIN_TEXT, Section, Table, write_report
from velle_host.evaluation.reports.scores import by_person, choice_sections, headline, trade_off
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import Trace
from velle_host.recordings.trials import Run
from velle_shared.bundle import Bundle


def write_evaluation_report(
    outputs: Outputs, name: str, bundle: Bundle, runs: Sequence[Run], traces: Sequence[Trace], evaluation: Evaluation
) -> None:
    """The page and plots of `velle evaluate`."""
    method = (
        f"The quantized {bundle.decoder} model, run as the device runs it. For the learning curves, and for float "
        "against int8, give --report to velle train."
    )
    with matplotlib.rc_context(PLAIN_TEXT):
        sections = [
            *choice_sections(evaluation, evaluation.classes, method),
            *by_person(evaluation),
            trade_off(bundle, traces, evaluation.self_paced),
            *power_changes(bundle, runs),
            _recordings(bundle, runs, traces, evaluation),
        ]
        write_report(outputs, f"Evaluation of {name}", evaluation.verdict, sections, headline(evaluation))


def _recordings(bundle: Bundle, runs: Sequence[Run], traces: Sequence[Trace], evaluation: Evaluation) -> Section:
    rows = []
    for run, trace in zip(runs, traces, strict=True):
        n_trials = sum(trial.label < len(bundle.task.commands) for trial in trace.trials)
        accuracy = f"{score_choices([trace], bundle.task)[0].accuracy:.0%}" if n_trials else "none"
        seen = "yes" if run.recording.name in evaluation.seen else "no"
        rows.append((Path(run.recording.name).name, str(n_trials), accuracy, f"{trace.ready.mean():.0%}", seen))
    return Section("Recordings", table=Table(("Recording", "Trials", "Accuracy", "Signal trusted", "Trained on"), rows))
