"""A jaw, an eyelid and imagery on one simulated wearer."""

import pytest

from velle_device.communication.messages import Prompt, Spoken, Turn
from velle_device.runtime.loop import Runtime
from velle_device.runtime.settings import Settings
from velle_device.runtime.wiring import FOREHEAD, STANDARD_CAP, with_electrodes
from velle_device.storage.models import ModelStore
from velle_device.storage.toml_file import parse_toml
from velle_host.simulation.wearer import RATE_HZ, SimulatedWearer
from velle_shared import Command, load_bundle

PAGES = '[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = ["Tea", "Soup", "Bed", "Radio"]\n'
CLENCH, BLINK = ("clench", 0.5), ("long-blink", 0.8)


class Person:
    name, rate_hz, live, driver, link, rail_uv = "the board", RATE_HZ, True, "array", "up", 170_000
    channels = (*STANDARD_CAP, *FOREHEAD)
    n_channels = len(channels)

    def __init__(self, home, models, toml=""):
        (home / "board.toml").write_text(PAGES)
        self.body, self.told, self.off = SimulatedWearer(2, self.channels), [], []
        bundles = [load_bundle(f"builtin:{name}") for name in models]
        settings = parse_toml(f"[speech]\npace_s = 3\n{toml}", Settings, "the test")
        self.runtime = Runtime(self, bundles, settings, home, self.told.append, silent=True)
        self.do("rest", 20)

    def of(self, kind):
        return [message for message in self.told if isinstance(message, kind)]

    def do(self, intent, seconds):
        self.body.intent = intent
        samples_uv = self.body.read(round(seconds * RATE_HZ))
        samples_uv[self.off] = 187_500
        list(self.runtime.push(samples_uv))

    def act(self, act):
        self.do(*act)
        self.do("rest", 1.0)

    def take(self, word, act):
        for _ in range(1000):
            last = self.of(Prompt)[-1]
            if last.text == "Resting" or (last.text == word and self.runtime.t - last.t < 0.4):
                self.act(act)
                if last.text == word:
                    return
            self.do("rest", 0.128)
        raise AssertionError(f"{word!r} was never offered")

    def confirm(self, act):
        while self.runtime.conversation.presenter.turn:
            self.take("Confirm", act)


@pytest.mark.parametrize(("picks", "confirms"), [(CLENCH, BLINK), (BLINK, CLENCH), (BLINK, BLINK)])
def test_either_switch_selects_and_one_movement_is_one_press(tmp_path, picks, confirms):
    person = Person(tmp_path, ["switch", "blink"])
    person.take("Soup", picks)
    assert [command.label for command in person.of(Command)] == ["select"]
    person.confirm(confirms)
    assert [said.text for said in person.of(Spoken)] == ["Soup"]


def test_the_jaw_steps_while_the_eyelid_selects_and_scanning_takes_over_when_the_eyelid_is_lost(tmp_path):
    person = Person(tmp_path, ["switch", "blink"], 'step = "jaw"')
    for act in (CLENCH, CLENCH, BLINK):
        person.act(act)
    person.confirm(BLINK)
    assert [command.label for command in person.of(Command)][:3] == ["jaw", "jaw", "select"]
    person.off = [8, 9]
    person.do("rest", 15)
    person.take("Tea", CLENCH)
    person.confirm(CLENCH)
    assert [said.text for said in person.of(Spoken)] == ["Bed", "Tea"]


def test_a_jaw_that_is_passed_over_neither_selects_nor_answers(tmp_path):
    person = Person(tmp_path, ["switch", "blink"], 'select = "eyelid"')
    person.runtime.conversation.ask()
    for _ in range(4):
        person.act(CLENCH)
    assert not person.of(Turn)
    person.take("No", BLINK)
    person.confirm(BLINK)
    assert person.runtime.conversation.answer.text == "no"


def follow_turns(person, wish, seconds, confirming):
    """Imagines the side that holds the wish, and blinks for it when asked to confirm."""
    until_s = person.runtime.t + seconds
    while person.runtime.t < until_s and not person.of(Spoken):
        turn, t = person.runtime.conversation.presenter.turn, person.runtime.t
        side = (
            turn
            and turn.go_s <= t < turn.stop_s
            and next((one for one in turn.options if wish in turn.options[one]), "")
        )
        if side == "select" and confirming:
            person.act(BLINK)
        else:
            person.do(side if side in ("left", "right") else "rest", 0.128)


@pytest.mark.parametrize("confirming", [True, False])
def test_a_switch_wakes_imagery_and_confirms_its_choice(tmp_path, confirming):
    person = Person(tmp_path, ["hands", "blink"], "switch_wakes = true")
    for _ in range(6):
        person.do("left", 4)
        person.do("rest", 4)
    assert not person.of(Turn), "imagery alone must not stir it"
    person.act(BLINK)
    follow_turns(person, "Bed", 120, confirming)
    assert any(turn.options == {"select": ("Bed",)} for turn in person.of(Turn))
    if confirming:
        assert [said.text for said in person.of(Spoken)] == ["Bed"]
        assert person.runtime.conversation.slot is None
    else:
        assert {said.text for said in person.of(Spoken)} <= {"Bed"}
        assert list(person.of(Turn)[-1].options) != ["select"] or not person.of(Spoken)


def test_the_switch_scans_again_when_the_imagery_that_it_assists_is_lost(tmp_path):
    person = Person(tmp_path, ["hands", "blink"], "switch_wakes = true")
    person.off = list(range(8))
    person.do("rest", 15)
    person.take("Soup", BLINK)
    person.confirm(BLINK)
    assert [said.text for said in person.of(Spoken)] == ["Soup"]


def test_each_switch_has_a_slot_of_its_own(tmp_path):
    store = ModelStore(tmp_path)
    assert [store.install_builtin(name).slot for name in ("blink", "switch", "hands")] == ["eyelid", "switch", "main"]
    store.remove("switch")
    assert [bundle.route for bundle in store.current()] == ["imagery", "eyelid"]


@pytest.mark.parametrize(
    ("pins", "needed", "placed"),
    [
        (("C3", "", "C4", ""), (), ("C3", "Fp1", "C4", "Fp2")),
        (("C3", "", "C4", "Cz"), (), ("C3", "Fp1", "C4", "Fp2")),
        (("A", "B", "C3", "C4"), ("C3", "C4"), ("Fp1", "Fp2", "C3", "C4")),
        (("fp2", "Fp1", "Cz"), (), ("fp2", "Fp1", "Cz")),
        (("A", "C3", "C4"), ("C3", "C4"), None),
    ],
)
def test_the_forehead_takes_free_pins_first_and_never_one_that_a_model_needs(pins, needed, placed):
    assert with_electrodes(pins, FOREHEAD, needed) == placed
