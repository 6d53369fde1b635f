"""A score in plain words, for the first line of every result."""

# The usual bar for two-way control that is worth using: 70% where chance is 50%.
_USABLE_KAPPA = 0.4


def verdict(accuracy: float, interval: tuple[float, float], n_trials: int, chance: float) -> str:
    """A model is better than chance only if its whole 95% interval is."""
    low, high = interval
    figures = f"{accuracy:.0%} right in {n_trials} trials (95% interval {low:.0%} to {high:.0%}; chance {chance:.0%})"
    if low <= chance:
        return (
            f"This model is no better than chance on this evidence: {figures}. Try checking the electrodes, "
            "recording more trials, or a jaw-clench switch (--decoder switch), which many people find easier."
        )
    if (accuracy - chance) / (1 - chance) < _USABLE_KAPPA:
        return f"This model beats chance but will often be wrong: {figures}. More trials and practice may help."
    return f"This model beats chance: {figures}."
