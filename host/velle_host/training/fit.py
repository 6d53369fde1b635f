"""One fit: the cleaner and the decoder, from these runs alone."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from velle_device.core.model import self_test_answers
from velle_host.cleaners import fit_cleaner
from velle_host.cleaners.filter_design import design_filter
from velle_host.decoders import find_decoder
from velle_host.decoders.crops import usable_steps
from velle_host.decoders.job import CleanRun, Fitted, Job
from velle_host.recordings.progress import in_parts, part, track
from velle_host.recordings.recording import sample_type
from velle_host.recordings.trials import Run, lasting_breaks
from velle_host.training.plan import Plan
from velle_shared.bundle import Bundle, SelfTest
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Array, Layout, Stage
from velle_shared.decision.gate import GateSettings
from velle_shared.filtering.resample import Stepper
from velle_shared.pipeline import FrontEnd
from velle_shared.quality.watch import RAIL_UV, QualityWatch

_SELF_TEST_S = 4.0
_NEVER = 1e9
# Rough shares of a fit, and of its cleaning, for the progress bar alone.
_CLEANING_SHARE, _FILTERING_SHARE = 0.6, 0.3
_CLEANED_OTHERS: WeakKeyDictionary[Run, dict[Hashable, CleanRun]] = WeakKeyDictionary()


def fit_bundle(runs: Sequence[Run], plan: Plan) -> tuple[Bundle, Fitted]:
    """A bundle whose gate never opens, for the gate is fitted afterwards, on held-out predictions."""
    with part(_CLEANING_SHARE):
        job, sections, cleaner = make_job(runs, plan)
    with part(1.0, "fitting"):
        fitted = find_decoder(plan.decoder).fit(job)
    bundle = Bundle(
        electrodes=job.electrodes,
        task=plan.task,
        signal=plan.signal,
        filter_sections=sections,
        cleaner=cleaner,
        features=fitted.features,
        decoder=plan.decoder,
        model=fitted.tflite,
        gate=GateSettings(thresholds=(_NEVER,) * len(plan.task.commands)),
        self_test=_self_test_input(runs),
        pins=plan.pins,
        turn=fitted.turn,
        keras_file=fitted.keras_file,
        paradigm=find_decoder(plan.decoder).paradigm if len(plan.task.commands) > 1 else "switch",
    )
    for source in (plan.options.earlier, plan.pretrained if fitted.is_pretrained else None):
        if source and source.start_saw:
            saw = tuple(dict.fromkeys((*bundle.start_saw, *source.start_saw)))
            bundle = replace(bundle, start_saw=saw, credit=source.credit)
    return with_gate(bundle, bundle.gate), fitted


def make_job(runs: Sequence[Run], plan: Plan) -> tuple[Job, Array, Stage]:
    """Cleans the runs for a decoder. Also returns the filter and the fitted cleaner that did so."""
    electrodes = runs[0].recording.channels
    layout = Layout(len(electrodes), plan.signal.rate_hz)
    sections = design_filter(plan.signal.band_hz, layout.rate_hz, plan.notches)
    cleaned, cleaner = _clean(runs, plan, layout, sections)
    _check_usable(cleaned, plan, dict.fromkeys(run.recording.name for run in runs))
    job = Job(
        runs=cleaned,
        task=plan.task,
        layout=layout,
        electrodes=electrodes,
        window_s=plan.window_s,
        seed=plan.options.seed,
        settings=plan.decoder_settings,
        others=[_clean_other(other, electrodes, plan, sections) for other in plan.others],
        earlier=plan.options.earlier,
        pretrained=plan.pretrained,
        top_hz=plan.signal.needs_hz,
    )
    return job, sections, cleaner


def _clean(runs: Sequence[Run], plan: Plan, layout: Layout, sections: Array) -> tuple[list[CleanRun], Stage]:
    def through(cleaner: Stage, share: float) -> list[CleanRun]:
        return in_parts(
            lambda run: clean_run(run, layout, sections, cleaner), runs, lambda run: run.recording.duration_s, share
        )

    if plan.cleaner == "none":
        return through(Stage("none"), 1.0), Stage("none")
    filtered = through(Stage("none"), _FILTERING_SHARE)
    baselines = [stretch for run in filtered for stretch in _trusted_stretches(run, layout)]
    cleaner = fit_cleaner(plan.cleaner, baselines, layout, runs[0].recording.channels, plan.cleaner_settings)
    del filtered, baselines
    return through(cleaner, 1.0), cleaner


def _clean_other(other: Run, electrodes: tuple[str, ...], plan: Plan, sections: Array) -> CleanRun:
    """Against a baseline of that person's own. It does not depend on the fold, so it is done once."""
    made, key = (
        _CLEANED_OTHERS.setdefault(other, {}),
        (electrodes, plan.signal, plan.cleaner, *sorted(plan.cleaner_settings.items())),
    )
    if key not in made:
        try:
            (made[key],), _ = _clean(
                [other.pick(electrodes)], plan, Layout(len(electrodes), plan.signal.rate_hz), sections
            )
        except VelleError as error:
            raise VelleError(f"Can't use {other.recording.name} in --others. {error}") from error
    return made[key]


