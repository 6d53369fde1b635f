"""Tells what a file's channels hold, in which unit, and which amplifier made them. The trainer's readers use it too."""

import logging
import math
import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from velle_shared.core.electrodes import is_site
from velle_shared.core.stage import Array
from velle_shared.quality.watch import RAIL_UV

log = logging.getLogger(__name__)

UNIT_UV = {"uV": 1.0, "mV": 1e3, "V": 1e6, "nV": 1e-3, "counts": 4.5e6 / (2**23 - 1) / 24}
"""Microvolts in each unit. A count is a Cyton's, at its default gain."""
JUDGED_S = 30
"""How much signal it takes to judge its size."""
# A micro sign arrives as one or two odd characters from any code page but the one it was written in.
_SPELLINGS = {"uV": r"(u|micro|mc|\?|[^ -~]{1,2}) ?", "mV": "m(illi)? ?", "nV": "n(ano)? ?", "V": ""}
# Within a second, signals from the scalp swing by some microvolts, up to some thousands with mains hum.
_LEAST_SWING_UV = 2.0
_MOST_SWING_UV = 8000.0
# No amplifier's input spans a volt, and its own noise spans far more than this.
_IMPOSSIBLE_UV = (0.005, 1e6)

# A Cyton spans 187,500 uV. Filtering a railed channel overshoots that, and scripts round it up to 200,000.
_BEYOND_CYTON_UV = 210_000.0
# A Unicorn spans 750,000 uV, and is given the same margin as a Cyton.
UNICORN_RAIL_UV = 4 * RAIL_UV
UNICORN_RATE_HZ = 250
UNICORN_ELECTRODES = 8
UNICORN_COUNTER = 15
"""How far its counter is from its first electrode. Between them are an accelerometer, a gyroscope and the battery."""
MOST_G = 8
"""The widest range of the accelerometers on EEG boards."""
# A Muse sends 12 samples in a packet, and no board that we know sends more than this.
_MOST_ROWS_A_PACKET = 20
# A whole number above this that only falls is a battery's percentage, and no class.
_MOST_CLASSES = 10
# By the range in a BDF's header: a Unicorn's and a BioSemi's.
_RAILS_UV = {750_000: UNICORN_RAIL_UV, 262_144: 238_000.0}


class Kind(Enum):
    """What a channel or column holds."""

    ELECTRODE = auto()
    EYE_OR_HEART = auto()
    TIME = auto()
    COUNTER = auto()
    MARKER = auto()
    """Codes, where 0 is no event."""
    LABEL = auto()
    """The class of each sample."""
    OTHER = auto()
    UNKNOWN = auto()


# Each is searched for in the name's words, in lower case with one space between them. The first match counts.
_PATTERNS = (
    (
        Kind.OTHER,
        r"\b(acc(el\w*)?[xyz]?|gyr\w*|mag(net\w*)?[xyz]?|[agm][xyz]|imu|mot(ion)?|aux\w*|analog|digital|batt\w*|other"
        r"|not used|unused|temp(erature)?|ppg|pleth|resp\w*|[sp]+a?o 2|gsr|eda|pulse|[ce]q|quality|hsi|interpolat\w*"
        r"|bat|head ?band|erg|plet|photo\w*|optics|drl|is good|dt"
        r"|imped\w*|resist\w*|rssi|valid\w*|pow|delta|theta|alpha|beta|gamma|subject|participant|patient|session"
        r"|run|trial(?! type)|epoch|block|duration|rate|sfreq|fs|sync|checksum|(marker|event) (index|date)"
        r"|saturat\w*|high ?bit\w*|fw|firmware|buffer|cms|crc|lead ?off|loff|quat\w*)\b"
        # Emotiv's metrics, facial expressions, mental commands and quaternions.
        r"|^(pm|fe|mc) [a-z]{3}|^q [0-3]$",
    ),
    (
        Kind.TIME,
        r"time|^ts?( (s|ms|us|sec))?$|^(secs?|seconds|ms|millis\w*|micros|date|clock|elapsed|zeit|temps|tiempo)\b",
    ),
    (
        Kind.COUNTER,
        r"^((sample|package|packet|pkg|frame|row)s? ?(index|idx|count(er)?|num(ber)?|no|nr|id|n)?|n|i|id|no|nr)$"
        r"|\b(counter|count|cnt|index|idx|seq(uence)?|unnamed)\b",
    ),
    (Kind.MARKER, r"\b(markers?|marks?|trig\w*|stim\w*|sti|status|events?|annotations?|ttl|din|code)\b"),
    (
        Kind.LABEL,
        r"\b(labels?|class(es)?|direction|condition|target|task|cue|state|command|action|category|trial type"
        r"|word|phrase|gesture|movement)\b",
    ),
    (Kind.EYE_OR_HEART, r"\b([hvlr]?eog\w*|e[ck]g|loc|roc)\b"),
    (Kind.ELECTRODE, r"\b(eeg|exg|emg)\b|^(channel|chan|ch|pin|electrode|[a-z]) [0-9]+\b|^[0-9]+$"),
)


