"""The sections that every report of a score has: forced choices, and hits against false commands."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from msgspec import structs
from sklearn.metrics import precision_recall_fscore_support

from velle_host.evaluation.comparison.table import Result
from velle_host.evaluation.evaluate import Evaluation
from velle_host.evaluation.reports.page import Section, Table
from velle_host.metrics.replay import Trace, regate
from velle_host.metrics.self_paced import SelfPaced, score_self_paced
from velle_host.metrics.verdicts import spell_interval
from velle_shared.bundle import Bundle
from velle_shared.bundle.contents import REST

_LONGEST_TICK = 24

_SCALES = np.geomspace(0.25, 4, 21).tolist()


def choice_sections(score: Evaluation | Result, commands: Sequence[str], method: str) -> list[Section]:
    """The figures of the forced choice, its confusion matrix, and its scores by command."""
    confusion = np.array(score.confusion)
    return [_figures(score, method), _confusion(confusion, commands), _by_command(confusion, commands)]


def by_person(score: Evaluation | Result, text: str = "") -> list[Section]:
    """A table of each person's score, if there are several people."""
    if len(score.people) < 2:
        return []
    rows = [
        (one.person, str(one.n_trials), f"{one.accuracy:.1%}", "{:.0%} to {:.0%}".format(*one.interval))
        for one in score.people
    ]
    return [Section("People", text, Table(("Person", "Trials", "Accuracy", "95% interval"), rows))]


def headline(evaluation: Evaluation) -> str:
    """What the wearer will get. A forced choice says little of that, since nothing forces one in use."""
    sentences = ["These figures are not fair ones."] if evaluation.seen else []
    if evaluation.self_paced:
        sentences.append(evaluation.self_paced_sentence)
    if evaluation.talking:
        sentences += evaluation.talking.sentences()
    return " ".join(sentences)


def _figures(score: Evaluation | Result, method: str) -> Section:
    rows = [
        ("Accuracy", f"{score.accuracy:.1%}", f"One forced choice for each of {score.n_trials} trials"),
        ("95% interval", spell_interval(score.interval, score.chance), "Where the true accuracy likely lies"),
        ("Chance", f"{score.chance:.1%}", "What blind guesses would score"),
        ("p-value", f"{score.p_value:.2g}", "How often blind guesses would do this well"),
        ("Kappa", f"{score.kappa:.2f}", "0 is guessing, and 1 is always right"),
    ]
    if score.bits_per_min is not None:
        rows.append(("Bits a minute", f"{score.bits_per_min:.1f}", "Wolpaw's rate, at the pace of these cues"))
    return Section("Scores", method, Table(("Measure", "Value", "Meaning"), rows))


def _confusion(confusion: np.ndarray, commands: Sequence[str]) -> Section:
    n_cues, n_choices = confusion.shape
    figure = Figure(figsize=(2.6 + 0.42 * n_choices, 2.0 + 0.42 * n_cues), layout="constrained")
    axes = figure.subplots()
    shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, "Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(confusion):
        colour = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, str(count), ha="center", va="center", color=colour)
    ticks = [name[:_LONGEST_TICK] for name in (*commands, REST)]
    axes.set_xticks(range(n_choices), ticks[:n_choices], rotation=45, ha="right")
    axes.set_yticks(range(n_cues), ticks[:n_cues])
    axes.set(xlabel="Choice", ylabel="Cue")
    return Section("Confusion matrix", "Trials by cue and choice. The diagonal holds the right ones.", figure=figure)


def _by_command(confusion: np.ndarray, commands: Sequence[str]) -> Section:
    cues, choices = (np.repeat(part.ravel(), confusion.ravel()) for part in np.indices(confusion.shape))
    *shares, counts = precision_recall_fscore_support(cues, choices, labels=range(len(commands)), zero_division=np.nan)
    if len(commands) == 1:
        # Only its own trials are counted here, so its precision would be perfect whatever the model did.
        shares[0][:] = shares[2][:] = np.nan
    rows = [
        (name, str(int(count)), *("none" if np.isnan(share) else f"{share:.2f}" for share in own))
        for name, count, *own in zip(commands, counts, *shares, strict=True)
    ]
    text = "Precision: how often this choice was right. Recall: how often this cue was found. F1 joins the two."
    return Section("Precision, recall and F1", text, Table(("Command", "Trials", "Precision", "Recall", "F1"), rows))


def trade_off(bundle: Bundle, traces: Sequence[Trace], own: SelfPaced | None, caveat: str = "") -> Section:
    """`own` is the score of the bundle's own gate, where that was replayed."""
    title = "Hits against false commands"
    if not bundle.task.rest:
        return Section(title, "These can't be counted, for the model was trained with no rest. Give train --rest.")

    def score(scale: float) -> SelfPaced:
        gate = structs.replace(bundle.gate, thresholds=tuple(scale * level for level in bundle.gate.thresholds))
        return score_self_paced([regate(trace, gate, bundle.task) for trace in traces], bundle.task)

    curve, own = list(map(score, _SCALES)), own or score(1.0)
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    false_per_min = [point.false_per_min for point in curve]
    axes.plot(false_per_min, [100 * point.hit_rate for point in curve], "o", color="#0072b2", label="hits")
    axes.plot(false_per_min, [100 * point.wrong_rate for point in curve], "x", color="#d55e00", label="wrong commands")
    shares = [100 * own.hit_rate, 100 * own.wrong_rate]
    axes.plot([own.false_per_min] * 2, shares, "ko", markersize=13, markerfacecolor="none", label="this bundle")
    axes.set(xlabel="False commands a minute", ylabel="Share of trials (%)", ylim=(-5, 105))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    text = (
        f"Left to itself, the device gave the right command in {own.hit_rate:.0%} of trials and a wrong one in "
        f"{own.wrong_rate:.0%}, with {own.false_per_min:.1f} false commands a minute. The other points have its "
        f"thresholds at a quarter to four times their level. {caveat}"
    )
    return Section(title, text.strip(), figure=figure)
