import os

import pytest
from msgspec.structs import replace

from tools.bench_board import Wearer, phrases, spelling
from velle_device.communication.messages import Prompt, Spoken
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.page_sets.page_set import Page, PageSet, Row
from velle_device.communication.page_sets.store import save_page_set
from velle_device.voice.settings import SpeechSettings
from velle_shared.core.errors import VelleError

PLAIN = {"spelling": "alphabet", "auto_capitals": False}
TEA = PageSet((Page("Home", (Row(buttons=("Tea",)),)),))


def test_one_command_picks_a_row_and_then_a_button(listen):
    wearer = listen()
    wearer.choose("Needs", "Toilet")
    assert wearer.said == ["I need the toilet."]
    assert wearer.prompts == ["Answers", "Urgent", "Topics", "Needs", "Drink", "Toilet", "Confirm"]


def test_the_scan_keeps_its_pace_and_stands_still_while_the_signal_is_bad(listen):
    wearer = listen(pace_s=2.0)
    wearer.wait(5)
    wearer.wait(10, listening=False)
    wearer.wait(2)
    assert [message.t for message in wearer.heard] == [0, 2.5, 4.5, 16.5]


def test_a_command_that_lags_just_behind_the_scan_takes_the_choice_before(listen):
    wearer = listen()
    wearer.choose("Answers")
    wearer.choose("Thank you", after_s=0.125)
    assert wearer.said == ["No"]


def test_a_command_that_fires_twice_selects_once(listen):
    wearer = listen()
    wearer.choose("Answers")
    wearer.wait(0.125)
    wearer.give()
    assert wearer.said == []


def test_an_urgent_phrase_is_said_only_once_it_is_confirmed(listen):
    wearer = listen()
    wearer.choose("Urgent", "Help", confirm=False)
    wearer.wait_for("Answers")
    assert wearer.said == []
    wearer.choose("Urgent", "Help")
    (spoken,) = (message for message in wearer.heard if isinstance(message, Spoken))
    assert (spoken.text, spoken.urgent) == ("Help! I need someone now.", True)


def test_back_leaves_a_row_and_a_page_and_a_phrase_goes_home(listen):
    wearer = listen()
    wearer.choose("Needs", "Back", "Topics", "Room")
    assert wearer.talker.view().page == "Room"
    wearer.choose("Back", "Topics", "People", "Greetings", "Hello")
    assert (wearer.said, wearer.talker.view().page) == (["Hello"], "Home")


def test_repeat_says_it_again_and_undo_takes_it_back_once(listen):
    wearer = listen()
    wearer.choose("Answers", "Yes", "Controls", "Repeat", "Controls", "Undo", "Controls", "Undo")
    assert wearer.said == ["Yes", "Yes", "Sorry, I did not mean that."]


def test_the_pause_button_pauses(listen):
    wearer = listen()
    wearer.choose("Controls", "Pause")
    assert wearer.conversation.pause.on


def test_an_unused_board_falls_silent_and_the_command_that_wakes_it_selects_nothing(listen):
    wearer = listen(rounds=1)
    wearer.wait(60)
    assert wearer.prompts[6:] == ["Controls", "Resting"]
    wearer.give()
    wearer.choose("Answers", "No")
    assert wearer.said == ["No"]


def test_two_commands_step_and_select_and_nothing_moves_by_itself(listen):
    wearer = listen(commands=("left", "right"))
    for label in ("left", "left", "left", "right", "left", "right"):
        wearer.wait(20)
        wearer.give(label)
    wearer.confirm("right")
    assert wearer.said == ["I need the toilet."]


def test_a_switch_beside_other_commands_selects_and_they_do_not(listen):
    view = listen(commands=("left", "right", "clench")).talker.view()
    assert (view.state, view.select, view.step) == ("scanning", "clench", "")


