"""A score in plain words, for the first line of every result."""

from msgspec import structs

from velle_shared.bundle import Scores, Task

# Folds learn from each other's test trials, so their errors are linked, and luck goes further than a binomial says.
# A cross-validated score must therefore clear chance with this wider interval.
CROSS_VALIDATED_LEVEL = 0.99
_ADVICE = (
    "Try checking the electrodes, recording more trials, or a jaw-clench switch (--decoder switch), "
    "which many people find easier."
)
# The usual bar for two-way control that is worth using: 70% where chance is 50%.
_USABLE_KAPPA = 0.4


def verdict(accuracy: float, interval: tuple[float, float], n_trials: int, chance: float) -> str:
    """A model is better than chance only if its whole 95% interval is."""
    figures = _figures(accuracy, interval, n_trials, chance)
    if interval[0] <= chance:
        return f"This model is no better than chance on this evidence: {figures}. {_ADVICE}"
    if (accuracy - chance) / (1 - chance) < _USABLE_KAPPA:
        return f"This model beats chance but will often be wrong: {figures}. More trials and practice may help."
    return f"This model beats chance: {figures}."


def cross_validated(scores: Scores, task: Task) -> Scores:
    """The scores of pooled folds, with a verdict that does not believe a narrow win."""
    narrow = scores.interval[0] > scores.chance and scores.p_value > (1 - CROSS_VALIDATED_LEVEL) / 2
    if not narrow or len(task.commands) == 1:
        return scores
    figures = _figures(scores.accuracy, scores.interval, scores.n_trials, scores.chance)
    words = f"This model is no better than chance on this evidence: {figures}, a lead that luck can give across folds."
    return structs.replace(scores, verdict=f"{words} {_ADVICE}")


def _figures(accuracy: float, interval: tuple[float, float], n_trials: int, chance: float) -> str:
    low, high = interval
    return f"{accuracy:.0%} right in {n_trials} trials (95% interval {low:.0%} to {high:.0%}; chance {chance:.0%})"
