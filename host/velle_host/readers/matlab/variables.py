"""Loads a MATLAB file of any version as dictionaries, lists and arrays, and reads its fields."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat
from scipy.io import loadmat, whosmat

from velle_device.sources.edf.reader import RATES_HZ
from velle_host.readers.hints import Hints, check_samples
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

Struct = Mapping[str, Any]


def load_variables(path: Path, names: Sequence[str] | None = None) -> Struct:
    """These variables, or all of them, with no dimension of length 1."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            try:
                for _, shape, _ in whosmat(file):
                    check_samples(1, math.prod(shape), path)
                # Cho's files hold more compressed bytes than they need, which SciPy's own check takes for damage.
                found = loadmat(file, variable_names=names, simplify_cells=True, verify_compressed_data_integrity=False)
            except NotImplementedError:
                # Version 7.3 is HDF5.
                found = read_mat(path, names)
        except (VelleError, MemoryError):
            raise
        except Exception as error:  # Both libraries raise whatever a bad byte happens to cause.
            cause = " ".join(str(error).split())
            raise VelleError(f"{path} is not a whole MATLAB file ({cause}). Copy it again.") from error
    return {name: value for name, value in found.items() if not name.startswith(("__", "#"))}


def structs_of(value: object) -> list[Struct]:
    """A struct, a cell of structs or an array of them, as a list. Anything else has none."""
    if isinstance(value, Mapping):
        # From version 7.3, an array of structs comes as one struct of lists.
        sizes = {len(field) if isinstance(field, list) else 0 for field in value.values()}
        if len(sizes) == 1 and 0 not in sizes:
            return [dict(zip(value, fields, strict=True)) for fields in zip(*value.values(), strict=True)]
        return [value]
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [struct for cell in value for struct in structs_of(cell)]
    # SciPy leaves a struct as its own object in a cell of more than one dimension.
    return [{name: getattr(value, name) for name in value._fieldnames}] if hasattr(value, "_fieldnames") else []


def numbers(struct: Struct, name: str, path: Path) -> Array:
    """A field as a flat array, which is empty where there is no such field."""
    try:
        return np.asarray([] if struct.get(name) is None else struct[name], float).ravel()
    except (ValueError, TypeError) as error:
        raise VelleError(f"In {path}, {name} should hold numbers.") from error


def matrix(struct: Struct, name: str, path: Path) -> Array:
    """A field of samples as `(channels, samples)`, whichever way round it is stored."""
    samples = struct.get(name)
    if not (isinstance(samples, np.ndarray) and samples.dtype.kind in "iuf" and samples.size and samples.ndim < 3):
        raise VelleError(f"In {path}, {name} should be a matrix of samples by channels. Save it as continuous signal.")
    samples = np.atleast_2d(samples)
    check_samples(len(samples), samples.shape[1], path)
    return samples.T if len(samples) > samples.shape[1] else samples


def texts(value: object) -> list[str]:
    """A cell of strings, a matrix of characters or one string."""
    return [] if value is None else [str(text).strip() for text in np.asarray(value, object).ravel()]


def rate_hz(struct: Struct, name: str, path: Path, hints: Hints) -> float:
    rate = next(iter(numbers(struct, name, path).tolist()), hints.rate_hz)
    if rate is None:
        raise VelleError(f"{path} states no sampling rate in {name}. Give it with --rate HZ.")
    if not RATES_HZ[0] <= rate <= RATES_HZ[1]:
        raise VelleError(f"{path} states a rate of {rate:g} Hz, which can't be. Mend its {name}.")
    return rate
