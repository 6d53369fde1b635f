import pytest

from velle_shared import VelleError
from velle_shared.core.electrodes import find_electrodes, standard_name, standard_names


@pytest.mark.parametrize(
    ("spelled", "standard"),
    [
        ("C3..", "C3"),
        ("EEG C3-REF", "C3"),
        ("c3", "C3"),
        ("Fcz.", "FCz"),
        ("EEG FP1-LE", "Fp1"),
        ("T3", "T7"),
        ("EEG T6-A1", "P8"),
        ("C3-C4", "C3-C4"),
        ("ch1", "ch1"),
        ("EEG.fcc3H", "FCC3h"),
        ("az", "az"),
    ],
)
def test_names_are_standardised(spelled, standard):
    assert standard_name(spelled) == standard


def test_electrodes_are_found_in_the_order_asked_for():
    assert find_electrodes(["t3", "CH1", "cz"], ["Cz..", "T7", "ch1"], "x") == [1, 2, 0]


def test_a_pin_is_found_however_it_is_numbered():
    assert find_electrodes(["2", "EXG Channel 0", "ch3"], ["Channel 1", "EEG 2", "CH_3"], "x") == [1, 0, 2]


def test_a_file_s_names_stay_distinct():
    assert standard_names(["C3-A1", "C3-A2", "cz", "x", "x", ""]) == ("C3-A1", "C3-A2", "Cz", "x", "x#5", "ch6")


def test_an_electrode_named_twice_is_refused():
    with pytest.raises(VelleError, match="twice"):
        find_electrodes(["C3", "c3"], ["C3"], "x")
