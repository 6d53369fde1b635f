"""Keeps a run of cues as a recording on the device."""

import time
from pathlib import Path

from velle_device.console.device import Device
from velle_device.link.protocol import CancelCue, GetStatus, MarkCue, StartRecording, StopRecording
from velle_device.recorder.cues import Cue


class CalibrationKeeper:
    def __init__(self, device: Device, path: Path) -> None:
        self._device, self.path = device, path

    async def begin(self) -> None:
        await self._device.ask(StartRecording(str(self.path)))

    async def mark(self, cue: Cue) -> float:
        # The device answers between two reads of the board, up to a step later, so the wait is taken off.
        shown = time.monotonic()
        newest_s = (await self._device.ask(GetStatus())).t
        t = max(0.0, newest_s - (time.monotonic() - shown))
        await self._device.ask(MarkCue(cue.label, cue.duration_s, t))
        return t

    async def cancel(self, redo: bool) -> None:
        await self._device.ask(CancelCue(redo))

    async def end(self) -> None:
        await self._device.ask(StopRecording())
