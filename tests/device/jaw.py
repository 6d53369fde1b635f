"""A simulated wearer with a jaw switch, who works a runtime by ear."""

import numpy as np

from velle_device.communication.messages import Prompt, Spoken
from velle_device.control.requests import Requests
from velle_device.runtime.loop import Runtime
from velle_device.runtime.settings import Settings
from velle_device.storage.toml_file import parse_toml
from velle_device.voice.voice import Silence
from velle_shared import load_bundle

RATE_HZ = 256


class Jaw:
    """It is its own source. `heard` has the device's notices, and `repeats` the calls that were said again."""

    name, rate_hz, channels, live, driver, link, rail_uv = "the board", RATE_HZ, None, True, "array", "up", 170_000

    def __init__(self, monkeypatch, home, toml="", bundles=None, n_channels=2, unworn=()):
        self.told, self.heard, self.repeats, self.n_channels = [], [], [], n_channels
        monkeypatch.setattr(Silence, "announce", lambda voice, text: self.heard.append(text))
        monkeypatch.setattr(Silence, "repeat", lambda voice, text, sound="": self.repeats.append(text))
        self._unworn, self.moving = list(unworn), list(range(n_channels))
        self._rng = np.random.default_rng(0)
        settings = parse_toml(f"speech.board = true\n{toml}", Settings, "the test")
        bundles = [load_bundle("builtin:switch")] if bundles is None else bundles
        self.runtime = Runtime(self, bundles, settings, home, self.told.append, silent=True)
        self._requests = Requests(self.runtime)
        self.rest(5)

    @property
    def said(self):
        return [message.text for message in self.of(Spoken)]

    def of(self, kind):
        return [message for message in self.told if isinstance(message, kind)]

    def ask(self, request):
        self._requests.obey(request, None)
        return self._requests.status()

    def rest(self, seconds, level_uv=4, stuck=(), at_uv=187_500):
        samples_uv = 4 * self._rng.standard_normal((self.n_channels, round(seconds * RATE_HZ)))
        samples_uv[self.moving] *= level_uv / 4
        samples_uv[self._unworn] = 0
        samples_uv[list(stuck)] = at_uv
        list(self.runtime.push(samples_uv))

    def clench(self, seconds=0.5, then_s=1.5):
        self.rest(seconds, level_uv=80)
        self.rest(then_s)

    def chew(self, seconds):
        """Mouthfuls at one to two bites a second, with up to half a minute between them."""
        until_s = self.runtime.t + seconds
        while self.runtime.t < until_s:
            every_s = self._rng.uniform(0.5, 1)
            for _ in range(self._rng.integers(4, 16)):
                self.clench(0.4 * every_s, 0.6 * every_s)
            self.rest(self._rng.choice([2, 3, 5, 8, 30]))

    def choose(self, *words, confirm=True):
        for word in words:
            self._take(word)
            if confirm:
                self.confirm()

    def confirm(self):
        """Answers each cue, and returns how many there were."""
        n_cues = 0
        while self.runtime.conversation.presenter.turn:
            self._take("Confirm")
            n_cues += 1
        return n_cues

    def _take(self, word):
        for _ in range(800):
            prompts = self.of(Prompt)
            if prompts and prompts[-1].text == word and self.runtime.t - prompts[-1].t <= 0.5:
                return self.clench(0.875, 0.75)
            if prompts and prompts[-1].text == "Resting":
                self.clench(0.875, 1)
            self.rest(0.125)
        raise AssertionError(f"{word!r} was never offered")
