"""How a simulated wearer decides on the phrase board: what to aim for, and whether the highlight is on it."""

from velle_device.speech.messages import BoardView


def is_wanted(view: BoardView, label: str) -> bool:
    """Whether to select now, on the way to the button with this label on the page in view."""
    if view.row is None:
        return True
    buttons = view.rows[view.row].buttons
    if view.button is None:
        return label in buttons
    # In the wrong row, the last choice is the way back.
    return buttons[view.button] == label if label in buttons else view.button == len(buttons) - 1


def next_in_spelling(view: BoardView, text: str) -> str:
    """The label of the default board's button that best carries on this lower-case text."""
    typed = view.sentence
    if view.page != "Spelling":
        return "Spell"
    if typed.strip() == text:
        return "Say it"
    if not text.startswith(typed):
        return "Undo"
    word = text[typed.rfind(" ") + 1 :].partition(" ")[0]
    if any(word in row.buttons for row in view.rows):
        return word
    return "Space" if text[len(typed)] == " " else text[len(typed)].upper()
