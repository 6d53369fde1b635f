"""Saying it again, and a partner's choices, by each route."""

import numpy as np
import pytest

from tests.device.communication.test_mouthing import Mouth
from tests.device.communication.test_turns import Rig
from tests.support import device, succeeded
from velle_device.communication.messages import Answer, Prompt, Spoken
from velle_device.communication.spelling.history import History
from velle_shared import VelleError

RING = "Could you ring Margaret about Thursday?"
DRINKS = ["tea", "coffee", "water", "juice"]


def remember(home, spelled=(), said=()):
    (home / "spelled.txt").write_text("".join(f"{line}\n" for line in spelled))
    (home / "said.txt").write_text("".join(f"{line}\n" for line in said))


def counting_presses(wearer):
    presses, give = [], wearer.give
    wearer.give = lambda *label: (presses.append(1), give(*label))
    return presses


def test_a_sentence_from_yesterday_takes_six_presses_from_a_resting_board(listen, tmp_path):
    remember(tmp_path, [RING, *(f"Later one {n}" for n in range(41))], ["I am cold."] * 5)
    wearer = listen()
    wearer.wait(120)
    presses = counting_presses(wearer)
    wearer.give()
    wearer.choose("Often", "My sentences", "Could you", RING)
    assert (wearer.said, len(presses)) == ([RING], 6)


def test_a_habit_comes_to_the_first_page_and_what_was_taken_back_does_not(listen, tmp_path):
    wearer = listen()
    for _ in range(3):
        wearer.choose("Topics", "Room", "Fetch", "Pillow")
        wearer.choose("Topics", "Pain", "Feels", "Itch")
        wearer.choose("Controls", "Undo")
    rows = wearer.talker.view().rows
    assert ([row.name for row in rows[:3]], rows[2].buttons) == (["Answers", "Urgent", "Pillow"], ("Pillow",))
    wearer.talker.close()
    assert list(History(tmp_path).uses()) == ["Please move my pillow."]


def test_initials_expand_to_own_sentences_and_to_phrases(listen, tmp_path):
    remember(tmp_path, [RING])
    wearer = listen(spelling="alphabet")
    for letters, sentence in (
        (["A", "C", "U", "Y", "O", "R", "I", "M"], RING),
        (["I", "I", "A", "A", "A", "C"], "I am cold."),
    ):
        wearer.choose("Spell", *letters)
        assert wearer.talker.view().rows[0].buttons == (sentence,)
        wearer.choose(sentence.split(", ")[0])
        assert (wearer.said[-1], wearer.talker.view().sentence, wearer.talker.view().page) == (sentence, "", "Home")


def test_the_wearer_keeps_one_sentence_and_erases_the_rest(listen, tmp_path):
    remember(tmp_path, ["Zuzu is secret", RING], ["Zuzu is secret"])
    wearer = listen()
    wearer.choose("My sentences", "Keep or erase", "Keep the last one")
    wearer.choose("Often", "My sentences", "Keep or erase", "Erase them all")
    wearer.choose("Often", RING)
    assert wearer.said == [RING]
    pieces = wearer.conversation.navigator._speller.predictor.pieces("zuz")
    assert "zuzu" not in [piece.word for piece in pieces]
    wearer.talker.close()
    assert not any("Zuzu" in path.read_text() for path in tmp_path.glob("*.txt"))


def test_a_carer_erases_the_history_and_its_copy(tmp_path):
    for folder in (tmp_path, tmp_path / "before-restore"):
        folder.mkdir(exist_ok=True)
        remember(folder, [RING], [RING])
    succeeded(device("forget", "--home", tmp_path))
    assert not any(path.read_text() for path in tmp_path.rglob("*.txt"))


def test_by_turns_a_habit_takes_fewer_turns_and_a_call_no_more(tmp_path):
    def turns(goal, home):
        return np.mean([Rig(seed=seed, home=home).get(goal)[1] for seed in range(4)])

    remember(tmp_path, [RING], ["I am cold.", RING, "My leg hurts."] * 30)
    new = tmp_path / "new"
    assert turns("I am cold.", tmp_path) <= turns("I am cold.", new) - 2
    assert turns(RING, tmp_path) <= turns("I am cold.", new) - 2
    assert turns("I need suction now.", tmp_path) <= turns("I need suction now.", new) + 1


def test_by_mouth_initials_and_two_spaces_say_a_phrase():
    mouth = Mouth()
    mouth.mouth("p", "p", "m", "m", "p", "space")
    assert "Please move my pillow?" in mouth.texts(Prompt)[-1]
    mouth.mouth("space", "space")
    assert mouth.texts(Spoken) == ["Please move my pillow."]


@pytest.mark.parametrize(("label", "text"), [("water", "water"), ("None of these", "none of these")])
def test_a_switch_picks_one_of_the_partners_choices(listen, label, text):
    wearer = listen()
    wearer.conversation.use([type("Jaw", (), {"paradigm": "switch", "commands": ("select",)})()])
    wearer.conversation.ask([" tea", "coffee", "", "Tea", "water "])
    wearer.choose(label, confirm=False)
    wearer.choose("Confirm", after_s=0.625, confirm=False)
    assert wearer.conversation.answer.text == text


@pytest.mark.parametrize("goal", [*DRINKS, "none of these"])
def test_turns_pick_one_of_the_partners_choices(goal):
    rig = Rig()
    rig.conversation.ask(DRINKS)
    answer, n_turns = rig.get(goal, Answer)
    assert answer.text == goal
    assert n_turns <= 10


def test_choices_that_nobody_heeds_get_no_answer():
    answers = []
    for seed in range(30):
        chance = np.random.default_rng(seed)
        rig = Rig(blind=lambda chance=chance: chance.normal(0, 2), seed=seed)
        rig.conversation.ask(DRINKS)
        answers.append(rig.get(None, Answer)[0].text)
    assert sum(map(bool, answers)) <= 1


@pytest.mark.parametrize("commands", [(*"abcdefghijklmnopqrstuvwxyz", "space", "undo", "speak"), ("yes", "no")])
def test_a_mouthed_word_picks_any_of_the_choices_however_few_words_there_are(commands):
    mouth = Mouth(commands)
    mouth.conversation.ask(DRINKS)
    for _ in range(8):
        mouth.wait(0.125)
        if turn := mouth.conversation.presenter.turn:
            mouth.mouth(next(word for word, texts in turn.options.items() if "juice" in texts))
    assert mouth.texts(Answer) == ["juice"]
    assert ("juice: j." in mouth.texts(Prompt)[0]) == ("j" in commands)


@pytest.mark.parametrize("choices", [[" ", ""], list("abcdefghi"), ["x" * 101], ["a\x1b[2J"]])
def test_choices_that_cannot_be_offered_are_refused(choices):
    with pytest.raises(VelleError, match="1 to 8 choices"):
        Rig().conversation.ask(choices)
