import polib
import pytest

from tools.update_catalogues import TEMPLATE, marked_texts, update
from velle_device.communication.page_sets.files import DAILY_NEEDS, daily_needs, read_page_set
from velle_device.communication.selection.menu import board_phrases
from velle_device.communication.spelling.prediction import Predictor
from velle_device.languages import CATALOGUE, LANGUAGES, _, available_languages, catalogue, set_language

TRANSLATED = ["es", "fr", "de"]
TWO_ROWS = '[[pages]]\nname = "A"\n[[pages.rows]]\nname = "Fila"\nbuttons = ["Uno", "Dos"]\n'
TWO_ROWS += '[[pages.rows]]\nbuttons = ["Tres"]\n'


@pytest.fixture(autouse=True)
def english_again():
    yield
    set_language("en")


@pytest.fixture(scope="module")
def texts():
    return marked_texts()


@pytest.mark.parametrize("language", TRANSLATED)
def test_no_marked_text_lacks_a_translation(texts, language, caplog):
    assert {(None, "Listening."), (None, "Back"), ("pages", "I am cold.")} <= set(texts)
    missing = [text for context, text in texts if text not in catalogue(language, context=context)]
    assert not missing, "Run `python -m tools.update_catalogues`, and translate what it adds."
    assert not caplog.messages
    assert "Model-translated" in polib.pofile(str(LANGUAGES / language / CATALOGUE)).header


def test_the_english_template_has_every_marked_text(texts):
    assert {(entry.msgctxt, entry.msgid) for entry in polib.pofile(str(TEMPLATE))} == set(texts)


@pytest.mark.parametrize(("language", "letters"), [("es", "ñáéíóúü"), ("fr", "àâçéèêëîïôœùû"), ("de", "äöüß")])
def test_each_default_page_set_has_every_phrase_and_its_own_letters(language, letters):
    page_set, english = daily_needs(language), read_page_set(DAILY_NEEDS)
    assert len(board_phrases(page_set)) == len(board_phrases(english))
    assert set(board_phrases(page_set)) & set(board_phrases(english)) <= {"No"}
    assert [button.urgent for button in page_set.buttons if button.phrase] == [
        button.urgent for button in english.buttons if button.phrase
    ]
    assert set(f"{letters}abcdefghijklmnopqrstuvwxyz") <= {button.type for button in page_set.buttons}


def test_one_setting_changes_prompts_phrases_and_spelling(listen):
    set_language("es_MX")
    wearer = listen()
    wearer.choose("Necesidades", "Atrás", "Urgente", "Ayuda", "Controles", "Deshacer", "Deletrear")
    assert wearer.said == ["¡Ayuda! Necesito a alguien ya.", "Perdón, no quería decir eso."]
    assert {"Ñ", "Decirlo"} <= {label for row in wearer.talker.view().rows for label in row.buttons}


def test_a_page_set_is_scanned_in_its_own_language_or_else_the_devices(listen):
    set_language("de")
    listen(TWO_ROWS).choose("Fila", "Zurück")
    listen(f'language = "es"\n{TWO_ROWS}').choose("Fila", "Atrás")
    wearer = listen(f'language = "es"\nwording = {{ back = "Volver" }}\n{TWO_ROWS}')
    wearer.choose("Fila", "Volver")
    assert wearer.prompts[:4] == ["Fila", "Uno", "Dos", "Volver"]


@pytest.mark.parametrize(
    ("language", "typed", "completed"),
    [("es", "Hasta mañ", "Hasta mañana "), ("fr", "De l'ea", "De l'eau "), ("de", "Kaltes wass", "Kaltes Wasser ")],
)
def test_each_language_predicts_its_own_words(language, typed, completed):
    predictor = Predictor(language)
    assert predictor.extend(typed, predictor.pieces(typed)[0].types) == completed


def test_a_spanish_question_gets_its_opening_mark():
    assert Predictor("es").extend("Hola. Vienes hoy", "?") == "Hola. ¿Vienes hoy? "


def test_a_language_is_added_in_the_home_folder_and_a_bad_entry_costs_only_itself(tmp_path, texts, listen, caplog):
    path = tmp_path / "languages/it" / CATALOGUE
    path.parent.mkdir(parents=True)
    assert len(update(path, texts)) == len(texts)
    entries = polib.pofile(str(path))
    italian = {"English": "Italiano", "Answers": "Risposte", "Yes": "Sì", "Letters {letters}": "Lettere {lettere}"}
    for entry in entries:
        entry.msgstr = italian.get(entry.msgid, "")
    entries.save()
    (path.parent / "words.txt").write_text("che non grazie\n")
    set_language("it", tmp_path)
    assert available_languages(tmp_path)["it"] == "Italiano"
    assert (_("Yes"), _("Letters {letters}")) == ("Sì", "Letters {letters}")
    assert "Lettere" in caplog.text
    wearer = listen()
    wearer.choose("Risposte", "Sì")
    assert wearer.said == ["Sì"]
    assert Predictor("it", tmp_path).pieces("gr")[0].name == "grazie"


def test_a_language_with_no_catalogue_stays_in_english_and_says_so(listen, caplog):
    set_language("../xx")
    assert listen().prompts == ["Answers"]
    assert "no catalogue" in caplog.text
