import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from tests.host.wearers import cued, velle_here
from tests.support import succeeded, write_edf
from velle_host.decoders.job import Fitted
from velle_host.evaluation.reports.heads import pattern_maps, selection_map
from velle_host.evaluation.reports.learning import mean_images
from velle_host.metrics.forced_choice import bits_per_choice

ODD = "<b>$\\x$"


def sections(path, printed):
    """The page's parts by heading, once it is found to start with the verdict and to need no other file."""
    page = path.read_text()
    assert re.search(r'class="verdict">(.*?)<', page)[1][:40] == printed[:40]
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert "<b>" not in page
    return dict(part.split("</h2>") for part in page.split("<h2>")[1:])


def cells(part):
    return [re.findall(r"<td>(.*?)</td>", row) for row in part.split("<tr>")[2:]]


def test_the_pages_of_train_evaluate_and_compare(tmp_path):
    runs = [write_edf(cued(seed, strength=0.6), tmp_path / f"run{seed}.edf") for seed in (1, 2)]
    flags = ["--events", f"a={ODD},b=b", "--rest", "rest", "--decoder", "csp-ann-svm", "--cleaner", "none"]
    flags += ["--select", "best:3", "--report", tmp_path / "page.html"]
    page = sections(tmp_path / "page.html", succeeded(velle_here("train", runs[0], *flags, "-o", tmp_path / "m.velle")))
    drawn = ["Confusion matrix", "Electrodes to wear", "Learning curves", "Spatial patterns of the model"]
    assert all("<img" in page[title] for title in [*drawn, "Hits against false commands"])
    exact, quantized = (float(row[1][:-1]) for row in cells(page["Float against int8"]))
    assert f"{quantized:.1f}%" == cells(page["Scores"])[0][1]
    assert abs(exact - quantized) < 9

    printed = succeeded(velle_here("evaluate", tmp_path / "m.velle", runs[1], "--report", tmp_path / "page.html"))
    page = sections(tmp_path / "page.html", printed)
    counts = np.array([line.split()[1:] for line in printed.splitlines()[3:5]], dtype=int)
    kappa = cohen_kappa_score([0, 0, 1, 1], [0, 1, 0, 1], sample_weight=counts.ravel())
    assert cells(page["Scores"])[4][:2] == ["Kappa", f"{kappa:.2f}"]
    assert cells(page["Precision, recall and F1"])[1][:4] == [
        "b",
        "6",
        f"{counts[1, 1] / counts[:, 1].sum():.2f}",
        f"{counts[1, 1] / 6:.2f}",
    ]
    assert "<img" in page["Spatial patterns in the signal"]
    headline = re.search(r'</h1>\s*<p class="headline">(.*?)<', (tmp_path / "page.html").read_text(), re.DOTALL)[1]
    assert headline.startswith("Left to itself")
    assert headline in printed

    printed = succeeded(
        velle_here("compare", runs[0], *flags, "--windows", "0.5,0.75", "--folds", 2, "--jobs", 1, "--cache", tmp_path)
    )
    assert len(cells(sections(tmp_path / "page.html", printed)["Methods"])) == 2


@pytest.mark.parametrize(("accuracy", "n_choices", "bits"), [(1, 4, 2), (0.9, 2, 0.531), (0.8, 4, 0.961), (0.2, 2, 0)])
def test_bits_follow_wolpaws_formula(accuracy, n_choices, bits):
    assert bits_per_choice(accuracy, n_choices) == pytest.approx(bits, abs=1e-3)


def test_a_head_map_has_left_on_the_left_and_the_forehead_at_the_top():
    figure = selection_map({}, ("C3", "C4", "Fpz", "Cz", "ch5"), ("C3",))
    places = {text.get_text(): text.get_position() for text in figure.axes[0].texts}
    assert places["C3"][0] < -0.3 < 0.3 < places["C4"][0]
    assert places["Fpz"][1] > 0.7
    assert np.hypot(*places["Cz"]) < 0.1


def test_electrodes_with_no_site_get_bars():
    figure = pattern_maps({"a": np.array([1.0, -2.0])}, ("ch1", "ch2"), "dB")
    assert [bar.get_width() for bar in figure.axes[0].patches] == [1, -2]


def test_each_mean_image_is_drawn_under_its_name():
    fitted = Fitted(None, b"", None)
    assert mean_images(fitted) == []
    (section,) = mean_images(replace(fitted, images={"yes": np.eye(3), "no": np.ones((3, 3))}))
    assert [axes.get_title() for axes in section.figure.axes if axes.images] == ["yes", "no"]
