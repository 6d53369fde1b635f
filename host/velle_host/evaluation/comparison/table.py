"""A comparison's result, and its verdict."""

from collections.abc import Sequence

from msgspec import Struct, field, structs
from scipy.stats import binomtest

from velle_host.cleaners import cleaner_settings
from velle_host.cleaners.settings import CLEANER, Changes, read_settings
from velle_host.decoders import find_decoder
from velle_host.evaluation.comparison.fits import Outcome
from velle_host.evaluation.predictions import Origin, PersonScore, Prediction, predict_trials, score_people
from velle_host.metrics.forced_choice import CROSS_VALIDATED_LEVEL, bits_per_min, cross_validated, kappa, score_choices
from velle_host.metrics.verdicts import spell_interval
from velle_host.training.plan import Plan
from velle_shared.bundle.grades import grade

_TOO_FEW = "may beat chance, but there are too few trials to tell"


class Result(Struct, frozen=True):
    """A method's forced choices, over the held-out trials of every fold."""

    verdict: str
    accuracy: float
    interval: tuple[float, float]
    n_trials: int
    chance: float
    p_value: float
    kappa: float
    bits_per_min: float | None
    confusion: list[list[int]]
    electrodes: list[tuple[str, ...]]
    """Those that each fold chose."""
    model_bytes: int
    fit_s: float
    """CPU time, as the mean over the folds."""
    trials: tuple[Prediction, ...] = ()
    people: tuple[PersonScore, ...] = ()
    losses: tuple[tuple[float, ...], ...] = ()
    """Each fold's training loss at each update, where the method has one."""
    turn_losses: tuple[tuple[float, ...], ...] = ()
    """The same for a network that reads the whole turn."""


class Row(Struct, frozen=True):
    """One method."""

    decoder: str
    cleaner: str
    select: str
    window_s: float
    result: Result | None
    problem: str = ""
    """Why there is no result."""
    recipe: str | None = None
    settings: dict[str, float | str] = field(default_factory=dict)
    """Those that the user or the recipe set."""

    @property
    def name(self) -> str:
        parts = (self.recipe or self.decoder, f"cleaner {self.cleaner}", f"electrodes {self.select}")
        return ", ".join(filter(None, (*parts, f"{self.window_s:g} s", spell_settings(self.settings))))


class Comparison(Struct, frozen=True):
    """Methods that were scored on the same folds."""

    verdict: str
    split: str
    """`person`, `recording` or `stretch`."""
    method: str
    """How the trials were split, in words."""
    classes: tuple[str, ...]
    rows: list[Row]
    """The most accurate first."""


def make_row(plan: Plan, outcomes: Sequence[Outcome], origins: Sequence[Origin]) -> Row:
    """`origins` has one for each replay of the outcomes."""
    method = (str(plan.decoder), plan.cleaner, plan.options.select or "all", plan.window_s)
    row = Row(*method, None, recipe=plan.options.recipe, settings=_settings(plan))
    for outcome in outcomes:
        if outcome.problem:
            return structs.replace(row, problem=outcome.problem)
    traces = [replay.trace() for outcome in outcomes for replay in outcome.replays]
    scores, confusion = score_choices(traces, plan.task)
    trials = predict_trials(traces, origins, plan.task)
    result = Result(
        verdict=cross_validated(scores, plan.task).verdict,
        accuracy=scores.accuracy,
        interval=scores.interval,
        n_trials=scores.n_trials,
        chance=scores.chance,
        p_value=scores.p_value,
        kappa=kappa(scores, confusion),
        bits_per_min=bits_per_min(scores.accuracy, traces, plan.task),
        confusion=confusion.tolist(),
        electrodes=[outcome.electrodes for outcome in outcomes],
        model_bytes=max(outcome.model_bytes for outcome in outcomes),
        fit_s=sum(outcome.fit_s for outcome in outcomes) / len(outcomes),
        trials=trials,
        people=score_people(trials, plan.task.commands),
        losses=tuple(outcome.losses for outcome in outcomes if outcome.losses),
        turn_losses=tuple(outcome.turn_losses for outcome in outcomes if outcome.turn_losses),
    )
    return structs.replace(row, result=result)


def _settings(plan: Plan) -> dict[str, float | str]:
    """With numbers as numbers, however they were given."""
    kind = find_decoder(plan.decoder).settings
    decoder = structs.asdict(read_settings(plan.decoder_settings, kind)) if kind else {}
    cleaner = structs.asdict(cleaner_settings(plan.cleaner, plan.cleaner_settings))
    return {name: decoder[name] if name in decoder else cleaner[name.removeprefix(CLEANER)] for name in plan.settings}


def spell_settings(settings: Changes) -> str:
    """As `name=value,name=value`."""
    return ",".join(f"{name}={value}" for name, value in settings.items())


def overall_verdict(rows: Sequence[Row]) -> str:
    """`rows` has the best first. Of many methods one does well by luck, so the bar rises with their number."""
    results = [row.result for row in rows if row.result]
    best, n_methods = results[0], len(results)
    if n_methods == 1:
        return best.verdict
    figures = f"{best.accuracy:.0%} right in {best.n_trials} trials (chance {best.chance:.0%})"
    level = 1 - (1 - CROSS_VALIDATED_LEVEL) / n_methods
    lowest = binomtest(round(best.accuracy * best.n_trials), best.n_trials).proportion_ci(level).low
    if lowest <= best.chance:
        found = grade(best.interval, best.chance, sure=False, weak=False)
        claim = "is no better than chance on this evidence" if found == "chance" else _TOO_FEW
        return (
            f"The best of these {n_methods} methods {claim}: {figures}, which luck "
            "could give to one of so many. Try checking the electrodes, or recording more trials."
        )
    n_close = sum(result.interval[1] >= best.interval[0] for result in results[1:])
    return (
        f"The best method beats chance: {rows[0].name}, with {figures}. {_lead(n_close, n_methods - 1)}. "
        "A winner's score is flattered, so confirm it on a new recording."
    )


def _lead(n_close: int, n_others: int) -> str:
    if not n_close:
        return "It leads clearly"
    if n_others == 1:
        return "The other method's interval overlaps its own"
    if n_close == n_others:
        return "Every other method's interval overlaps its own"
    if n_close == 1:
        return f"The interval of one of the other {n_others} overlaps its own"
    return f"The intervals of {n_close} of the other {n_others} overlap its own"


_HEADER = ("Decoder", "Cleaner", "Electrodes", "Window", "Accuracy", "95% interval", "Kappa", "Bits/min", "Size", "Fit")


def table_cells(rows: Sequence[Row]) -> list[tuple[str, ...]]:
    """A header and the rows as text. Recipes and settings have a column only where some row has one."""
    table = [
        ("Recipe", *_HEADER, "Settings"),
        *((row.recipe or "", *_cells(row), spell_settings(row.settings)) for row in rows),
    ]
    first = 0 if any(row.recipe for row in rows) else 1
    return [cells[first : None if any(row.settings for row in rows) else -1] for cells in table]


def _cells(row: Row) -> tuple[str, ...]:
    method, result = (row.decoder, row.cleaner, row.select, f"{row.window_s:g} s"), row.result
    if result is None:
        return (*method, "failed", *[""] * 5)
    return (
        *method,
        f"{result.accuracy:.1%}",
        spell_interval(result.interval, result.chance),
        f"{result.kappa:.2f}",
        "" if result.bits_per_min is None else f"{result.bits_per_min:.1f}",
        f"{result.model_bytes / 1000:.0f} kB",
        f"{result.fit_s:.1f} s",
    )
