"""The call bell, the pause, and what the wearer is told, from a simulated jaw through the whole loop."""

import socket
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from velle_device.communication.messages import Prompt
from velle_device.control import protocol as ask
from velle_device.core.messages import Call
from velle_device.languages import _
from velle_device.service.serve import take_current_models
from velle_device.storage.models import ModelStore
from velle_shared import Command, VelleError, load_bundle

HELP = "Help! I need someone now."
LONG_CLENCH = "call.long_clench = true"


@pytest.fixture
def receiver():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(20)
        yield udp


def osc(receiver, label):
    return f'outputs = [{{ type = "osc", port = {receiver.getsockname()[1]}, commands = ["{label}"] }}]'


def calls(jaw):
    return [call.state for call in jaw.of(Call)]


def test_an_urgent_phrase_repeats_and_reaches_the_outputs_until_it_is_acknowledged(wear, receiver):
    jaw = wear(osc(receiver, "call"))
    jaw.choose("Urgent", "Help")
    assert b"call" in receiver.recv(100)
    jaw.ask(ask.SetPaused(True))
    jaw.rest(35, stuck=(0, 1))
    assert (jaw.said, jaw.repeats, jaw.ask(ask.GetStatus()).call) == ([HELP], [HELP] * 3, HELP)
    assert jaw.ask(ask.Acknowledge()).call is None
    jaw.rest(20)
    assert (calls(jaw), len(jaw.repeats)) == (["raised", "acknowledged"], 3)


def test_undo_cancels_a_call_but_not_once_something_else_has_been_said(wear):
    jaw = wear()
    jaw.choose("Urgent", "Help", "Controls", "Undo")
    assert calls(jaw) == ["raised", "cancelled"]
    jaw.choose("Urgent", "Help", "Answers", "No", "Controls", "Undo")
    assert (calls(jaw)[2:], jaw.said[-2]) == (["raised"], "No")
    jaw.clench(4)
    jaw.clench()
    assert calls(jaw)[2:] == ["raised", "cancelled"]


@pytest.mark.parametrize("where", ["in a row", "paused", "resting"])
def test_a_long_clench_calls_from_anywhere_and_selects_nothing(wear, where):
    jaw = wear(LONG_CLENCH)
    if where == "in a row":
        jaw.choose("Answers")
    jaw.ask(ask.SetPaused(where == "paused"))
    jaw.rest(45 if where == "resting" else 0.75)
    n_commands = len(jaw.of(Command))
    jaw.clench(4, then_s=2)
    assert (jaw.heard[-1], calls(jaw)) == ("Calling. Clench to cancel.", [])
    jaw.rest(5)
    assert (jaw.said, calls(jaw), len(jaw.of(Command))) == (["I need help."], ["raised"], n_commands)


def test_a_short_clench_declines_the_call_and_more_straining_never_does(wear):
    jaw = wear(LONG_CLENCH)
    jaw.clench(4)
    jaw.clench(then_s=10)
    assert (jaw.said, jaw.of(Command), jaw.heard[-1]) == ([], [], "Not calling.")
    jaw.clench(3.5, then_s=0.5)
    jaw.clench(1)
    for _n in range(4):
        jaw.clench(4)
    jaw.rest(8)
    assert calls(jaw) == ["raised"]


def test_a_long_clench_only_selects_unless_it_is_turned_on(wear):
    jaw = wear()
    jaw.clench(5, then_s=8)
    assert (len(jaw.of(Command)), calls(jaw)) == (1, [])


def test_with_the_long_clench_on_a_slow_clench_still_selects_what_it_began_on(wear):
    jaw = wear(LONG_CLENCH)
    jaw.choose("Answers")
    jaw.rest(0.375)
    meant = jaw.of(Prompt)[-1].text
    jaw.clench(2.25, then_s=0.5)
    jaw.confirm()
    assert jaw.said == [meant]


def test_a_clench_that_practice_interrupts_does_not_select_when_practice_ends(wear):
    jaw = wear(LONG_CLENCH)
    jaw.clench(1, then_s=0)
    jaw.ask(ask.Practise(True))
    jaw.rest(5)
    jaw.ask(ask.Practise(False))
    jaw.rest(1)
    assert jaw.of(Command) == []


def test_a_pause_holds_through_ten_minutes_of_chewing_and_then_ends_on_purpose(wear):
    jaw = wear(LONG_CLENCH)
    jaw.ask(ask.SetPaused(True))
    jaw.chew(600)
    assert (jaw.ask(ask.GetStatus()).paused, jaw.of(Command), calls(jaw)) == (True, [], [])
    for _n in range(3):
        jaw.clench(1)
    jaw.confirm()
    assert (jaw.ask(ask.GetStatus()).state, jaw.of(Command)) == ("listening", [])
    assert jaw.heard == ["Paused. To go on, use your switch three times, slowly.", "Listening."]


def test_a_timed_pause_ends_by_itself_even_with_no_signal(wear):
    jaw = wear()
    assert jaw.ask(ask.SetPaused(True, for_s=5)).pause_left_s == 5
    jaw.rest(4, stuck=(0, 1), at_uv=np.nan)
    assert jaw.ask(ask.GetStatus()).paused
    jaw.rest(1, stuck=(0, 1), at_uv=np.nan)
    assert not jaw.ask(ask.GetStatus()).paused


