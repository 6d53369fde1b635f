"""The daily record of a switch, its warnings, and the threshold that follows it."""

import io
import json
import zipfile
from datetime import date, timedelta

import numpy as np
import pytest

from velle_device.control import protocol as ask
from velle_device.control.backup import make_backup
from velle_device.runtime.decline import easing, judge
from velle_device.storage.trend import LEVELS, MOST_ENTRIES, Day, load_days, save_days
from velle_shared import load_bundle

FIRST = date(2026, 1, 1)


def record(strengths_db, backgrounds_db=10.0, model=1):
    pairs = np.broadcast_arrays(np.array(strengths_db, float), backgrounds_db)
    return [
        Day(FIRST + timedelta(n), "jaw", model, 600, 500, presses=40, strength_db=float(db), background_db=float(noise))
        for n, (db, noise) in enumerate(zip(*pairs, strict=True))
    ]


def findings(days):
    return [judge(days[: n + 1]) for n in range(len(days))]


def test_a_slow_fade_is_found_within_a_month_and_a_steady_wearer_is_left_in_peace():
    for seed in range(10):
        steady_db = 20 + np.random.default_rng(seed).normal(0, 1, 60)
        assert set(findings(record(steady_db))) == {None}
        faded = findings(record(steady_db - np.linspace(0, 12, 60)))
        assert 9 <= faded.index("weakening") <= 24
        assert faded[-1] == "weakening"


@pytest.mark.parametrize("days_of_noise", [3, 30])
def test_a_noisy_electrode_is_no_decline_however_long_it_stays(days_of_noise):
    noise_db = 6.0 * np.isin(np.arange(60), range(30, 30 + days_of_noise))
    found = findings(record(20 + np.random.default_rng(0).normal(0, 1, 60) - noise_db, 10 + noise_db))
    assert (found[29], found[30], found[-1]) == (None, "contact", None)
    assert "weakening" not in found


def test_a_switch_that_falls_silent_is_told_of():
    days = record([20] * 10)
    days[-1].presses = 0
    assert judge(days) == "unused"
    days[-1].minutes = 30
    assert judge(days) is None


@pytest.mark.parametrize(
    ("tries_reach", "strays_reach", "eased"), [(2, 0.5, 1), (0.8, 0.5, 1.56), (0.8, 0.85, 1.11), (0.8, 1.2, 1)]
)
def test_the_threshold_gives_way_as_far_as_is_needed_and_the_budget_allows(tries_reach, strays_reach, eased):
    days = record([10] * 3)
    for day in days:
        day.tries = [40 * (level <= tries_reach) for level in LEVELS]
        day.strays = [500 * (level <= strays_reach) for level in LEVELS]
    assert easing(days) == pytest.approx(eased, abs=0.01)


def test_only_presses_that_led_to_a_confirmed_choice_are_the_wearers(wear, tmp_path):
    jaw = wear()
    jaw.choose("Answers", "No")
    jaw.choose("Controls", "Undo")
    jaw.rest(40)
    for _ in range(2):
        jaw.clench(then_s=40)
    jaw.runtime.close()
    (day,) = load_days(tmp_path)
    assert (day.route, day.presses, day.misses, day.undos, day.strays[LEVELS.index(1)]) == ("jaw", 6, 0, 1, 2)
    assert day.strength_db == pytest.approx(22, abs=3)
    assert (tmp_path / "trend.json").stat().st_mode & 0o077 == 0
    with zipfile.ZipFile(io.BytesIO(make_backup(tmp_path))) as backup:
        assert json.loads(backup.read("trend.json"))["days"][0]["presses"] == 6


@pytest.mark.parametrize(
    ("toml", "carers", "eased"), [("", 1, 1.56), ("", 0.8, 0.8), ("speech.adapt_threshold = false", 1, 1)]
)
def test_a_device_starts_with_its_warning_and_its_eased_threshold(wear, tmp_path, toml, carers, eased):
    days = record(np.linspace(20, 10, 30), model=load_bundle("builtin:switch").checksum)
    days[-1].tries = [120 * (level <= 0.8) for level in LEVELS]
    save_days(tmp_path, days)
    status = wear(toml).ask(ask.SetSensitivity(carers))
    assert "Set up the eyelid switch" in status.problems["jaw switch"]
    assert (status.models[0].finding, status.models[0].eased_by) == ("weakening", eased)


def test_the_record_is_bounded_and_a_damaged_one_costs_only_itself(wear, tmp_path):
    save_days(tmp_path, record(np.full(2 * MOST_ENTRIES, 20.123456)))
    assert len(load_days(tmp_path)) == MOST_ENTRIES
    assert (tmp_path / "trend.json").stat().st_size < 120_000
    (tmp_path / "trend.json").write_text('{"format_version": 1, "days": [{"date": 7}]}')
    jaw = wear()
    jaw.choose("Answers", "No")
    assert jaw.said == ["No"]
