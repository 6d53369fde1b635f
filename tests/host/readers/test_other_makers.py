"""Text files as scripts, poor links and other makers' programs leave them."""

import re

import numpy as np
import pytest

from tests.host.readers.test_saved_forms import assert_same, decimal_commas
from tests.host.readers.test_tables import EEG, EVENTS, columns, read_with_events
from tests.host.readers.texts import UNIX_S, N, arrival_s, brainflow, gui, read, signal_uv, table, unicorn
from velle_host.recordings.recording import Event
from velle_shared import VelleError
from velle_shared.quality.watch import RAIL_UV

BOARDS = {
    "cyton": (8, 24, 250, np.arange(N) % 256),
    "daisy": (16, 32, 125, np.arange(N) * 2 % 256),
    "ganglion": (4, 15, 200, np.arange(N) // 2 % 100 + 100),
    "muse": (4, 8, 256, np.arange(N) // 12),
}
UNICORN_NAMES = [f"EEG {pin}" for pin in range(1, 9)]
UNICORN_NAMES += [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
UNICORN_NAMES += ["Battery Level", "Counter", "Validation Indicator"]


def each_line(text, spell, header=""):
    lines = text.replace("\t", ",").splitlines()
    return header + "\n" * bool(header) + "".join(spell(row, line) + "\n" for row, line in enumerate(lines))


def numbered(width, spell=str):
    return ",".join(map(spell, range(width)))


def csv(rows, header=()):
    return "".join(",".join(map(str, row)) + "\n" for row in [*[header] * bool(header), *rows])


@pytest.mark.parametrize("board", BOARDS)
def test_an_index_or_decimal_commas_change_nothing_in_brainflow_s_csv(tmp_path, board):
    n_channels, width, rate_hz, counter = BOARDS[board]
    text = brainflow(n_channels, width, rate_hz, counter)
    for content in (
        each_line(text, lambda row, line: f"{row},{line}"),
        each_line(text, lambda row, line: f"{row},{row + 900},{line}", f",Unnamed: 0,{numbered(width)}"),
        each_line(text, lambda row, line: f'"{row + 1}",{line}', '"",' + numbered(width, lambda at: f'"V{at + 1}"')),
        each_line(text, lambda row, line: decimal_commas(line)),
        each_line(text, lambda row, line: f"{row},{decimal_commas(line)}"),
    ):
        recording = read(tmp_path, content)
        np.testing.assert_allclose(recording.samples_uv, signal_uv(n_channels))
        assert (recording.rate_hz, recording.breaks_s, recording.count_events()) == (rate_hz, (), {"7": 1})
        assert "--rate" in recording.guesses[1]


@pytest.mark.parametrize("board", ["cyton", "daisy", "muse"])
@pytest.mark.parametrize("labels", [("0", "1"), ("left", "right")])
def test_a_label_column_on_either_side_of_brainflow_s(tmp_path, caplog, board, labels):
    n_channels, width, rate_hz, counter = BOARDS[board]
    text = brainflow(n_channels, width, rate_hz, counter).replace("\t7.000000\n", "\t0.000000\n")
    for content in (
        each_line(text, lambda row, line: f"{line},{labels[row // 150 % 2]}"),
        each_line(text, lambda row, line: f"{labels[row // 150 % 2]},{line}"),
        each_line(text, lambda row, line: f"{row},{line},{labels[row // 150 % 2]}", f",{numbered(width)},label"),
    ):
        recording = read(tmp_path, content)
        np.testing.assert_allclose(recording.samples_uv, signal_uv(n_channels))
        assert (recording.rate_hz, recording.count_events()) == (rate_hz, dict.fromkeys(labels, 2))
    assert not caplog.text


@pytest.mark.parametrize("as_date", [False, True])
def test_brainflow_s_csv_with_its_times_converted(tmp_path, as_date):
    def convert(found):
        return str(np.datetime64(round(float(found[0]) * 1e6), "us")) if as_date else f"{float(found[0]) - UNIX_S:.6f}"

    recording = read(tmp_path, re.sub(r"17\d{8}\.\d+", convert, brainflow()))
    np.testing.assert_allclose(recording.samples_uv, signal_uv(8))
    assert (recording.rate_hz, recording.count_events()) == (250, {"7": 1})


def test_brainflow_s_csv_with_some_columns_renamed(tmp_path):
    sites = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
    header = ",".join(["", "0", *sites, *map(str, range(9, 22)), "timestamp", "marker"])
    recording = read(tmp_path, each_line(brainflow(), lambda row, line: f"{row},{line}", header))
    np.testing.assert_allclose(recording.samples_uv, signal_uv(8))
    assert recording.channels == sites


def test_markers_beside_a_label_column_are_named_in_a_warning(tmp_path, caplog):
    content = each_line(brainflow(), lambda row, line: f"{line},{row // 300 + 1}")
    assert read(tmp_path, content).count_events() == {"1": 1, "2": 1}
    assert "For 24, give --label-column" in caplog.text
    assert read(tmp_path, content, label_column="24").count_events() == {"7": 1}


@pytest.mark.parametrize("n_channels", [12, 21, 22])
def test_a_table_as_wide_as_a_board_s_is_no_board(tmp_path, n_channels):
    rows = np.c_[np.arange(N), signal_uv(n_channels).T, UNIX_S + np.arange(N) / 128, np.arange(N) // 300]
    recording = read(tmp_path, csv(rows))
    assert (len(recording.channels), recording.rate_hz) == (n_channels, 128)


def test_decimal_commas_of_any_length_between_commas_are_refused(tmp_path):
    with pytest.raises(VelleError, match="decimal"):
        read(tmp_path, decimal_commas(csv(signal_uv(8).T)), rate_hz=250)


def test_whole_numbers_with_leading_zeros_are_no_decimals(tmp_path):
    counts = np.round(EEG - EEG.mean(axis=1, keepdims=True) + 512).astype(int)
    text = csv([f"{count:04}" for count in row] for row in counts.T)
    np.testing.assert_array_equal(read(tmp_path, text, rate_hz=250).samples_uv, counts)


@pytest.mark.parametrize("form", ["named", "bare", "timed", "decimal commas"])
def test_a_unicorn_has_eight_electrodes_and_its_own_rail(tmp_path, form):
    rows = np.delete(unicorn(), [300, 301], axis=0)
    times = np.delete(np.arange(N), [300, 301]) / 250
    content = {
        "named": csv(rows, UNICORN_NAMES),
        "bare": csv(rows),
        "timed": csv(np.c_[times, rows], ["Time", *(f"ch{pin}" for pin in range(17))]),
        "decimal commas": decimal_commas(csv([f"{value:.3f}" for value in row] for row in rows)),
    }[form]
    recording = read(tmp_path, content)
    np.testing.assert_allclose(recording.samples_uv[:, :300], rows[:300, :8].T)
    assert (recording.rate_hz, recording.breaks_s, recording.events) == (250, ((1.2, 1.208),), ())
    assert 500_000 < recording.rail_uv < 750_000


def test_only_a_file_that_a_cyton_could_have_made_has_its_rail(tmp_path):
    rails_uv = [read(tmp_path, columns(C3=EEG[0] * 0.001 + uv, C4=EEG[1]), rate_hz=250).rail_uv for uv in (185e3, 3e5)]
    assert rails_uv == [RAIL_UV, np.inf]


@pytest.mark.parametrize("end", [",", ""])
def test_mind_monitor_s_event_rows_are_events_and_no_samples(tmp_path, end):
    stamps = np.datetime64("2024-01-05T10:00:00.000") + np.round(np.arange(N) / 0.256).astype("timedelta64[ms]")
    stamps = [str(stamp).replace("T", " ") for stamp in stamps]
    lines = [f"{stamp},0.5,{a},{b},{c},0.02,1,85{end}" for stamp, (a, b, c) in zip(stamps, EEG.T, strict=True)]
    for row, label in ((512, "/Marker/1"), (256, "blink"), (256, "blink"), (0, "connected")):
        lines.insert(row, stamps[row] + "," * 8 + label)
    header = "TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,RAW_AF8,Gyro_X,HeadBandOn,Battery,Elements"
    recording = read(tmp_path, "\n".join([header, *lines, ""]))
    np.testing.assert_allclose(recording.samples_uv, EEG)
    assert (recording.rate_hz, recording.channels, recording.breaks_s) == (256, ("TP9", "AF7", "AF8"), ())
    found = [(event.onset_s, event.label) for event in recording.events]
    assert found == [(0, "connected"), (1, "blink"), (1, "blink"), (2, "/Marker/1")]


def survivors(n, share, seed=0):
    kept = np.random.default_rng(seed).random(n) > share
    kept[[0, -1]] = True
    return kept


def with_losses(text, kept):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[: -len(kept)], *np.array(lines[-len(kept) :])[kept]])


@pytest.mark.parametrize("share", [0.05, 0.3, 0.55])
@pytest.mark.parametrize(("version", "n_channels", "rate_hz"), [(2, 8, 250), (4, 8, 250), (6, 8, 250), (6, 16, 125)])
def test_every_packet_that_a_poor_link_lost_is_a_gap(tmp_path, caplog, share, version, n_channels, rate_hz):
    kept = survivors(2000, share)
    text = gui(version, n_channels, rate_hz, np.arange(2000) * (n_channels // 8) % 256)
    recording = read(tmp_path, with_losses(text, kept))
    np.testing.assert_allclose(recording.samples_uv, np.where(kept, signal_uv(n_channels, 2000), np.nan))
    assert len(recording.breaks_s) == np.count_nonzero(np.diff(kept.astype(int)) < 0)
    assert not caplog.text


@pytest.mark.parametrize("text", [brainflow(), table(scale=1e-6)], ids=["brainflow", "volts with even times"])
def test_a_poor_link_changes_neither_the_rate_nor_the_unit(tmp_path, text):
    kept = survivors(N, 0.35)
    recording = read(tmp_path, with_losses(text, kept))
    np.testing.assert_allclose(recording.samples_uv, np.where(kept, signal_uv(len(recording.channels)), np.nan))
    assert recording.rate_hz == 250


def test_a_counter_that_skips_while_the_times_do_not_shows_no_loss(tmp_path):
    assert read(tmp_path, gui(4, counter=np.arange(2000) * 3 // 2 % 256)).breaks_s == ()


@pytest.mark.parametrize("missing", [slice(None), slice(250, 300)])
@pytest.mark.parametrize("kind", ["gui", "brainflow", "table", "bare"])
def test_nan_in_one_channel_costs_the_others_nothing(tmp_path, kind, missing):
    text = {"gui": gui(6), "brainflow": brainflow(), "table": table(), "bare": table(names=())}[kind]
    rows = [re.split(r", ?|\t", line) for line in text.splitlines()]
    for cells in rows[-N:][missing]:
        cells[2] = "nan"
    recording = read(tmp_path, csv(rows))
    expected = signal_uv(8 if kind in ("gui", "brainflow") else 3)
    expected[1, missing] = np.nan
    np.testing.assert_allclose(recording.samples_uv, expected)
    assert recording.breaks_s == ()


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("timestamp", UNIX_S + np.arange(N)),
        ("timestamp", UNIX_S + np.arange(N) * 1.003),
        ("timestamp", int(UNIX_S * 1000) + np.arange(N) * 500),
        ("TimeStamp", np.datetime64("2024-01-05T10:00:00.120") + np.arange(N) * np.timedelta64(1, "s")),
        ("Time (s)", np.arange(N) * 2),
        ("time_ms", np.arange(N) * 1000),
        ("time", np.arange(N) / 10),
    ],
)
def test_a_row_now_and_then_is_refused_by_its_rate(tmp_path, name, times):
    with pytest.raises(VelleError, match="no times that give it" if name == "time" else r"rate of [\d.]+ Hz"):
        read(tmp_path, table((name, "C3", "Cz", "C4", "label"), times=times))


@pytest.mark.parametrize(
    ("name", "times", "rate_hz"),
    [
        ("timestamp", int(UNIX_S) + np.arange(5000) // 250, 250),
        ("micros", 1_500_000_000 + np.arange(5000) * 4000, 250),
        ("Time (ms)", np.arange(5000), 1000),
        ("time", np.round(np.arange(5000) / 800, 3), 800),
    ],
)
def test_coarse_or_large_times_are_no_slow_logger_s_and_show_no_loss(tmp_path, name, times, rate_hz):
    flags = {"rate_hz": 800} if rate_hz == 800 else {}
    recording = read(tmp_path, columns(**{name: times, "C3": signal_uv(1, 5000)[0]}), **flags)
    assert (recording.rate_hz, recording.breaks_s) == (rate_hz, ())


def test_openvibe_s_events_have_their_own_times(tmp_path):
    cells = {64: "768:786,0.25:0.125,0.0:0.5", 256: "769,1.0,0.0", 257: "769,1.00390625,0.0"}
    rows = [[row / 256, row // 32, *EEG[:, row], cells.get(row, ",,")] for row in range(N)]
    header = ["Time:256Hz", "Epoch", "C3", "Cz", "C4", "Event Id", "Event Date", "Event Duration"]
    assert read(tmp_path, csv(rows, header)).events == (
        Event(0.125, 0.5, "786"),
        Event(0.25, 0, "768"),
        Event(1, 0, "769"),
        Event(257 / 256, 0, "769"),
    )


def test_joined_markers_zero_among_empty_cells_and_a_second_marker_column(tmp_path):
    first, second = np.full(N, "", object), (np.arange(N) == 400) * 9
    first[[100, 200]] = "768:786", "0"
    recording = read(tmp_path, columns(C3=EEG[0], marker=first, trigger=second), rate_hz=100)
    assert [(event.onset_s, event.label) for event in recording.events] == [(1, "768"), (1, "786"), (2, "0"), (4, "9")]


def test_an_analogue_trigger_column_gives_its_pulses(tmp_path):
    line = np.round(3.3 * (np.arange(N) % 200 >= 180) + np.random.default_rng(0).normal(0, 0.01, N), 3)
    events = read(tmp_path, columns(C3=EEG[0], Trigger=line), rate_hz=100).events
    assert events == tuple(Event(onset_s, 0.2, "1") for onset_s in (1.8, 3.8, 5.8))


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_line_break_in_a_quoted_cell_is_a_space(tmp_path, line_end):
    broken = table().replace("rest", '"at\nrest"').replace("label", '"the\nlabel"').replace("\n", line_end)
    assert_same(read(tmp_path, broken), read(tmp_path, table().replace("rest", "at rest")))
    assert read_with_events(tmp_path, EVENTS.replace("left", '"left\nhand"'))[0].label == "left hand"


def test_rows_that_lack_a_named_electrode_say_how_many_columns_they_need(tmp_path):
    with pytest.raises(VelleError, match="3 columns in place of 4"):
        read(tmp_path, csv(EEG.T, ["C3", "Cz", "C4", "Pz"]), rate_hz=250)


@pytest.mark.parametrize(
    "content", ["onset,duration\n1,0.5\n", "onset,duration,label\n1,0.5,\n", "onset,label\n", "1.0,0.5\n2.0,0.25\n"]
)
def test_a_table_of_events_with_no_labels_is_refused(tmp_path, content):
    with pytest.raises(VelleError, match=r"cues\.csv .*label"):
        read_with_events(tmp_path, content)


def test_rows_with_no_label_get_a_warning(tmp_path, caplog):
    assert len(read_with_events(tmp_path, EVENTS.replace("été", ""))) == 2
    assert "1 rows of" in caplog.text
    (tmp_path / "run_events.csv").write_text("onset,duration,label\n1,0.5,\n")
    assert read(tmp_path, gui(6, times_s=arrival_s(), markers={9: 1}), "run.txt").count_events() == {"1": 1}
    assert "run_events.csv has no event with a label" in caplog.text


def test_a_column_of_milliseconds_within_the_second_shows_no_joins(tmp_path):
    rows = np.c_[signal_uv(2).T, np.arange(N) // 128, np.arange(N) % 128 * 1000 // 128]
    recording = read(tmp_path, csv(rows, ("AF3", "F7", "TIME_STAMP_s", "TIME_STAMP_ms")))
    assert (recording.rate_hz, recording.breaks_s) == (128, ())


def test_joined_markers_that_look_like_a_time_are_two(tmp_path):
    rows = ([*sample, "10:12" * (row == 5)] for row, sample in enumerate(signal_uv(2).T))
    assert read(tmp_path, csv(rows, ("C3", "C4", "marker")), rate_hz=250).count_events() == {"10": 1, "12": 1}


def test_a_spreadsheet_s_error_in_place_of_an_onset_is_no_comment(tmp_path):
    (tmp_path / "cues.csv").write_text("onset,label\n#DIV/0!,left\n1.5,right\n")
    with pytest.raises(VelleError, match=r"Line 2 .* '#DIV/0!'"):
        read(tmp_path, table(), event_table=tmp_path / "cues.csv")