def test_a_button_drives_an_output_and_says_when_it_has_none(wear, receiver, tmp_path):
    buttons = '[{ label = "Light", output = "light" }, { label = "Fan", output = "fan" }]'
    (tmp_path / "board.toml").write_text(f'[[pages]]\nname = "Home"\nrows = [{{ name = "Room", buttons = {buttons} }}]')
    jaw = wear(osc(receiver, "light"))
    jaw.choose("Light")
    assert b"light" in receiver.recv(100)
    jaw.ask(ask.TestOutput(0))
    assert b"light" in receiver.recv(100)
    with pytest.raises(VelleError, match="no such output"):
        jaw.ask(ask.TestOutput(1))
    jaw.choose("Fan")
    assert (jaw.said, jaw.heard) == ([], ["That button is not connected to anything that works."])


def test_a_loose_electrode_is_named_once_and_one_that_was_never_worn_is_not(wear):
    jaw = wear('pins = ["C3", "C4", "Cz"]', n_channels=3, unworn=[2])
    jaw.rest(10)
    jaw.rest(20, stuck=[1])
    jaw.rest(0.5, level_uv=80, stuck=[1])
    assert (jaw.heard, len(jaw.of(Command))) == (["Please check electrode C4. I can still hear you."], 1)


def test_a_radio_that_comes_and_goes_is_blamed_and_not_told_of_each_time(wear):
    jaw = wear()
    for _n in range(6):
        jaw.rest(8, stuck=(0, 1), at_uv=np.nan)
        jaw.rest(7)
    assert jaw.heard == ["I can't hear you. Please check the board and its dongle.", "I can hear you again."]


def test_while_the_switch_is_deaf_the_hands_take_over_and_the_wearer_is_told(wear):
    hands, switch = load_bundle("builtin:hands"), replace(load_bundle("builtin:switch"), electrodes=("T7",))
    pins = f"pins = {[*hands.electrodes, 'T7']}\npause.sequence = ['select', 'select']"
    jaw = wear(pins, [hands, switch], n_channels=9)
    assert not jaw.ask(ask.GetStatus()).by_turns
    jaw.rest(8, stuck=[8])
    status = jaw.ask(ask.GetStatus())
    assert (status.by_turns, list(status.problems)) == (True, ["pause"])
    assert jaw.heard[0] == "I can't hear your switch. Please check electrode T7."
    jaw.rest(10)
    status = jaw.ask(ask.GetStatus())
    assert (status.by_turns, status.problems, jaw.heard[-1]) == (False, {}, "I can hear your switch again.")


def test_a_pause_sequence_whose_model_was_removed_gives_way_to_three_clenches(wear, tmp_path):
    store = ModelStore(tmp_path)
    for name in ("hands", "switch"):
        store.install_builtin(name)
    jaw = wear('pause.sequence = ["left", "right"]', store.current(), n_channels=8)
    jaw.ask(ask.SetPaused(True))
    store.remove("main")
    take_current_models(jaw.runtime, store)
    assert "'left'" in jaw.ask(ask.GetStatus()).problems["pause"]
    assert {"Your pause sequence can't be used now.", "Your commands are now: select."} <= set(jaw.heard)
    jaw.rest(5)
    for _n in range(3):
        jaw.clench(1)
    jaw.confirm()
    assert not jaw.ask(ask.GetStatus()).paused


def test_the_wearer_is_told_when_every_model_is_damaged(wear, tmp_path):
    store = ModelStore(tmp_path)
    (tmp_path / "models" / store.install_builtin("switch").file).write_bytes(bytes(100))
    jaw = wear(bundles=[])
    take_current_models(jaw.runtime, store)
    assert "is damaged" in jaw.ask(ask.GetStatus()).problems["damaged model"]
    assert jaw.heard == ["I have no model that works, so I can't hear you. Please open the console."]


def test_one_setting_changes_the_language_of_prompts_notices_and_cues(wear):
    jaw = wear()
    english = {prompt.text for prompt in jaw.of(Prompt)}
    jaw.told.clear()
    jaw.runtime.apply(structs.replace(jaw.runtime.settings, language="de"), jaw)
    jaw.rest(5)
    assert len({prompt.text for prompt in jaw.of(Prompt)} - english) >= 3
    assert jaw.ask(ask.Say("Resting")).language == "de"
    assert jaw.heard == [_("Resting")] != ["Resting"]


def test_with_no_language_set_notices_follow_the_page_sets(wear, tmp_path):
    (tmp_path / "board.toml").write_text('language = "es"\n[[pages]]\nname = "Casa"\nrows = [{ buttons = ["Sí"] }]')
    jaw = wear()
    assert jaw.ask(ask.GetStatus()).language == "es"
    (tmp_path / "board.toml").write_text((tmp_path / "board.toml").read_text().replace('"es"', '"fr"'))
    assert jaw.ask(ask.ReloadBoard()).language == "fr"
