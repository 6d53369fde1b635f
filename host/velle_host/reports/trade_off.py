"""The section on hits against false commands."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from msgspec import structs

from velle_host.reports.page import Section
from velle_host.scoring.replay import Trace, regate
from velle_host.scoring.self_paced import SelfPaced, score_self_paced
from velle_shared.bundle import Bundle

_SCALES = np.geomspace(0.25, 4, 21).tolist()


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
