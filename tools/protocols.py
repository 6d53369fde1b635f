"""The fixed splits that Velle's accuracy is measured on. `VELLE_DATA` names the folder of recordings.

P: 16 people of the PhysioNet motor imagery set, left against right on 8 electrodes, each of three runs
tested in turn. D: two people on an OpenBCI Daisy, three classes, tested on later runs. F: three people of
BCI Competition IV 2b, left against right on 3 electrodes, trained on three days and tested on two more.
"""

import os
from dataclasses import dataclass
from pathlib import Path

from velle_host.training.options import TrainOptions

MOTOR_STRIP = tuple(f"{row}{place}" for row in ("FC", "C", "CP") for place in "531z246")
P_CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
P_OPTIONS = TrainOptions(events={"T1": "left", "T2": "right"}, rest=("T0",), channels=P_CHANNELS)
P_PEOPLE = tuple(f"S{number:03}" for number in range(1, 17))
P_RUNS = (4, 8, 12)
P_KEPT_BACK = P_PEOPLE[3::4]
"""The people whom the decoders' settings were not chosen on."""
F_PEOPLE = ("B1", "B2", "B5")
D_OPTIONS = TrainOptions(events={"1": "right", "2": "left", "3": "idle"}, trial_s=(0.0, 3.0))


@dataclass(frozen=True)
class Split:
    name: str
    person: str
    train: tuple[Path, ...]
    test: tuple[Path, ...]
    options: TrainOptions


def data_folder() -> Path:
    folder = os.environ.get("VELLE_DATA", "")
    if not folder or not Path(folder).is_dir():
        raise SystemExit("Set VELLE_DATA to the folder of recordings. `python -m tools.build_data` builds one.")
    return Path(folder)


def physionet_runs(person: str, runs: tuple[int, ...] = P_RUNS) -> tuple[Path, ...]:
    return tuple(data_folder() / "physionet" / person / f"{person}R{run:02}.edf" for run in runs)


def protocol_p() -> list[Split]:
    return [
        Split(
            f"{person}-R{tested:02}",
            person,
            physionet_runs(person, tuple(run for run in P_RUNS if run != tested)),
            physionet_runs(person, (tested,)),
            P_OPTIONS,
        )
        for person in P_PEOPLE
        for tested in P_RUNS
    ]


def protocol_d() -> list[Split]:
    def runs(person: str, day: int, *numbers: int) -> tuple[Path, ...]:
        return tuple(data_folder() / "daisy" / person / f"day{day}-run{number}_raw.fif" for number in numbers)

    return [
        Split("p1-day1", "p1", runs("p1", 1, 1, 2), runs("p1", 1, 3), D_OPTIONS),
        Split("p1-day3", "p1", runs("p1", 3, 1), runs("p1", 3, 2), D_OPTIONS),
        Split("p1-across-days", "p1", runs("p1", 1, 1, 2, 3) + runs("p1", 2, 1), runs("p1", 3, 1, 2), D_OPTIONS),
        Split("p2-day1", "p2", runs("p2", 1, 1, 2, 3), runs("p2", 1, 4, 5), D_OPTIONS),
    ]


def protocol_f() -> list[Split]:
    def days(person: str, *numbers: int) -> tuple[Path, ...]:
        return tuple(data_folder() / "five-days" / person / f"day{number}.edf" for number in numbers)

    return [Split(person, person, days(person, 1, 2, 3), days(person, 4, 5), TrainOptions()) for person in F_PEOPLE]