def kind_of(name: str) -> Kind:
    if is_site(name):
        return Kind.ELECTRODE
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()
    otherwise = Kind.ELECTRODE if any(map(is_site, re.split(r"[\W_]+", name))) else Kind.UNKNOWN
    return next((kind for kind, pattern in _PATTERNS if re.search(pattern, words)), otherwise)


def kinds_of(names: Sequence[str]) -> list[Kind]:
    """As `kind_of`, with what a file's names say of each other."""
    kinds = [kind_of(name) for name in names]
    letters = [re.sub("[^a-z]", "", name.lower()).removeprefix("eeg") for name in names]
    # Emotiv names every electrode by its site, and adds status channels, all in uV, with each new headset.
    if not {"interpolated", "rawcq"}.isdisjoint(letters) and sum(map(is_site, names)) > 1:
        kinds = [
            Kind.OTHER if kind is Kind.UNKNOWN or (kind is Kind.ELECTRODE and _is_prefixed_word(name)) else kind
            for name, kind in zip(names, kinds, strict=True)
        ]
    if any(word.startswith("markervalue") for word in letters):
        kinds = [Kind.OTHER if word == "markertype" else kind for word, kind in zip(letters, kinds, strict=True)]
    return kinds


def _is_prefixed_word(name: str) -> bool:
    return bool(re.fullmatch(r"EEG\.[A-Za-z]{5,}", name))


def electrode_rows(names: Sequence[str]) -> list[int]:
    """The channels that may be EEG or muscle. Those of the eyes and heart count only where there is nothing else."""
    kinds = kinds_of(names)
    rows = [row for row, kind in enumerate(kinds) if kind in (Kind.ELECTRODE, Kind.UNKNOWN)]
    # In a table a flag may hold the labels, so it has no kind by its name.
    rows = [row for row in rows if not re.search(r"flags?\d*$", names[row].strip(), re.IGNORECASE)]
    return rows or [row for row, kind in enumerate(kinds) if kind is Kind.EYE_OR_HEART]


def kind_by_contents(values: Array) -> Kind:
    """A signal goes down about as often as up. A counter or a clock hardly ever does, and a marker seldom moves."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    moves = steps[steps != 0]
    if not len(moves):
        return Kind.UNKNOWN
    is_whole = np.all(known == known.round())
    if len(moves) > 8 and np.mean(moves > 0) > 0.97 and (len(moves) > len(steps) / 4 or known[0] > 1e8):
        if is_whole and np.mean(moves == np.median(moves)) > 0.9 and (np.median(moves) == 1 or known.max() < 256):
            return Kind.COUNTER
        if np.mean(moves > 0) > 0.999 or np.sum(moves < 0) < 2:
            return Kind.TIME
    if len(moves) > max(8, len(steps) / _MOST_ROWS_A_PACKET):
        if is_whole and _turns_like_a_counter(known, moves):
            return Kind.COUNTER
        if is_whole and _turns_like_a_counter(-known, -moves):
            return Kind.OTHER
        # The milliseconds of each second, or a timer that overflows.
        if np.mean(moves > 0) > 0.9 and np.any(moves < 0) and np.all(moves[moves < 0] < -np.ptp(known) / 2):
            return Kind.OTHER
    if is_whole and len(moves) < len(steps) / 10 and np.abs(known).max() < 2**16:
        is_battery = np.all(moves == -1) and known[0] <= 100 and known[-1] > _MOST_CLASSES
        return Kind.OTHER if is_battery else Kind.LABEL
    return Kind.UNKNOWN


def _turns_like_a_counter(known: Array, moves: Array) -> bool:
    """Whether it goes round by 1 or 2 at a time, whatever its top, though a third of its packets are lost."""
    for step in (1, 2):
        size = np.ptp(known) + step
        onward = np.mean(moves % size == step)
        if size > 2 * step and np.any(moves < 0) and np.mean(moves == -step) < 0.02 and onward > 0.6:
            return True
    return False


def holds_no_signal(values: Array, resolution: float = 1e-3) -> bool:
    """Whether a binary file's channel counts, or holds a status. Its scaling leaves whole numbers a little off."""
    is_whole = not np.any(np.abs(values - values.round()) > resolution)
    return kind_by_contents(values.round() if is_whole else values) is not Kind.UNKNOWN


