"""The runtime as the link's clients see it."""

from collections.abc import Sequence

from velle_device.link.protocol import Electrode, RunningModel, Status, Tick
from velle_device.recorder.recorder import Recorder
from velle_device.runtime.loop import Runtime
from velle_shared.stage import Array


def make_status(runtime: Runtime, cued: Recorder | None, impedances_ohm: Sequence[float] | None) -> Status:
    source, decoding = runtime.source, runtime.decoding
    electrodes = tuple(
        Electrode(
            pin=row + 1,
            name=name,
            fault=runtime.monitor.faults.get(row),
            used=row in decoding.used_rows,
            impedance_ohm=impedances_ohm[row] if impedances_ohm else None,
        )
        for name, row in zip(decoding.wiring.names, decoding.wiring.rows, strict=True)
    )
    models = tuple(
        RunningModel(
            decoder=bundle.decoder,
            commands=bundle.task.commands,
            electrodes=bundle.electrodes,
            rate_hz=bundle.signal.rate_hz,
            verdict=bundle.scores.verdict if bundle.scores else None,
        )
        for bundle in decoding.bundles
    )
    return Status(
        t=runtime.now_s,
        state=runtime.reporter.state,
        source=source.name,
        rate_hz=source.rate_hz,
        link=source.link,
        driver=source.driver,
        electrodes=electrodes,
        models=models,
        sensitivity=decoding.sensitivity,
        last_command=runtime.acting.last_command,
        recording=cued.status() if cued else None,
        problems=runtime.reporter.problems,
        turns=runtime.acting.talker.turns.view(),
        by_turns=runtime.acting.talker.turns.works_board,
    )


def make_tick(runtime: Runtime, step_uv: Array) -> Tick:
    decoding = runtime.decoding
    frame = decoding.steps[-1].frame if decoding.steps else None
    return Tick(
        t=runtime.t,
        state=runtime.reporter.state,
        raw_uv=_rows(step_uv[list(decoding.wiring.rows)]),
        cleaned_uv=_rows(frame.cleaned_uv) if frame else b"",
        faults=runtime.bad_electrodes(),
        evidence=decoding.evidence(),
        board=runtime.acting.talker.view(),
        turns=runtime.acting.talker.turns.view(),
    )


def _rows(samples_uv: Array) -> bytes:
    return samples_uv.astype("<f4").tobytes()
