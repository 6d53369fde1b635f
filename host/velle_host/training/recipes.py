"""Each paper's whole method, by name. `docs/methods/papers.md` has every departure from the papers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from velle_host.training.options import TrainOptions, is_over_motor_cortex
from velle_shared.bundle import SignalSettings
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.stage import STEPS_PER_S

_WHOLE_TRIAL_S = 4.0
_EMD_RATE_HZ = 500
# With fewer than four samples to a cycle of the mains, EMD's envelopes miss its peaks. On a humming Daisy that made
# an error at 8 to 30 Hz of 3.1 times the EEG at 128 Hz, and of 0.5 times at 256 Hz or more.
_LEAST_EMD_RATE_HZ = 256


@dataclass(frozen=True)
class Recipe:
    """A paper's filter, cleaner, choice of electrodes, window and decoder."""

    signal: Callable[[float], SignalSettings]
    """From the slowest recording's rate."""
    cleaner: str
    select: str
    window_s: float
    """Shortened where the trials are too short for it."""
    decoders: tuple[str, ...]
    """Those that the paper tried, its best first."""
    contribution: Literal["cleaner", "selection"] | None
    """What the paper adds that can be taken out again."""
    settings: Mapping[str, float | str] = field(default_factory=dict)
    notches: bool = True

    def ablate(self, options: TrainOptions) -> TrainOptions:
        """The options without the paper's contribution."""
        if self.contribution == "selection":
            return replace(options, select="all")
        return replace(options, cleaner="none") if self.contribution else options


def _band(low_hz: float, high_hz: float) -> Callable[[float], SignalSettings]:
    return lambda slowest_rate_hz: SignalSettings(128, (low_hz, high_hz), high_hz)


def _unfiltered(slowest_rate_hz: float) -> SignalSettings:
    """All that the recordings hold, but for the electrodes' offsets."""
    source_hz = min(max(slowest_rate_hz, 100), _EMD_RATE_HZ)
    rate_hz = STEPS_PER_S * math.ceil(max(source_hz, _LEAST_EMD_RATE_HZ) / STEPS_PER_S)
    return SignalSettings(rate_hz, (1.0, rate_hz / 2), float(math.floor(0.45 * source_hz)))


RECIPES = {
    "dmd-cnn-lstm": Recipe(_band(1.0, 50.0), "dmd-outlier", "all", _WHOLE_TRIAL_S, ("cnn-lstm-deep",), "cleaner"),
    "dbi-cnn-lstm": Recipe(_band(1.0, 50.0), "ica", "under:4", 1.5, ("cnn-lstm-wide",), "selection"),
    "holssa-ann-svm": Recipe(_band(1.0, 45.0), "holssa-orica", "motor", 2.0, ("csp-ann-svm",), "cleaner"),
    "emd-csp-svm": Recipe(
        _unfiltered,
        "emd",
        "all",
        1.0,
        ("csp-svm", "csp-svm-poly", "csp-svm-rbf"),
        "cleaner",
        {"filters": 1, "mean": "trace"},
        notches=False,
    ),
    "dmd-tfr-cnn": Recipe(_band(2.0, 40.0), "none", "all", _WHOLE_TRIAL_S, ("tfr-cnn-deep",), None),
}


def find_recipe(name: str) -> Recipe:
    """An unknown name is refused with the known ones."""
    if name not in RECIPES:
        raise unknown("recipe", name, RECIPES)
    return RECIPES[name]


def follow(recipe: Recipe, options: TrainOptions, electrodes: Sequence[str]) -> TrainOptions:
    """Fills in what the user left open."""
    if options.decoder not in (None, *recipe.decoders):
        raise VelleError(
            f"The decoder of {options.recipe} is {' or '.join(recipe.decoders)}. Leave out --decoder or --recipe."
        )
    is_off_motor = recipe.select == "motor" and not any(map(is_over_motor_cortex, electrodes))
    return replace(
        options,
        decoder=options.decoder or recipe.decoders[0],
        cleaner=options.cleaner or recipe.cleaner,
        select=options.select or ("all" if is_off_motor else recipe.select),
        settings={**recipe.settings, **options.settings},
    )