def parse_unit(text: str) -> str | None:
    """The key in `UNIT_UV` for any spelling of a voltage."""
    spelled = text.strip(" \0[]()").lower()
    return next((unit for unit, prefix in _SPELLINGS.items() if re.fullmatch(f"{prefix}v(olts?)?", spelled)), None)


def guess_unit(samples: Array, rate_hz: float) -> str:
    """The unit in which these `(channels, samples)` have the size of EEG."""
    swing = _swing(samples, rate_hz)
    if swing == 0 or swing >= _LEAST_SWING_UV:
        return "uV"
    return "V" if swing * UNIT_UV["V"] < _MOST_SWING_UV else "mV"


def unit_correction(samples_uv: Array, rate_hz: float, name: str) -> float:
    """1, or the factor that mends microvolts saved as volts, or the reverse, as scripts often leave them."""
    swing_uv = _swing(samples_uv, rate_hz)
    if swing_uv == 0 or _IMPOSSIBLE_UV[0] < swing_uv < _IMPOSSIBLE_UV[1]:
        return 1.0
    factor = 1e6 if swing_uv < 1 else 1e-6
    log.warning("By its stated unit, %s swings by %.2g uV, as no EEG does. It is scaled by %g.", name, swing_uv, factor)
    return factor


def _swing(samples: Array, rate_hz: float) -> float:
    """The usual peak-to-peak size of a second of a live channel, or 0 where none is live."""
    size = max(min(round(rate_hz), samples.shape[1]), 1)
    n_seconds = samples.shape[1] // size
    starts = range(0, n_seconds * size, size * max(n_seconds // JUDGED_S, 1))
    seconds = [samples[:, start : start + size] for start in starts]
    with np.errstate(all="ignore"):
        # These two pass over lost samples, of which a poor link leaves some in every second.
        swings = np.array([np.fmax.reduce(second, axis=1) - np.fmin.reduce(second, axis=1) for second in seconds])
    live = swings[np.isfinite(swings) & (swings > 0)]
    return float(np.median(live)) if live.size else 0.0


def find_rail_uv(samples_uv: Array, stated_range_uv: float = 0) -> float:
    """A Cyton's, unless the range is another amplifier's.

    Where a channel rests beyond a Cyton's reach, the rail is unknown, and so infinite.
    """
    for range_uv, rail_uv in _RAILS_UV.items():
        if math.isclose(stated_range_uv, range_uv, rel_tol=1e-3):
            return rail_uv
    some_uv = samples_uv[:, :: max(samples_uv.shape[1] // 1000, 1)]
    is_beyond = np.count_nonzero(np.abs(some_uv) > _BEYOND_CYTON_UV, axis=1) > some_uv.shape[1] / 10
    return math.inf if is_beyond.any() else RAIL_UV


def find_unicorn(columns: Array) -> int | None:
    """The first electrode's row, where these `(columns, samples)` hold a Unicorn's, whatever they are called."""
    for first in range(len(columns) - UNICORN_COUNTER if columns.shape[1] > 2 else 0):
        counter = first + UNICORN_COUNTER
        battery, motion_g = columns[counter - 1], columns[first + UNICORN_ELECTRODES :][:3]
        if (
            np.mean(np.diff(columns[counter]) == 1) > 0.5
            and np.mean((np.diff(battery) == 0) & (battery[1:] > 0) & (battery[1:] <= 100)) > 0.5
            and np.mean(np.abs(motion_g) <= MOST_G) > 0.9
        ):
            return first
    return None
