"""What another aid's button does: the words that it adds, the keys that it types, and its actions.

The format leaves much of that to each aid's habits. Those followed here are CoughDrop's, AsTeRICS Grid's, Cboard's and
The Open Voice Factory's.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, get_args
from urllib.parse import unquote

from velle_device.communication.page_sets.obf.boards import ObfButton, field_of, is_set, text_of
from velle_device.communication.page_sets.page_set import CLOSING_MARKS, Action

ACTIONS: dict[str, Action] = {
    ":back": "back",
    ":backspace": "undo",
    ":clear": "clear",
    ":deleteword": "delete_word",
    ":home": "home",
    ":space": "space",
    ":speak": "speak",
}
ACTIONS |= {f":ext_velle_{action}": action for action in get_args(Action) if action not in ACTIONS.values()}
SENTENCE_ACTIONS = ("undo", "clear", "delete_word", "space", "speak", "ask")

_SYNONYMS: dict[str, Action] = {
    ":wordback": "delete_word",
    ":backspaceword": "delete_word",
    ":clearword": "delete_word",
}
_BY_NAME = {re.sub("[_ -]", "", name): action for name, action in (ACTIONS | _SYNONYMS).items()}
# What a key that has no action is called, in the languages that Velle has.
_KEY_NAMES: dict[Action, str] = {
    "space": "space|space ?bar|leertaste|leerzeichen|espacio|espace|_|\u2423",
    "undo": "back ?space|delete|delete letter|löschen|borrar|effacer|\u232b",
    "delete_word": "delete word|word back|wort löschen|borrar palabra|effacer (le )?mot",
    "clear": "clear|clear all|alles löschen|borrar todo|tout effacer",
}
# A control's vocalization may only name it. Added to a sentence, that would be words that the wearer never meant.
_CONTROL_NAMES = re.compile(
    "|".join(_KEY_NAMES.values())
    + "|(go )?(home|back)( ?page)?|(top|main|start) page|speak|say( it)?|zurück|start|inicio|atrás|accueil|retour"
)
_SUFFIX = re.compile(r"e?s|e?d|ing|e?r|e?st|ly|ful|n?['\u2019]\w{1,2}")
# The Open Voice Factory writes a script where a link would be: `print::tea;goto::drinks`, or `ovf(place('tea'),clear)`.
_SCRIPT = re.compile(r"(?:^|/)(?:ovf\((.*)\)|((?:special|print|goto)::.*?))(?:\.obf)?$")
_SCRIPT_STEP = re.compile(r"(\w+)(?:::([^;]*)|\(\s*'?(.*?)'?\s*\))?")
_LEAST_KEYS = 3


class Meaning(NamedTuple):
    """One button, in any aid's terms."""

    words: str = ""
    keys: str = ""
    is_suffix: bool = False
    """The keys end the word before."""
    actions: tuple[Action, ...] = ()
    unknown: tuple[str, ...] = ()
    """What only its own aid can do."""


def link_of(button: ObfButton) -> object:
    """Its `load_board`, unless that is switched off or is no link at all."""
    if is_set(button.ext_coughdrop_link_disabled):
        return None
    if script := _script(button):
        return {"id": script["board"], "path": f"{script['board']}.obf"} if "board" in script else None
    return {"id": button.load_board} if isinstance(button.load_board, str | int) else button.load_board


def is_keyboard(buttons: Sequence[ObfButton], set_has_one: bool = False) -> bool:
    """Most of its words are single letters. "I" and "a" among other words do not make one."""
    texts = [
        "".join(step[1:] for step in _steps(one) if step[0] == "+") or text_of(one.label) or text_of(one.vocalization)
        for one in buttons
        if not (link_of(one) or any(step[0] == ":" for step in _steps(one)))
    ]
    words = [text.strip() for text in texts if any(map(str.isalpha, text)) and not _key_named(text)]
    letters = {word.lower() for word in words if _is_letter(word)}
    is_rest_of_one = set_has_one and len(letters) == len(words) and bool(letters - {"a", "i"})
    return is_rest_of_one or len(letters) >= max(_LEAST_KEYS, len(words) / 3)


