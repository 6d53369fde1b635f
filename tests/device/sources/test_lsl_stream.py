import sys
import time
from contextlib import closing

import numpy as np
import pytest

from tests.boards import read_samples, read_until, read_until_up
from tests.lsl_loopback import loopback_lsl
from velle_device.sources import SourceSettings, lsl_stream, open_source
from velle_shared import VelleError


@pytest.fixture
def outlet():
    """Makes outlets, each of which closes when the last reference to it goes."""
    lsl = loopback_lsl()

    def make(name, labels=None, unit="microvolts", kind="EEG", rate_hz=250):
        about = lsl.StreamInfo(name, kind, 2, rate_hz, "double64", name)
        if labels:
            about.set_channel_labels(labels)
            about.set_channel_units(unit)
        return lsl.StreamOutlet(about)

    return make


def test_a_stream_gives_named_electrodes_in_microvolts_and_is_found_again(outlet):
    sender = outlet("Sam's cap", ["EEG C3", "cz"], "volts")
    with closing(open_source(SourceSettings("lsl:Sam's cap"))) as source:
        assert (source.channels, source.rate_hz) == (("C3", "Cz"), 250)
        sent_v = np.arange(200.0).reshape(100, 2) * 1e-6
        sender.push_chunk(sent_v)
        np.testing.assert_allclose(read_samples(source, 100)[0], sent_v.T * 1e6)
        del sender
        assert np.isnan(read_until(source, lambda _, links: "reconnecting" in links)[0]).all()
        sender, deadline = outlet("Sam's cap", ["EEG C3", "cz"], "volts"), time.monotonic() + 30
        while source.link != "up" and time.monotonic() < deadline:
            sender.push_chunk(sent_v)
            source.read()
        sender.push_chunk(sent_v)
        assert read_until_up(source)[0][1, -1] == pytest.approx(199)


def test_with_no_name_the_one_eeg_stream_is_taken_and_markers_are_refused(outlet):
    senders = [outlet("cues", kind="Markers", rate_hz=0), outlet("amplifier")]
    with closing(open_source(SourceSettings("lsl"))) as source:
        assert (source.name, source.channels) == ("lsl:amplifier", None)
    with pytest.raises(VelleError, match="holds markers"):
        open_source(SourceSettings("lsl:cues"))
    with pytest.raises(VelleError, match=r"no LSL stream named 'amp'.*amplifier, cues"):
        open_source(SourceSettings("lsl:amp"))
    senders.clear()


@pytest.mark.parametrize(
    ("stamps_s", "n_lost"),
    [(np.delete(np.arange(1000), range(700, 750)) / 250, 50), (np.arange(1000) // 125 * 0.5, 0)],
    ids=["steady", "bursts"],
)
def test_only_a_jump_in_steady_timestamps_is_a_loss(stamps_s, n_lost):
    watch = lsl_stream.StampWatch(250)
    found = np.hstack([watch.process(part[None], part) for part in np.array_split(stamps_s, 19)])[0]
    assert np.flatnonzero(np.isnan(found)).tolist() == list(range(700, 700 + n_lost))


def test_without_pylsl_the_advice_names_velles_own_environment(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    monkeypatch.setattr(sys, "executable", "/opt/velle/bin/python3")
    with pytest.raises(VelleError, match="/opt/velle/bin/python3 -m pip install 'pylsl>="):
        open_source(SourceSettings("lsl"))
