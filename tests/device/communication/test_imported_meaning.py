"""Another aid's buttons mean in Velle what they meant there, as `velle-device pages` shows."""

import json
import zipfile

import pytest

from tests.support import assert_refused, device, succeeded
from velle_device.communication.page_sets.files import read_page_set, read_with_warnings
from velle_device.communication.page_sets.store import export_page_set
from velle_device.communication.preview import Preview
from velle_device.voice.settings import SpeechSettings

MORE = {"path": "boards/more.obf"}
SPEAK = {"label": "Speak", "action": ":speak"}
KEYS = [*"TEAB", "Space"]


def write(folder, home, more=("a bath",)):
    with zipfile.ZipFile(folder / "aid.obz", "w") as archive:
        archive.writestr("manifest.json", json.dumps({"root": "boards/home.obf"}))
        for name, given in (("home", home), ("more", more)):
            buttons = [{"id": n} | ({"label": one} if isinstance(one, str) else one) for n, one in enumerate(given)]
            archive.writestr(f"boards/{name}.obf", json.dumps({"id": name, "name": name, "buttons": buttons}))
    return folder / "aid.obz"


def pressed(page_set, labels):
    preview = Preview(page_set)
    for label in labels.split("|"):
        preview.press(label)
    return preview.view()


def link(label, **more):
    return {"label": label, "load_board": MORE, **more}


@pytest.mark.parametrize(
    ("home", "more", "presses", "last_said", "sentence"),
    [
        (
            ["I", link("not", vocalization="do not want"), SPEAK],
            ["a bath"],
            "I|not|a bath|Speak",
            "I do not want a bath",
            "",
        ),
        (
            ["I", link("never", ext_coughdrop_add_vocalization="true"), SPEAK],
            ["swim"],
            "I|never|swim",
            "swim",
            "I never swim",
        ),
        (
            ["I", link("Food", vocalization="food", ext_coughdrop_add_to_vocalization=False), SPEAK],
            ["eat"],
            "I|Food|eat",
            "eat",
            "I eat",
        ),
        (["I", link("Food"), SPEAK], ["eat"], "I|Food|eat", "eat", "I eat"),
        ([link("no", action="+no "), SPEAK], ["bath"], "no|bath", "bath", "no bath"),
        ([link("eat", ext_coughdrop_link_disabled=True), "now", SPEAK], ["x"], "eat|now", "now", "eat now"),
        ([link("More")], [{"label": "Ta", "vocalization": "thanks", "action": ":back"}], "More|Ta|More", "thanks", ""),
        (
            [link("More"), "a", SPEAK],
            [{"label": "Top", "vocalization": "Home", "action": ":home"}],
            "a|More|Top",
            "a",
            "a",
        ),
        (
            ["tea", {"label": "Please", "vocalization": "please", "actions": [":speak", ":clear"]}],
            ["x"],
            "tea|Please",
            "tea",
            "",
        ),
        (
            ["tea", {"label": "Ask", "vocalization": "please", "actions": [":speak", ":clear"]}],
            ["x"],
            "tea|Ask",
            "tea please",
            "",
        ),
        (["tea", {"label": "Bin", "vocalization": ":clear"}], ["x"], "tea|Bin", "tea", ""),
        (["tea", "now", {"label": "Rub", "action": ":backspace"}], ["x"], "tea|now|Rub|Say it", "tea", ""),
        (["I", link("Keys")], KEYS, "I|Keys|E|A|T|Space|T|E|A|Say it", "I eat tea", ""),
        (["now", link("Keys")], KEYS, "Keys|T|E|A|now", "now", "tea now"),
        (["I", "a", "cat", "see"], ["x"], "I|a", "a", ""),
        (["tea", ".", "?", "now", SPEAK], ["x"], "tea|?|now|.|Speak", "tea? now.", ""),
        (["cat", {"label": "-s", "action": "+s"}, "purr", SPEAK], ["x"], "cat|-s|purr", "purr", "cats purr"),
        (
            ["a", "the window", {"label": "Word", "action": ":deleteWord"}],
            ["x"],
            "a|the window|Word",
            "the window",
            "a the",
        ),
        (
            [link("Keys")],
            [*KEYS, {"label": "W", "load_board": {"path": "special::deleteword"}}],
            "Keys|A|Space|T|E|W",
            None,
            "a",
        ),
    ],
)
def test_a_button_means_what_it_meant_and_still_does_after_an_export(
    tmp_path, home, more, presses, last_said, sentence
):
    page_set = read_page_set(write(tmp_path, home, more))
    view = pressed(page_set, presses)
    assert (view.said[-1] if view.said else None, view.sentence) == (last_said, sentence)
    (tmp_path / "out.obz").write_bytes(export_page_set(SpeechSettings(file="aid.obz"), tmp_path))
    assert pressed(read_page_set(tmp_path / "out.obz"), presses) == view


def test_all_that_cannot_be_honoured_is_listed(tmp_path):
    home = [{"label": f"Odd {n}", "action": ":plural"} for n in range(12)]
    home += [{"label": "News", "url": "https://example.org"}, {"label": "Go", "actions": [":clear", ":beep"]}]
    page_set, warnings = read_with_warnings(write(tmp_path, home))
    assert [one.label for one in page_set.buttons][:2] == ["News", "Go"]
    assert [sum(word in warning for warning in warnings) for word in (":plural", "web page", ":beep")] == [12, 1, 1]
    listed = json.loads(succeeded(device("pages", tmp_path / "aid.obz", "--json")))
    assert (listed["warnings"], listed["pages"][1]["rows"][0]) == (warnings, ["a bath"])
    assert_refused(device("pages", tmp_path / "aid.obz", "--press", "Nwes"), "Did you mean 'News'")


def test_the_reported_page_sets_say_what_they_should(data):
    cases = [case for case in json.loads((data / "reported/expected.json").read_text()) if "press" in case]
    assert len(cases) >= 8
    for case in cases:
        found = json.loads(
            succeeded(device("pages", data / "reported" / case["file"], "--json", "--press", *case["press"]))
        )
        found["last_said"] = "".join(found["said"][-1:])
        assert {key: found[key] for key in found if key in case} == {key: case[key] for key in found if key in case}