def meaning_of(button: ObfButton, on_keyboard: bool, is_linked: bool, builds: bool) -> Meaning:
    """`is_linked` is whether it leads to a board that is there, and `builds` whether its set builds sentences."""
    steps, label = _steps(button), text_of(button.label)
    said = "" if _is_command(button.vocalization) else text_of(button.vocalization)
    said = said or _script(button).get("words", "")
    keys = "".join(step[1:] for step in steps if step[0] == "+")
    found = {step: _BY_NAME.get(re.sub("[_ -]", "", step.lower())) for step in steps if step[0] != "+"}
    actions = tuple(dict.fromkeys(filter(None, found.values())))
    extras = {"a web page": button.url, "an app": button.ext_coughdrop_apps or button.ext_coughdrop_integration}
    unknown = (*(step for step in found if not found[step]), *(name for name in extras if extras[name]))
    unknown += ("a video",) * bool(button.ext_coughdrop_video)
    if keys:
        is_plain_letter = _is_letter(label)
        is_suffix = not (on_keyboard or is_plain_letter) and bool(_SUFFIX.fullmatch(keys.strip()))
        return Meaning("", keys, is_suffix, actions, unknown)
    if not (steps or is_linked):
        return _plain(button, label, said, on_keyboard, builds)._replace(unknown=unknown)
    flags = [
        one
        for one in (button.ext_coughdrop_add_to_vocalization, button.ext_coughdrop_add_vocalization)
        if one is not None
    ]
    if flags:
        words = (said or label) if is_set(flags[0]) else "" if is_linked else said
    else:
        only_names_it = _CONTROL_NAMES.fullmatch(said.lower().strip(" .!")) or (
            said.lower() == label.lower() and any(action in SENTENCE_ACTIONS for action in actions)
        )
        words = "" if only_names_it else said
    return Meaning(words, actions=actions, unknown=unknown)


def _plain(button: ObfButton, label: str, said: str, on_keyboard: bool, builds: bool) -> Meaning:
    """A button with no action and no link, which on a keyboard may yet be a key."""
    is_blank = isinstance(button.vocalization, str) and button.vocalization.isspace()
    if is_blank and (on_keyboard or _key_named(label) == "space"):
        return Meaning(actions=("space",))
    if on_keyboard and (action := _key_named(label)):
        return Meaning(actions=(action,))
    key = next((text for text in (said, label) if len(text) == 1), "")
    if key and ((builds and key in CLOSING_MARKS) or (on_keyboard and (_is_letter(key) or not key.isalpha()))):
        return Meaning(keys=key)
    return Meaning(said or label)


def _steps(button: ObfButton) -> list[str]:
    """`action` is the fallback for aids that do one thing a button. CoughDrop keeps its own in the vocalization."""
    listed = button.actions if isinstance(button.actions, list) else [button.actions]
    given = [one for one in listed if isinstance(one, str) and one]
    if isinstance(button.action, str) and button.action and button.action not in given:
        given.insert(0, button.action)
    if not given and isinstance(button.vocalization, str) and _is_command(button.vocalization):
        given = [button.vocalization]
    steps = [step for one in given[:20] for step in re.split(r" *&& *", one[:10_000]) if step and step != "+"]
    return steps or list(filter(None, [_script(button).get("action")]))


def _is_command(vocalization: object) -> bool:
    return isinstance(vocalization, str) and bool(re.match(r":[a-z]{3}|\+\S", vocalization))


def _script(button: ObfButton) -> dict[str, str]:
    """What it places, opens and does. A command that Velle lacks leaves it a link to nowhere."""
    link = button.load_board
    found = _SCRIPT.search(unquote(text_of(field_of(link, "path") or field_of(link, "id"))[:1000]))
    script = {}
    for name, plain, quoted in _SCRIPT_STEP.findall(found[1] or found[2] or "") if found else ():
        if name in ("place", "print", "open", "goto"):
            script["words" if name in ("place", "print") else "board"] = plain or quoted
        elif (action := f":{plain if name == 'special' else name}".lower()) in _BY_NAME:
            script["action"] = action
    return script


def _key_named(label: str) -> Action | None:
    return next((action for action, names in _KEY_NAMES.items() if re.fullmatch(names, label.lower())), None)


def _is_letter(text: str) -> bool:
    """In Chinese, one character is a word."""
    return len(text) == 1 and text.isalpha() and not "\u3400" <= text <= "\u9fff"
