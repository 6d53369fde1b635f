"""Tells from its name, or else its numbers, what a file's channel or column holds."""

import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from velle_shared.electrodes import is_site
from velle_shared.stage import Array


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
        r"|run|trial(?! type)|epoch|block|duration|rate|sfreq|fs|sync|checksum|(marker|event) (index|date))\b",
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


def electrode_rows(names: Sequence[str]) -> list[int]:
    """The channels that may be EEG or muscle. Those of the eyes and heart count only where there is nothing else."""
    kinds = [kind_of(name) for name in names]
    rows = [row for row, kind in enumerate(kinds) if kind in (Kind.ELECTRODE, Kind.UNKNOWN)]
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
    if is_whole and len(moves) < len(steps) / 10 and np.abs(known).max() < 2**16:
        return Kind.LABEL
    return Kind.UNKNOWN
