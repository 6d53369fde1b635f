"""The sections on forced choices, which every report of a score has."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import precision_recall_fscore_support

from velle_host.comparison.table import Result
from velle_host.reports.page import Section, Table
from velle_host.scoring.evaluation import Evaluation
from velle_shared.bundle.contents import REST

_LONGEST_TICK = 24


def choice_sections(score: Evaluation | Result, commands: Sequence[str], method: str) -> list[Section]:
    confusion = np.array(score.confusion)
    return [_figures(score, method), _confusion(confusion, commands), _by_command(confusion, commands)]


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
        ("95% interval", "{:.0%} to {:.0%}".format(*score.interval), "Where the true accuracy likely lies"),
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
