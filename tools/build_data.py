"""Builds the openly licensed part of `VELLE_DATA` from its sources: about 280 MB to download.

`physionet/` and `physionet-motor/` are from the EEG Motor Movement/Imagery Dataset (Schalk et al. 2004, ODC-By 1.0).
`sentences/` is from Vertanen and Kristensson 2011, "The Imagination of Crowds" (CC BY 4.0).
"""

import argparse
import io
import sys
import zipfile
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import edfio
import pooch
from tqdm import tqdm

from tools.protocols import MOTOR_STRIP, P_PEOPLE, P_RUNS
from velle_shared.core.files import write_atomic

PHYSIONET_URL = "https://physionet.org/files/eegmmidb/1.0.0/"
SENTENCES_URL = "https://www.aactext.org/imagine/aac_comm.zip"

_MOTOR_AND_EYES = (
    *("FC5", "FC3", "FCz", "FC4", "FC6", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CPz", "CP4"),
    *("Fp1", "Fp2", "Fz", "Pz", "O1", "O2"),
)
_MOVED_RUNS, _REST_AND_FEET_RUNS = (3, 7, 11), (1, 6, 10, 14)
_SENTENCES = {"sent_train_aac.txt": "train.txt", "sent_dev_aac.txt": "dev.txt"}


class Cut(NamedTuple):
    """One of PhysioNet's runs, and the electrodes of it that a folder keeps. None keeps all 64."""

    folder: str
    person: str
    run: int
    electrodes: tuple[str, ...] | None

    @property
    def source(self) -> str:
        return f"{self.person}/{self.person}R{self.run:02}.edf"


def cuts() -> Iterator[Cut]:
    for person in P_PEOPLE:
        yield from (Cut("physionet", person, run, None if person == "S001" else _MOTOR_AND_EYES) for run in P_RUNS)
        yield from (Cut("physionet-motor", person, run, MOTOR_STRIP) for run in (*_MOVED_RUNS, *P_RUNS))
    for person in ("S001", "S015"):
        yield from (Cut("physionet", person, run, _MOTOR_AND_EYES) for run in _REST_AND_FEET_RUNS)
    yield from (Cut("physionet-motor", "S024", run, MOTOR_STRIP) for run in (3, 4, 7, 8))


def published_checksums() -> dict[str, str]:
    """MNE lists one for every file of the set."""
    lines = files("mne").joinpath("data", "eegbci_checksums.txt").read_text().splitlines()
    return {words[0]: words[1] for words in map(str.split, lines)}


def build_physionet(folder: Path, url: str, checksums: Mapping[str, str]) -> None:
    downloads = pooch.create(folder / "downloads", url, registry=dict(checksums))
    for cut in tqdm(list(cuts()), leave=False, disable=None):
        content = Path(downloads.fetch(cut.source)).read_bytes()
        _write(folder / cut.folder / cut.source, _keep(content, cut.electrodes) if cut.electrodes else content)


def build_sentences(folder: Path, url: str) -> None:
    with zipfile.ZipFile(pooch.retrieve(url, None, "sentences.zip", folder / "downloads")) as archive:
        members = {PurePosixPath(name).name: name for name in archive.namelist()}
        for source, name in _SENTENCES.items():
            if source not in members:
                raise ValueError(f"{url} holds no {source}.")
            _write(folder / "sentences" / name, archive.read(members[source]))


def _keep(content: bytes, electrodes: tuple[str, ...]) -> bytes:
    edf, wanted, kept = edfio.read_edf(content), {name.lower() for name in electrodes}, io.BytesIO()
    edf.drop_signals([label for label in edf.labels if label.rstrip(".").lower() not in wanted])
    edf.write(kept)
    return kept.getvalue()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomic(path, content)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to build it")
    parser.add_argument("--physionet-url", default=PHYSIONET_URL, metavar="URL", help="a mirror of the set")
    parser.add_argument("--sentences-url", default=SENTENCES_URL, metavar="URL", help="a mirror of the zip file")
    args = parser.parse_args()
    pooch.get_logger().setLevel("WARNING")
    try:
        build_physionet(args.folder, args.physionet_url, published_checksums())
        build_sentences(args.folder, args.sentences_url)
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        print(f"Can't build the data: {error}\nRun this again to go on. Whole downloads are kept.", file=sys.stderr)
        raise SystemExit(2) from error
    print(f"Set VELLE_DATA to {args.folder.resolve()}. Its downloads/ folder can now be deleted.")


if __name__ == "__main__":
    main()
