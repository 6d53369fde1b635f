"""A score in words that agree with the figures printed beside them."""

from collections.abc import Callable

from velle_shared.bundle.grades import OPENINGS, USABLE_KAPPA, bar, grade

_MOST_DECIMALS = 6


def percent_beside(low: float, chance: float) -> Callable[[float], str]:
    """Spells shares in whole percents, or as finely as it takes to show that an interval starts above chance."""
    decimals = 0
    while low > chance and decimals < _MOST_DECIMALS and f"{low:.{decimals}%}" == f"{chance:.{decimals}%}":
        decimals += 1
    return lambda share: f"{share:.{decimals}%}"


def spell_interval(interval: tuple[float, float], chance: float) -> str:
    """As two percentages, with "to" between them."""
    return " to ".join(map(percent_beside(interval[0], chance), interval))


def word_verdict(
    figures: str,
    accuracy: float,
    interval: tuple[float, float],
    chance: float,
    advice: str,
    *,
    sure: bool = True,
    good_kappa: float = USABLE_KAPPA,
) -> str:
    """`advice` is for a model that does not seem to work."""
    found = grade(interval, chance, sure=sure, weak=accuracy < bar(chance, good_kappa))
    unpromising = accuracy < bar(chance, USABLE_KAPPA / 2)
    endings = {
        "good": "",
        "weak": " More trials and practice may help.",
        "likely": f" Luck can give such a lead. {advice if unpromising else 'Record more.'}",
        "few": f" So far it is no better than chance. {advice}" if unpromising else " Record more.",
        "chance": f" {advice}",
    }
    return f"{OPENINGS[found]}: {figures}.{endings[found]}"