def with_gate(bundle: Bundle, gate: GateSettings) -> Bundle:
    """The bundle with this gate, and with the self-test's answers worked out for it."""
    steps, turn = (answers.astype(np.float32) for answers in self_test_answers(replace(bundle, gate=gate)))
    return replace(
        bundle,
        gate=gate,
        self_test=replace(bundle.self_test, probabilities=steps),
        turn=bundle.turn and replace(bundle.turn, self_test=turn),
    )


def clean_run(run: Run, layout: Layout, sections: Array, cleaner: Stage) -> CleanRun:
    """Plays a run through the device's own front end, and notes which steps it trusted."""
    recording = run.recording
    front_end = FrontEnd(layout, sections, cleaner, recording.rate_hz, recording.rail_uv)
    n_most = int(recording.duration_s / STEP_S) + 2
    is_single = recording.samples_uv.dtype == np.float32
    kind = np.float32 if is_single else sample_type(recording.samples_uv.size)
    steps_uv, trusted = np.empty((layout.n_channels, n_most, layout.step), kind), []
    label = "filtering" if cleaner.name == "none" else "cleaning"
    for number, frame in enumerate(track(front_end.push(recording.samples_uv), n_most, label)):
        steps_uv[:, number] = frame.cleaned_uv
        trusted.append(frame.trusted)
    samples_uv = steps_uv.reshape(layout.n_channels, -1)[:, : len(trusted) * layout.step]
    return CleanRun(samples_uv, np.array(trusted, dtype=bool), run.trials, lasting_breaks(recording))


def _trusted_stretches(run: CleanRun, layout: Layout) -> list[Array]:
    edges = np.flatnonzero(np.diff(run.trusted, prepend=False, append=False)) * layout.step
    return [run.samples_uv[:, start:end] for start, end in edges.reshape(-1, 2)]


def _check_usable(runs: Sequence[CleanRun], plan: Plan, names: Iterable[str]) -> None:
    window_steps = round(plan.window_s / STEP_S)
    usable = {
        trial.label for run in runs for trial in run.trials if usable_steps(run, trial, plan.task.skip_s, window_steps)
    }
    for label, name in enumerate(plan.learned_task.classes):
        if label not in usable:
            raise VelleError(
                f"Too few trials of {name!r} hold over {plan.window_s + plan.task.skip_s:g} s of good, unbroken signal "
                f"in {', '.join(names)}. Check the electrodes with `velle inspect`, or give a shorter --window."
            )


def _self_test_input(runs: Sequence[Run]) -> SelfTest:
    run = next(run for run in runs if run.trials)
    start_s = min(run.trials, key=lambda trial: trial.label).start_s
    start_s = max(0.0, min(start_s, run.recording.duration_s - _SELF_TEST_S))
    samples_uv, rate_hz = run.recording.crop(start_s, start_s + _SELF_TEST_S).samples_uv, run.recording.rate_hz
    if run.recording.rail_uv > RAIL_UV:
        # The self-test runs with a Cyton's rails, which another amplifier's offsets may pass.
        samples_uv = samples_uv - np.median(np.nan_to_num(samples_uv), axis=1, keepdims=True)
    watch, steps_uv = QualityWatch(len(samples_uv), rate_hz), []
    for step_uv in Stepper(len(samples_uv), rate_hz).split(samples_uv):
        watch.process(step_uv)
        steps_uv.append(watch.bridged_uv)
    finite_uv = np.nan_to_num(np.hstack(steps_uv), posinf=0, neginf=0).astype(np.float32)
    return SelfTest(rate_hz, finite_uv, np.empty(0))
