"""Numbers, marks, accents and apostrophes, as people type them."""

from string import ascii_lowercase

import pytest
from msgspec.structs import replace

from tools.bench_board import Wearer
from velle_device.communication.conversation.navigator import Navigator
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.page_sets.page_set import Button
from velle_device.communication.spelling.prediction import Predictor
from velle_device.communication.spelling.writing import tokens
from velle_device.voice.settings import SpeechSettings

PAGES = read_page_set(DAILY_NEEDS)
UNDO = Button("Undo", action="undo")


@pytest.fixture
def typed(tmp_path):
    def type_keys(keys, language="en", mouthed=False, **settings):
        board = Navigator(replace(PAGES, language=language), SpeechSettings(**settings), tmp_path, lambda job: None)
        if mouthed:
            board.use((*ascii_lowercase, "space", "undo", "speak"))
        else:
            board.press(Button("Spell", page="Spelling"))
        for key in keys:
            board.press(Button("Space", action="space") if key == " " else Button(key, type=key))
        return board

    return type_keys


def offers(board, whole=False):
    return {button.label: button for button in board.menu(whole).priors if button.type.endswith(" ")}


@pytest.mark.parametrize(
    ("language", "keys", "text"),
    [
        ("en", "1,000 or 3.14 at 10.30 or 10:30", "1,000 or 3.14 at 10.30 or 10:30"),
        ("de", "2,5 und 1.000,5 mal", "2,5 und 1.000,5 mal"),
        ("en", "i have 2,and you", "I have 2, and you"),
        ("en", "it is 5.come", "It is 5. Come"),
        ("en", "it is 5. come", "It is 5. Come"),
        ("en", "1, 2, 3", "1, 2, 3"),
        ("en", "well...no?!why", "Well... no?! Why"),
        ("en", "tea,e.g.green,i.e.hot", "Tea, e.g. green, i.e. hot"),
        ("en", "so do i.go", "So do I. Go"),
        ("de", "z.b.so", "Z.B. so"),
        ("es", "son 3.14?", "¿Son 3.14? "),
    ],
)
def test_marks_are_spaced_as_people_space_them(typed, language, keys, text):
    assert typed(keys, language).sentence.text == text


def test_a_number_is_learned_and_offered_whole():
    assert tokens("1.000,5 at 10:30, or 2, 5.") == ["1.000,5", "at", "10:30", ",", "or", "2", ",", "5", "."]
    predictor = Predictor("en")
    predictor.learn("Pay 1,000 now.")
    assert predictor.extend("Pay 1", predictor.pieces("Pay 1")[0].types) == "Pay 1,000 "


@pytest.mark.parametrize("text", ["Pay 1,000 at 9 a.m. or 5. Come", "I have 2, 3 or 4, and you"])
def test_a_scanning_wearer_can_spell_numbers(tmp_path, text):
    wearer = Wearer(PAGES, SpeechSettings(), tmp_path)
    wearer.spell(text)
    assert wearer.unmeant == []


@pytest.mark.parametrize("route", ["scanning", "alphabet", "turns"])
@pytest.mark.parametrize(
    ("language", "keys", "label", "text"),
    [
        ("en", "i dont", "don't", "I don't "),
        ("en", "so im", "I'm", "So I'm "),
        ("en", "its", "it's", "It's "),
        ("fr", "tre", "très", "Très "),
        ("fr", "TRES", "très", "TRÈS "),
        ("fr", "cest", "c'est", "C'est "),
        ("fr", "jai", "j'ai", "J'ai "),
        ("fr", "ou", "où", "Où "),
        ("de", "uber", "über", "Über "),
        ("de", "nur fuer", "für", "Nur für "),
        ("de", "die stras", "Straße", "Die Straße "),
        ("de", "zu gross", "groß", "Zu groß "),
        ("es", "hasta manana", "mañana", "Hasta mañana "),
    ],
)
def test_an_offer_replaces_plain_letters_and_undo_restores_them(typed, route, language, keys, label, text):
    board = typed(keys, language, spelling="alphabet" if route == "alphabet" else "likeliest")
    before = board.sentence.text
    board.press(offers(board, route == "turns")[label])
    assert board.sentence.text == text
    board.press(UNDO)
    assert board.sentence.text == before


def test_an_offer_replaces_without_automatic_capitals_too(typed):
    board = typed("dont", auto_capitals=False)
    board.press(offers(board)["don't"])
    assert board.sentence.text == "don't "


def test_the_wearers_own_words_are_found_without_their_accents():
    predictor = Predictor("en")
    predictor.learn("Call Þórunn and Siobhán.")
    assert "Siobhán" in [piece.name for piece in predictor.pieces("and siobha")]


def test_a_mouthed_space_takes_the_word_that_was_announced_and_not_again_after_undo(typed):
    board = typed("strasse", "de", mouthed=True)
    assert board.words_on_offer("E") == "E. Straße?"
    assert board.press(board.menu(True).words["space"][0]).echo == "Straße"
    assert board.sentence.text == "Straße "
    board.press(UNDO)
    board.press(board.menu(True).words["space"][0])
    assert board.sentence.text != "Straße "


@pytest.mark.parametrize(
    ("language", "word"), [("fr", "dont"), ("fr", "ou"), ("en", "were"), ("en", "well"), ("en", "its"), ("en", "ill")]
)
def test_ending_a_word_that_is_right_does_not_respell_it(typed, language, word):
    assert typed(f"{word} ", language).sentence.text == f"{word.capitalize()} "
    board = typed(word, language, mouthed=True)
    board.press(board.menu(True).words["space"][0])
    assert board.sentence.text.startswith(word.capitalize())