def test_a_mistyped_command_is_refused_but_a_new_model_never_takes_the_voice_away(listen):
    with pytest.raises(VelleError, match="Did you mean 'clench'"):
        listen(commands=("clench",), select="clenhc")
    wearer = listen(commands=("clench",), select="clench")
    wearer.talker.set_commands(["select"])
    wearer.choose("Answers", "Yes")
    assert wearer.said == ["Yes"]


def test_a_word_model_speaks_its_labels_with_no_board(listen):
    wearer = listen(commands=("gas_station", "coffee"), board=None, speak_labels=True)
    wearer.give("gas_station")
    assert (wearer.said, wearer.talker.view()) == (["gas station"], None)


def test_spelling_completes_a_word_and_undo_takes_back_a_letter(listen):
    wearer = listen(**PLAIN)
    wearer.choose("Spell", "U", "X", "Space", "Undo", "U", "W", "A", "A", "want", "want")
    assert wearer.talker.view().sentence == "want "
    wearer.choose("Space", "Say it")
    assert wearer.said == ["want"]


def test_the_wearers_own_word_is_offered_after_a_restart(listen):
    wearer = listen(**PLAIN)
    wearer.choose("Spell", "U", "Z", "U", "U", "U", "Z", "Space", "Say it")
    wearer.talker.close()
    later = listen(**PLAIN)
    later.choose("Spell", "U", "Z")
    later.wait(3)
    assert any("zuz" in prompt for prompt in later.prompts)
    assert not any("zuz" in prompt for prompt in wearer.prompts)


def test_a_saved_board_turns_itself_on_unless_the_settings_say_no(listen, tmp_path):
    running = listen(board=None)
    assert running.talker.page_set is None
    save_page_set(TEA, tmp_path)
    running.talker.reload()
    running.wait(0.125)
    assert running.heard == [Prompt(0.125, "Tea")]
    assert listen(board=None).prompts == ["Tea"]
    assert listen(board=False).prompts == []


def test_an_edit_wins_over_the_named_file_until_that_changes_and_keeps_the_sentence(listen, tmp_path):
    wearer = listen(DAILY_NEEDS.read_text(), **PLAIN)
    wearer.choose("Spell", "A", "B")
    os.utime(tmp_path / "mine.toml", (0, 0))
    save_page_set(TEA, tmp_path)
    wearer.talker.reload()
    assert (wearer.talker.view().rows[0].name, wearer.talker.view().sentence) == ("Tea", "b")
    os.utime(tmp_path / "board.toml", (-1, -1))
    assert listen(file="mine.toml").prompts == ["Answers"]


def test_a_wearer_who_misses_one_in_ten_reaches_every_phrase_and_prediction_pays(tmp_path):
    board, settings = read_page_set(DAILY_NEEDS), SpeechSettings(recall=False)
    wearer = Wearer(board, settings, tmp_path)
    seconds = [sum(wearer.say(button.phrase, aim) for _ in range(40)) / 40 for button, aim in phrases(board)]
    assert len(seconds) > 50
    assert max(seconds) <= 35

    def letters_per_min(page_set):
        texts = ["could you ring margaret about thursday", "the strap behind my ear is rubbing", "my heel is sore"]
        return spelling(texts, lambda seed: Wearer(page_set, settings, tmp_path, seed))["letters_per_min"]

    plain = [replace(page, rows=tuple(row for row in page.rows if not row.predictions)) for page in board.pages]
    assert letters_per_min(board) > 1.3 * letters_per_min(replace(board, pages=tuple(plain)))


def test_an_edit_outlasts_a_clock_that_was_set_back_but_not_a_change_to_its_file(listen, tmp_path):
    settings, named = SpeechSettings(file="mine.toml"), tmp_path / "mine.toml"
    named.write_text(DAILY_NEEDS.read_text())
    os.utime(save_page_set(TEA, tmp_path, settings), (0, 0))
    assert listen(file="mine.toml").prompts == ["Tea"]
    named.write_text(DAILY_NEEDS.read_text().replace("Answers", "Replies"))
    assert listen(file="mine.toml").prompts == ["Replies"]
    named.unlink()
    assert listen(file="mine.toml").prompts == ["Tea"]
