import pytest

from velle_device.communication.conversation import Senses
from velle_device.communication.messages import Prompt, Spoken
from velle_device.communication.paradigms.paradigm import Gesture
from velle_device.communication.talker import Talker
from velle_device.voice import sound
from velle_device.voice.settings import SpeechSettings


class Listener:
    """Works a board by ear alone, as a wearer with no screen does."""

    def __init__(self, home, commands, settings):
        self.heard, self.t = [], 0.0
        self.talker = Talker(SpeechSettings(**settings), home, commands, self.heard.append)
        self.conversation = self.talker.conversation
        self.conversation.tick(self.t, Senses())

    @property
    def prompts(self):
        return [message.text for message in self.heard if isinstance(message, Prompt)]

    @property
    def said(self):
        return [message.text for message in self.heard if isinstance(message, Spoken)]

    def wait(self, seconds, listening=True):
        for _ in range(round(8 * seconds)):
            self.t += 0.125
            self.conversation.tick(self.t, Senses(listening))

    def give(self, label="select"):
        self.conversation.hear([Gesture(self.t, label)])

    def wait_for(self, word):
        for _ in range(400):
            last = self.heard[-1]
            if isinstance(last, Prompt) and last.t == self.t and word in last.text.split(", "):
                return
            self.wait(0.125)
        raise AssertionError(f"{word!r} is not among {self.prompts[-20:]}")

    def choose(self, *words, after_s=0.5, confirm=True):
        for word in words:
            self.wait_for(word)
            self.wait(after_s)
            self.give()
            if confirm:
                self.confirm()

    def confirm(self, label="select"):
        """Answers each cue, and returns how many there were."""
        n_cues = 0
        while self.talker.view().state == "confirming":
            self.wait_for(self.conversation.context.cues.confirm)
            self.wait(0.625)
            self.give(label)
            n_cues += 1
        return n_cues


@pytest.fixture
def listen(tmp_path):
    """Opens a board, from this TOML if any is given, whose speech goes to WAV files."""
    opened = []

    def open_board(toml=None, commands=("select",), **settings):
        if toml:
            (tmp_path / "mine.toml").write_text(toml, encoding="utf-8")
            settings["file"] = "mine.toml"
        opened.append(Listener(tmp_path, commands, {"board": True, "wav_dir": "wav", **settings}))
        return opened[-1]

    yield open_board
    for listener in opened:
        listener.talker.close()


@pytest.fixture(autouse=True)
def alsa(tmp_path, monkeypatch):
    """A folder in the place of /proc/asound, so that no test finds this machine's own speaker."""
    folder = tmp_path / "asound"
    monkeypatch.setattr(sound, "_ALSA", folder)
    monkeypatch.delenv("XDG_RUNTIME_DIR", raising=False)
    return folder
