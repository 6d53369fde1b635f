"""A partner's question: yes or no, or some choices of their own."""

from collections.abc import Sequence

from velle_device.communication.messages import Answer
from velle_device.communication.page_sets.page_set import Button
from velle_device.communication.selection.menu import Menu
from velle_device.communication.selection.selector import Selector
from velle_device.core.refusal import Refusal
from velle_device.languages import _

MOST_CHOICES, MOST_LETTERS = 8, 100
NONE_OF_THESE = "none of these"
QUESTION_S = 238.0
# Before any inquiry, the odds that a wearer who is asked does not answer.
_NOT_ANSWERING_ODDS = 0.2


def question_menu(choices: Sequence[str]) -> Menu:
    """A partner's list may lack what the wearer wants, so it always has a way to say that."""
    texts = {text.casefold(): text for text in (" ".join(choice.split()) for choice in choices) if text}
    if not choices:
        return Menu.of(Button(_("Yes"), say="yes"), Button(_("No"), say="no"))
    none = Button(_("None of these"), say=NONE_OF_THESE)
    offered = [text for key, text in texts.items() if key not in (NONE_OF_THESE, none.label.casefold())]
    if not 1 <= len(offered) <= MOST_CHOICES or any(
        len(one) > MOST_LETTERS or not one.isprintable() for one in offered
    ):
        raise Refusal(
            "Give 1 to {n} choices with commas between them, each of {letters} letters at most.",
            n=MOST_CHOICES,
            letters=MOST_LETTERS,
        )
    return Menu.of(*map(Button, offered), none)


def seconds_for(menu: Menu) -> float:
    """By turns, each halving of the choices takes about as long as a yes or no."""
    return QUESTION_S * min((len(menu.buttons) - 1).bit_length(), 2)


def answer_of(t: float, selector: Selector, button: Button | None, by_turns: bool) -> Answer:
    sure = selector.leader_odds / (selector.talking + _NOT_ANSWERING_ODDS)
    return Answer(t, button.phrase if button else None, round(sure if button or by_turns else 0.5, 3))
