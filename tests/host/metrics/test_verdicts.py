"""A verdict is read here as a person would read it: by its words and the numbers printed in it."""

import re

import numpy as np
import pytest
from msgspec import structs

from velle_host.metrics.detection import score_counts
from velle_host.metrics.forced_choice import cross_validated, score_confusion
from velle_shared.bundle import Task
from velle_shared.bundle.grades import OPENINGS, grade_of

PAIR = Task({"a": "a", "b": "b"})


def two_way(n_right, n_trials):
    halves = [(n_right // 2, n_trials // 2), (n_right - n_right // 2, n_trials - n_trials // 2)]
    (first, n_first), (second, n_second) = halves
    return score_confusion(np.array([[first, n_first - first], [n_second - second, second]]))


def random_scores(seed):
    """Half of them lie near the edge of chance, where verdicts change."""
    rng = np.random.default_rng(seed)
    n_trials, n_classes = int(np.exp(rng.uniform(1.4, 7.5))), rng.choice([1, 2, 2, 3, 5, 30])
    chance = rng.uniform(0, 0.25) if n_classes == 1 else 1 / n_classes
    edge = chance + rng.uniform(1.5, 3) * np.sqrt(chance * (1 - chance) / n_trials)
    accuracy = min(edge, 1) if seed % 2 else rng.random()
    if n_classes == 1:
        n_stretches = int(rng.integers(0, 2 * n_trials))
        return score_counts(round(accuracy * n_trials), n_trials, round(chance * n_stretches), n_stretches, "clench")
    cues = rng.choice(n_classes, n_trials, p=rng.dirichlet([10] * n_classes))
    mistakes = (cues + rng.integers(1, n_classes, n_trials)) % n_classes
    confusion = np.zeros((n_classes, n_classes), int)
    np.add.at(confusion, (cues, np.where(np.arange(n_trials) < accuracy * n_trials, cues, mistakes)), 1)
    return cross_validated(score_confusion(confusion), PAIR) if seed % 3 else score_confusion(confusion)


def test_no_verdict_disagrees_with_its_own_interval_or_with_the_consoles_grade():
    met = set()
    for scores in map(random_scores, range(600)):
        words, grade = scores.verdict, grade_of(scores)
        low, high, chance = map(float, re.search(r"interval (\S+)% to (\S+)%; chance (\S+)%", words).groups())
        assert words.startswith(OPENINGS[grade] + ":"), words
        assert bool(re.match("This model (probably )?beats chance", words)) == (low > chance), words
        assert "no better than chance" not in words or low <= chance, words
        if words.startswith("This model is no better"):
            assert high <= chance + max(0.4 * (100 - chance), 10) + 1, words
        met.add(grade)
    assert met == set(OPENINGS)


@pytest.mark.parametrize(("n_right", "n_trials"), [(8, 10), (12, 15), (17, 25)])
def test_a_good_score_on_a_few_trials_is_too_few_trials_and_never_chance(n_right, n_trials):
    words = cross_validated(two_way(n_right, n_trials), PAIR).verdict
    assert "too few trials" in words
    assert "no better than chance" not in words


def test_an_interval_that_starts_just_above_chance_is_printed_so():
    # Clopper and Pearson's interval for 61 of 100 starts at 50.7%, and for 40 of 63 at 50.4%.
    assert "interval 51% to 71%; chance 50%" in two_way(61, 100).verdict
    assert "interval 50.4% to 75.3%; chance 50.0%" in two_way(40, 63).verdict


def test_a_stored_verdict_that_called_a_narrow_lead_chance_is_graded_by_its_interval():
    stored = structs.replace(two_way(12, 15), verdict="This model is no better than chance on this evidence: 80%")
    assert grade_of(stored) == "likely"
