"""`tools.build_data`, against a server on loopback."""

import hashlib
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import edfio
import numpy as np
import pytest

from tools import build_data

FIRST = "S001/S001R04.edf"


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder that is served, and a function that runs the command against it."""
    served = tmp_path / "served"
    (served / "S001").mkdir(parents=True)
    with zipfile.ZipFile(served / "sentences.zip", "w") as archive:
        for name in ("train", "dev", "test"):
            archive.writestr(f"corpus/sent_{name}_aac.txt", f"A line of {name}.\n")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    url, first_run = f"http://127.0.0.1:{server.server_port}/", [c for c in build_data.cuts() if c.source == FIRST]
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def run():
        flags = ["--physionet-url", url, "--sentences-url", f"{url}sentences.zip"]
        monkeypatch.setattr(build_data, "cuts", lambda: first_run)
        monkeypatch.setattr(sys, "argv", ["build_data", str(tmp_path / "built"), *flags])
        build_data.main()
        return tmp_path / "built"

    yield served, run
    server.shutdown()
    server.server_close()


def test_each_folder_keeps_its_electrodes_and_the_cues(mirror, monkeypatch):
    served, run = mirror
    signals = [edfio.EdfSignal(np.arange(320.0), 160, label=label) for label in ("Fc3.", "C3..", "T7..", "O1..")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0.5, 1.0, "T1")]).write(served / FIRST)
    checksum = hashlib.sha256((served / FIRST).read_bytes()).hexdigest()
    monkeypatch.setattr(build_data, "published_checksums", lambda: {FIRST: checksum})
    built = run()
    motor = edfio.read_edf(built / "physionet-motor" / FIRST)
    assert (motor.labels, [one.text for one in motor.annotations]) == (("Fc3.", "C3.."), ["T1"])
    assert (built / "physionet" / FIRST).read_bytes() == (served / FIRST).read_bytes()
    assert {path.name: path.read_text() for path in (built / "sentences").iterdir()} == {
        "train.txt": "A line of train.\n",
        "dev.txt": "A line of dev.\n",
    }


@pytest.mark.parametrize(("content", "words"), [(b"Not the published file", "hash"), (None, "404")])
def test_a_wrong_or_missing_download_is_refused(mirror, tmp_path, capsys, content, words):
    served, run = mirror
    if content:
        (served / FIRST).write_bytes(content)
    with pytest.raises(SystemExit, match="2"):
        run()
    assert words in capsys.readouterr().err.rpartition("Can't build the data")[2]
    assert not (tmp_path / "built/physionet").exists()


def test_it_builds_the_files_that_the_figures_were_measured_on(data, mirror):
    measured = {path.relative_to(path.parents[2]).as_posix() for path in data.glob("physionet*/*/*.edf")}
    assert {f"{cut.folder}/{cut.source}" for cut in build_data.cuts()} == measured
    served, run = mirror
    (served / FIRST).write_bytes((data / "physionet" / FIRST).read_bytes())
    built, original = (edfio.read_edf(folder / "physionet-motor" / FIRST) for folder in (run(), data))
    assert (built.labels, built.annotations) == (original.labels, original.annotations)
    assert np.array_equal([one.data for one in built.signals], [one.data for one in original.signals])
