"""What a score shows. The trainer words it, and the console puts it in the carer's language."""

from typing import Literal

from velle_shared.bundle.contents import Scores

Grade = Literal["good", "weak", "likely", "few", "chance"]

OPENINGS: dict[Grade, str] = {
    "good": "This model beats chance",
    "weak": "This model beats chance but will often be wrong",
    "likely": "This model probably beats chance, but there are too few trials to be sure",
    "few": "There are too few trials to tell whether this model beats chance",
    "chance": "This model is no better than chance on this evidence",
}
WORKING: tuple[Grade, ...] = ("good", "weak")
# The usual bar for two-way control that is worth using: 70% where chance is 50%.
USABLE_KAPPA = 0.4
# Where one command has most of the trials, chance is high, and a smaller lead than this is still of no use.
_LEAST_LEAD = 0.1


def bar(chance: float, kappa: float = USABLE_KAPPA) -> float:
    """The accuracy that lies this share of the way from chance to perfect."""
    return chance + kappa * (1 - chance)


def grade(interval: tuple[float, float], chance: float, *, sure: bool, weak: bool) -> Grade:
    """The interval alone says which side of chance a model is on, so no verdict can contradict it.

    A model is at chance only where the interval also rules out a usable one. `sure` is whether a lead passed any
    stricter test.
    """
    low, high = interval
    if low <= chance:
        return "chance" if high < max(bar(chance), chance + _LEAST_LEAD) else "few"
    if not sure:
        return "likely"
    return "weak" if weak else "good"


def grade_of(scores: Scores) -> Grade:
    """Of stored scores. Their verdict weighs more than their figures show, such as the links between folds."""
    # Earlier releases opened with the words for chance wherever they doubted a lead.
    doubted = scores.verdict.startswith((OPENINGS["likely"], OPENINGS["chance"]))
    return grade(scores.interval, scores.chance, sure=not doubted, weak=scores.verdict.startswith(OPENINGS["weak"]))
