"""The order and timing of the cues in a calibration."""

import random
import re
from collections.abc import Sequence

from msgspec import Struct

from velle_shared.bundle.contents import REST
from velle_shared.core.errors import VelleError

REBOUND_S = 3.0
"""Beta rebounds after imagery ends, and a decoder reads that. No cue follows a trial sooner than this."""
LONGEST_WAIT_S = REBOUND_S + 1
"""By the clock: a recording that is stopped waits no longer for its last rebound, in case the signal has gone."""
REPLACEMENT_TRIALS = 10
"""Of a word that joins an alphabet late, and must catch up with the others."""
# The cleaner learns its baseline, and the gate its false commands, from long rests as well as short ones.
_OPENING_REST_S = 12.0
_CLOSING_REST_S = 4.0
# The ICAO's spelling alphabet, whose words were chosen to differ.
_ALPHABET = (
    "alfa bravo charlie delta echo foxtrot golf hotel india juliett kilo lima mike november oscar papa quebec romeo "
    "sierra tango uniform victor whiskey x-ray yankee zulu"
)
_CONTROLS = ("space", "undo", "speak", "leave", "yes", "no", "help")
_RESERVED = re.compile(r"(bad|edge|boundary|new segment)([ _/]|$)", re.IGNORECASE)


def N_(text: str) -> str:  # noqa: N802, the name that gettext's tools look for
    """Marks English text for the catalogues. The device translates it as it says it."""
    return text


def key_of(label: str) -> str:
    """In an alphabet, `b:bravo` cues the word `bravo` for the key `b`."""
    return label.partition(":")[0].strip() or label


def word_of(label: str) -> str:
    return label.rpartition(":")[2].strip() or label


class Calibration(Struct, frozen=True):
    """One task's cues and their timing."""

    labels: tuple[str, ...]
    trial_s: float
    rest_s: tuple[float, float]
    """Rests vary in length, so that the wearer can't foresee a cue. The least is `REBOUND_S` and some slack."""
    n_each: int
    instruction: str
    decoder: str


CALIBRATIONS = {
    "hands": Calibration(
        (N_("left"), N_("right")),
        4.0,
        (3.5, 5.0),
        20,
        N_("Imagine opening and closing the hand that is named, until the low tone. Don't move."),
        "cnn-lstm",
    ),
    "words": Calibration(
        (N_("yes"), N_("no")),
        3.0,
        (3.5, 4.5),
        25,
        N_("Mouth the word that is named, silently, until the low tone."),
        "tfr-cnn",
    ),
    "alphabet": Calibration(
        tuple(f"{word[0]}:{word}" for word in _ALPHABET.split()) + _CONTROLS,
        2.5,
        (3.25, 3.75),
        2,
        N_("Mouth the word that is named once, silently and clearly. Five sittings like this add up to a model."),
        "tfr-cnn",
    ),
    "switch": Calibration(
        (N_("clench"),),
        2.5,
        (3.5, 6.0),
        12,
        N_("Clench your jaw for about a second at each cue. After the low tone, relax and blink as usual."),
        "switch",
    ),
    "eyelid": Calibration(
        (N_("long-blink"),),
        2.5,
        (3.5, 6.0),
        12,
        N_("At each cue, shut your eyes for about a second, and open them. Between cues, blink as usual."),
        "switch",
    ),
    "eyebrow": Calibration(
        (N_("eyebrow"),),
        2.5,
        (3.5, 6.0),
        12,
        N_("At each cue, raise your eyebrows for about a second. After the low tone, relax and blink as usual."),
        "switch",
    ),
    "flicker": Calibration(
        ("13Hz", "17Hz", "21Hz"),
        5.0,
        (3.25, 4.0),
        8,
        N_("Look at the light that has a ring around it, for as long as it flickers."),
        "ssvep",
    ),
}


class Cue(Struct, frozen=True):
    """A trial, or a rest."""

    label: str
    duration_s: float


def make_cues(calibration: Calibration, n_each: int, labels: Sequence[str] = (), seed: int | None = None) -> list[Cue]:
    """Trials with a rest around each. Every block holds each label twice, so stopping early stays balanced."""
    labels = list(labels or calibration.labels)
    if len(set(labels)) < len(labels) or any(label.casefold() == REST for label in labels):
        raise VelleError(f"Each cue needs a name of its own, other than {REST!r}. These are: {', '.join(labels)}.")
    if reserved := next(filter(_RESERVED.match, labels), None):
        raise VelleError(f"In a recording, {reserved!r} marks a stretch to leave out. Give that cue another name.")
    chance = random.Random(seed)
    cues = [Cue(REST, _OPENING_REST_S)]
    for done in range(0, n_each, 2):
        block = labels * min(2, n_each - done)
        for label in chance.sample(block, len(block)):
            cues += [Cue(label, calibration.trial_s), Cue(REST, round(chance.uniform(*calibration.rest_s), 2))]
    cues[-1] = Cue(REST, _CLOSING_REST_S)
    return cues
