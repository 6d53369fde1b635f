"""Keeps each choice's odds against "nothing is meant", and has the one rule for when a choice is taken.

An inquiry multiplies a choice's odds by the likelihood ratio of the option that held it. Where the device tossed a coin
for the inquiry, and the signal ignores that coin, every such ratio has a mean of at most 1 whatever the model says. The
odds are then a supermartingale, and by Ville's inequality they ever grow K-fold with a probability of at most 1/K.
An inquiry with no coin can't be held to that, so it only tells the choices apart.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from velle_device.communication.page_sets.page_set import Button
from velle_shared.core.stage import Array

# The bar for going on rises with each inquiry, for a wearer who gains any less could not finish a phrase.
_LEAST_GROWTH = 1.05
_MOST_INQUIRIES = 120


class Stakes(NamedTuple):
    """What a choice needs to be taken."""

    sure: float
    """Its probability among the choices."""
    odds: float
    """Against "nothing is meant"."""


WAY_BACK = Stakes(0.85, 0.0)
UNHEARD = Stakes(0.85, 4.0)
"""A letter or a page can be undone before anyone hears of it."""
WAKE = Stakes(0.0, 20.0)
ANSWER = Stakes(0.955, 25.0)
RESUME = Stakes(0.0, 100.0)
SPELL = Stakes(0.9, 200.0)
"""The page for spelling is slow to leave."""
PHRASE = Stakes(0.96, 300.0)
FIRST_KEY = Stakes(0.7, PHRASE.odds)
"""A swallow must not leave a letter at the start of the next sentence."""
LAST_KEY = Stakes(0.0, UNHEARD.odds)
"""A word's end settles its letters, for the wearer hears it and can take it back."""
URGENT = Stakes(0.995, 1000.0)


class Evidence(NamedTuple):
    """What one inquiry showed."""

    options: Sequence[Collection[Button]]
    """The choices that each option stood for."""
    ratios: Array
    """The likelihood of the signal if an option was meant, over that if nothing was: `(traits or 1, options + 1)`.

    The last column is for the choices that were not on offer.
    """
    tossed: bool
    presence: float = 1.0
    """What all odds are multiplied by, for news from outside the inquiry: stray commands, or a hand on a key."""


SILENCE = Evidence((), np.zeros((1, 1)), tossed=False)
"""The wearer let every choice pass."""


class Selector:
    """Odds are kept for each of a paradigm's traits, such as a reaction time, so those are learned along the way."""

    def __init__(
        self, priors: Mapping[Button, float], weights: Array, stakes: Callable[[Button], Stakes], patience: float
    ) -> None:
        """The sum of `weights`, one for each trait, is the odds that something is meant.

        All is hopeless once those have fallen to the share `patience` of what they began as.
        """
        self.stakes, self._patience = stakes, patience
        self._odds: Array
        self._offer(priors, np.outer(weights, np.divide(list(priors.values()), sum(priors.values()))))
        self._first_odds = self.talking
        self.n_inquiries = self.n_tossed = 0

    @property
    def talking(self) -> float:
        """The odds that anything is meant."""
        return float(self._odds.sum())

    @property
    def weights(self) -> Array:
        return self._odds.sum(axis=1)

    @property
    def chances(self) -> dict[Button, float]:
        """The probability of each choice, if one is meant."""
        return dict(zip(self._buttons, (self._odds.sum(axis=0) / (self.talking or 1)).tolist(), strict=True))

    @property
    def leader(self) -> Button:
        return self._buttons[int(self._odds.sum(axis=0).argmax())]

    @property
    def leader_odds(self) -> float:
        return float(self._odds.sum(axis=0).max())

    @property
    def choice(self) -> Button | None:
        """The one rule: the leader is taken once it is both likely enough, and far enough ahead of nothing."""
        sure, odds = self.stakes(self.leader)
        is_taken = self.n_inquiries and self.leader_odds > odds and self.leader_odds >= sure * self.talking
        return self.leader if is_taken else None

    @property
    def hopeless(self) -> bool:
        least = self._patience * self._first_odds * _LEAST_GROWTH**self.n_tossed
        return self.talking <= least or self.n_inquiries >= _MOST_INQUIRIES

    @property
    def gain_db(self) -> float:
        """What the average toss has added to the odds that something is meant."""
        return 10 * math.log10(max(self.talking, 1e-12) / max(self._first_odds, 1e-12)) / max(self.n_tossed, 1)

    @property
    def progress(self) -> float:
        """From 0 to 1, at which the leader is taken."""
        (sure, odds), n_choices, now = self.stakes(self.leader), len(self._buttons), self.leader_odds + 1e-12
        among = _share_of_the_way(1 / n_choices, now / (self.talking + 1e-12), sure)
        return min(among, _share_of_the_way(min(self._first_odds, 1) / n_choices, now, odds))

    def add(self, evidence: Evidence) -> None:
        columns = np.full(len(self._buttons), len(evidence.options))
        for column, buttons in enumerate(evidence.options):
            columns[[self._places[button] for button in buttons if button in self._places]] = column
        before = self.talking
        self._odds = self._odds * evidence.ratios[:, columns]
        if not evidence.tossed and self.talking:
            self._odds *= before / self.talking
        self._odds *= evidence.presence
        self._first_odds *= evidence.presence
        self.n_inquiries, self.n_tossed = self.n_inquiries + 1, self.n_tossed + evidence.tossed

    def change(self, priors: Mapping[Button, float]) -> bool:
        """Takes other choices. Those that stay keep their odds. False, with no change, if the likelier part is gone."""
        kept = [self._places[button] for button in priors if button in self._places]
        if not self.n_inquiries or self._odds[:, kept].sum() <= self.talking / 2:
            return False
        least = self._odds[:, kept].min(axis=1) * (len(kept) > 1)
        odds = np.array([self._odds[:, self._places[one]] if one in self._places else least for one in priors]).T
        self._offer(priors, odds * min(1.0, self.talking / odds.sum()))
        return True

    def _offer(self, priors: Mapping[Button, float], odds: Array) -> None:
        self._buttons, self._odds = list(priors), odds
        self._places = {button: place for place, button in enumerate(priors)}


def _share_of_the_way(start: float, now: float, end: float) -> float:
    if now >= end or start >= end:
        return float(now >= end)
    return max(math.log(now / start + 1e-12) / math.log(end / start), 0.0)
