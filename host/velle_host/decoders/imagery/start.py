"""What `tools.build_start` pretrained on other people, of left against right hand: networks, and linear weights."""

import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from velle_host.decoders.imagery.prior import nearest_sites
from velle_host.recordings.fingerprint import find_seen
from velle_host.recordings.recording import Recording
from velle_shared.core.archives import Archive
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

BUILTIN_PRETRAINED = Path(__file__).with_name("start.npz")
_LINEAR = ("turn", "step", "turn_covariance", "step_covariance")
_NETWORKS = ("turn_network", "step_network")
_N_NETWORK_ARRAYS = 7
_MOST_BYTES = 100_000_000


@dataclass(frozen=True, eq=False)
class Carried:
    """What was pretrained, on one wearer's sources and so on their features. Left is positive."""

    turn: Array
    """`(slots, bands * pairs)`."""
    step: Array
    effort: Array
    """Either hand against rest, on a step's features."""
    turn_network: tuple[Array, ...]
    """As `Montage` has it, but that the first is `(features, maps)`."""
    step_network: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Montage:
    """What was pretrained on one set of electrodes. Weights are symmetric matrices that score a whitened covariance."""

    electrodes: tuple[str, ...]
    turn: Array
    """`(slots, bands, electrodes, electrodes)`."""
    step: Array
    """`(2, bands, electrodes, electrodes)`: left against right, and either against rest."""
    turn_covariance: Array
    """Each band's usual covariance, which says how the electrodes overlap."""
    step_covariance: Array
    turn_network: tuple[Array, ...] = ()
    """`cnn-lstm`'s weights in Keras's order, the first as `(maps, bands, electrodes, electrodes)`, or none."""
    step_network: tuple[Array, ...] = ()


@dataclass(frozen=True, eq=False)
class Pretrained:
    """The weights on each montage, and the public recordings that they were learned from."""

    montages: tuple[Montage, ...]
    start_saw: tuple[str, ...]
    fingerprints: tuple[str, ...]
    """One for each name in `start_saw`."""
    credit: str

    @property
    def digest(self) -> str:
        weights = (part for montage in self.montages for part in (montage.turn, *montage.turn_network))
        return hashlib.sha256(b"".join(part.tobytes() for part in weights)).hexdigest()

    def carried_to(self, sources: Sequence[str]) -> Carried | None:
        """From the montage that has most of these sites, or None unless they lie on both sides of the head."""
        montage = max(self.montages, key=lambda one: len(set(sources) & set(one.electrodes)))
        if not set(sources) <= set(montage.electrodes):
            montage = max(self.montages, key=lambda one: len(one.electrodes))
        sites = nearest_sites(sources, montage.electrodes)
        sides = {int(name[-1]) % 2 for site in sites[sites >= 0] if (name := montage.electrodes[site])[-1].isdigit()}
        if len(sides) < 2:
            return None
        step, effort = _carry(montage.step, montage.step_covariance, sites)
        networks = (
            (_carry(network[0], covariance, sites).T, *network[1:]) if network else ()
            for network, covariance in (
                (montage.turn_network, montage.turn_covariance),
                (montage.step_network, montage.step_covariance),
            )
        )
        return Carried(_carry(montage.turn, montage.turn_covariance, sites), step, effort, *networks)


def _carry(weights: Array, covariance: Array, sites: np.ndarray) -> Array:
    """Q W Q' as rows of pairs, where Q = C[s, s]^(-1/2) C^(1/2)[s] takes whitened sources to those of the sites s."""
    from pyriemann.geometry.base import invsqrtm, sqrtm

    known = sites[sites >= 0]
    turn = np.zeros((len(covariance), len(sites), covariance.shape[1]))
    turn[:, sites >= 0] = invsqrtm(covariance[:, known][:, :, known]) @ sqrtm(covariance)[:, known]
    first, second = np.triu_indices(len(sites))
    pairs = (turn @ weights @ turn.swapaxes(1, 2))[..., first, second] * np.where(first == second, 1, 2)
    return pairs.reshape(len(weights), -1)


def start_saw(recording: Recording, names: Sequence[str]) -> bool:
    """Whether this is one of the public recordings with these names, however it was renamed, cut or saved."""
    if not names:
        return False
    builtin = load_pretrained(True)
    known = dict(zip(builtin.start_saw, builtin.fingerprints, strict=True))
    return find_seen(recording, [known[name] for name in names if name in known]) is not None


def encode_pretrained(pretrained: Pretrained) -> bytes:
    """The bytes of a `--start` file, which is NumPy's `.npz`."""
    arrays = {name: np.array(getattr(pretrained, name)) for name in ("start_saw", "fingerprints", "credit")}
    for number, montage in enumerate(pretrained.montages):
        arrays |= {f"{number}.{name}": np.array(getattr(montage, name)) for name in ("electrodes", *_LINEAR)}
        for name in _NETWORKS:
            arrays |= {f"{number}.{name}.{place}": part for place, part in enumerate(getattr(montage, name))}
    content = io.BytesIO()
    np.savez_compressed(content, allow_pickle=False, **arrays)
    return content.getvalue()


def load_pretrained(which: bool | str | Path) -> Pretrained:
    """The built-in weights, or those in this file."""
    return _builtin() if isinstance(which, bool) else _read(Path(which))


@cache
def _builtin() -> Pretrained:
    return _read(BUILTIN_PRETRAINED)


def _read(path: Path) -> Pretrained:
    try:
        with path.open("rb") as file:
            archive = Archive(file, most_bytes=_MOST_BYTES)
            stored = {
                member.filename.removesuffix(".npy"): np.lib.format.read_array(
                    io.BytesIO(archive.read(member, _MOST_BYTES)), allow_pickle=False
                )
                for member in archive.members
            }
        n_montages = sum(name.endswith(".electrodes") for name in stored)
        montages = tuple(_read_montage(stored, number) for number in range(n_montages))
        names, fingerprints = (tuple(stored[name].tolist()) for name in ("start_saw", "fingerprints"))
        return Pretrained(montages, names, fingerprints, str(stored["credit"]))
    except OSError as error:
        raise VelleError(f"Can't read the pretrained weights {path}: {error.strerror}. Check the path.") from error
    except (ValueError, KeyError, TypeError, EOFError, MemoryError) as error:
        raise VelleError(
            f"{path} holds no pretrained weights. Make them with `python -m tools.build_start`."
        ) from error


def _read_montage(stored: Mapping[str, Array], number: int) -> Montage:
    networks = {
        name: tuple(stored[f"{number}.{name}.{place}"].astype(float) for place in range(_N_NETWORK_ARRAYS))
        for name in _NETWORKS
        if f"{number}.{name}.0" in stored
    }
    turn, step, turn_covariance, step_covariance = (stored[f"{number}.{name}"].astype(float) for name in _LINEAR)
    electrodes = tuple(stored[f"{number}.electrodes"].tolist())
    return Montage(electrodes, turn, step, turn_covariance, step_covariance, **networks)
