"""Makes a decoder of the user's `build(input_shape, n_classes)`."""

import hashlib
import inspect
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Annotated, Any, Self

from msgspec import Meta, Struct

from velle_host.decoders.job import Between, Decoder, Fitted, Job, read_settings
from velle_host.decoders.names import OWN, Build
from velle_host.decoders.networks.stored import fitted_network
from velle_host.decoders.networks.trainer import Model, annealed, seeded
from velle_host.decoders.networks.waveform import fit_on_waveform, waveform_settings
from velle_host.decoders.own import checks
from velle_host.decoders.own.source import FileBuild, blaming, read_build
from velle_host.decoders.quantize import UnconvertedError, keras
from velle_shared.bundle import SignalSettings
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Layout, Stage

_LONGEST_NAME = 60
_SEARCH = {"updates": Between(100, 1600), "learning_rate": Between(5e-4, 2e-2)}


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` changes of an own network's training."""

    updates: Annotated[int, Meta(ge=1, le=100_000)] = 400
    learning_rate: Annotated[float, Meta(gt=0, le=0.1)] = 0.005


class OwnNetwork(str):
    """A decoder's name that carries its function.

    A bundle stores the text alone, so no name that is read from one can lead to any code.
    """

    _build: Build
    _label: str
    _digests: dict[tuple[tuple[int, ...], int], str]

    def __new__(cls, name: str, build: Build, label: str) -> Self:
        """Errors call it `label`."""
        network = super().__new__(cls, name)
        network._build, network._label, network._digests = build, label, {}
        return network

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self._build, self._label)

    def numbered(self, number: int) -> Self:
        return type(self)(f"{self}#{number}", self._build, self._label)

    @property
    def decoder(self) -> Decoder:
        return Decoder(self._fit, settings=Settings, search=_SEARCH, rehearse=self._rehearse)

    def _fit(self, job: Job) -> Fitted:
        settings = read_settings(job.settings, Settings)
        rates = annealed(settings.learning_rate, settings.updates)
        with self._blaming("can't be trained"):
            fitted = fit_on_waveform(self._model, job, rates, share_graph=False)
        checks.check_stored(self._label, fitted, _input_shape(job.window_s, job.layout, job.top_hz))
        return fitted

    def _rehearse(self, layout: Layout, signal: SignalSettings, window_s: float, n_classes: int) -> str:
        shape = _input_shape(window_s, layout, signal.needs_hz)
        if (shape, n_classes) not in self._digests:
            with seeded(0):
                model, second = self._model(shape, n_classes), self._model(shape, n_classes)
            checks.check_fresh(self._label, model, second)
            with self._blaming("can't be trained"):
                digest = checks.digest_model(model, checks.trace(model, shape, training=True))
                checks.check_learns(self._label, model, shape)
            with self._blaming("can't be stored"):
                fitted = fitted_network(Stage("none"), model, checks.typical_windows(shape))
            checks.check_stored(self._label, fitted, shape)
            # The text is for what it does only with other electrodes than these.
            self._digests[shape, n_classes] = digest + hashlib.sha256(_text(self._build)).hexdigest()
        return self._digests[shape, n_classes]

    def _model(self, input_shape: tuple[int, ...], n_classes: int) -> Model:
        with self._blaming(f"fails for the input_shape {input_shape} and {n_classes} classes"):
            model = self._build(input_shape, n_classes)
            checks.check_model(self._label, model, input_shape, n_classes)
            checks.check_unrolled(self._label, checks.trace(model, input_shape, training=False))
        return model

    @contextmanager
    def _blaming(self, failure: str) -> Iterator[None]:
        build = self._build
        file = build.path if isinstance(build, FileBuild) else getattr(getattr(build, "__code__", 0), "co_filename", "")
        with blaming(self._label, failure, str(file)):
            try:
                yield
            except UnconvertedError as error:
                raise checks.unconverted(self._label, error) from error


def open_network(given: object) -> OwnNetwork:
    """From a function, or from `mine.py:build`, whose file is then run."""
    if isinstance(given, str):
        file = read_build(given)
        label = f"{file.path.name}:{file.function}"
        _checked(file.build, label)
        return OwnNetwork(_name(f"{file.path.stem}.{file.function}"), file, label)
    inner = given.func if isinstance(given, partial) else given
    name = getattr(inner, "__name__", type(inner).__name__)
    return OwnNetwork(_name(name), _checked(given, "The decoder"), f"The network {name}")


def _checked(build: object, label: str) -> Build:
    if isinstance(build, keras.Layer):
        raise VelleError(
            f"{label} is a model that is built already, and each fold needs a new one. "
            "Give a function build(input_shape, n_classes) that makes it."
        )
    if not callable(build):
        raise VelleError(
            f"{label} is of the type {type(build).__name__}. Give a decoder's name, mine.py:build, or a function "
            "build(input_shape, n_classes) that returns a Keras model."
        )
    try:
        with suppress(ValueError):
            inspect.signature(build).bind((), 0)
    except TypeError as error:
        raise VelleError(f"{label} must take two arguments, input_shape and n_classes ({error}).") from error
    return build


def _name(text: str) -> str:
    return OWN + (re.sub(r"[^\w.-]+", "_", text.strip("<>"))[:_LONGEST_NAME])


def _text(build: Build) -> bytes:
    if isinstance(build, FileBuild):
        return build.text
    try:
        return inspect.getsource(build.func if isinstance(build, partial) else build).encode(errors="replace")
    except (OSError, TypeError):
        return b""


def _input_shape(window_s: float, layout: Layout, top_hz: float) -> tuple[int, int]:
    settings = waveform_settings(window_s, layout, top_hz)
    return settings.window_steps * len(range(0, layout.step, settings.every)), layout.n_channels
