"""`tfr-cnn`, for words: a small network on time-frequency images. `tfr-cnn-deep` is the published form."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta, Struct, structs

from velle_host.decoders.crops import Crops
from velle_host.decoders.job import Axis, Between, Decoder, Fitted, Job, read_settings
from velle_host.decoders.tfr_cnn.images import levels_tell, make_images, mean_images
from velle_host.decoders.tfr_cnn.spectrograms import fit_levels, make_spectrograms
from velle_shared.bundle import SignalSettings
from velle_shared.core.stage import STEP_S, Stage
from velle_shared.features.spectrogram import COLUMNS_PER_STEP, FIRST_MUSCLE_ROW, SpectrogramSettings
from velle_shared.features.tfr import LIMIT, TfrSettings

# A mouthed word is jaw movement, from 1 Hz, and muscle signal, up to whatever the board can carry.
_FAST = SignalSettings(rate_hz=200, band_hz=(1.0, 99.0), needs_hz=90.0)
_SLOW = SignalSettings(rate_hz=128, band_hz=(1.0, 63.0), needs_hz=50.0)
_FAST_BANDS_HZ, _SLOW_BANDS_HZ = (12.0, 30.0, 55.0), (12.0, 24.0, 38.0)
_FEWEST_UPDATES, _UPDATES_A_WORD, _MOST_UPDATES = 400, 20, 1000
# Of the image by DMD.
_EDGES_HZ = (4.0, 10.0, 25.0, 50.0)
# The rows from 25 Hz up hold muscle signal, and those below it movement.
_FIRST_MUSCLE_ROW = 3
# Six poolings bring this down to one cell.
_DEEP_SIDE = 64


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` changes of `tfr-cnn`'s image and training."""

    image: Literal["spectrogram", "dmd"] = "spectrogram"
    """The next three are settings of `dmd`, and giving any of them chooses it."""
    delays: Annotated[int, Meta(ge=4, le=64)] = 12
    rank: Annotated[int, Meta(ge=2, le=64)] = 35
    """The most modes that a decomposition keeps."""
    together: bool = False
    """One decomposition of all channels, in place of one for each."""
    updates: Annotated[int, Meta(ge=0, le=100_000)] = 0
    """With 0 they follow from the number of words."""
    learning_rate: Annotated[float, Meta(gt=0, le=0.1)] = 0.01


class DeepSettings(Settings, frozen=True):
    """The same for `tfr-cnn-deep`. The delays, learning rate and penalty are the thesis's."""

    image: Literal["dmd"] = "dmd"
    delays: Annotated[int, Meta(ge=4, le=64)] = 35
    updates: Annotated[int, Meta(ge=1, le=100_000)] = 400
    learning_rate: Annotated[float, Meta(gt=0, le=0.1)] = 0.001
    l2: Annotated[float, Meta(ge=0, le=1)] = 1e-4
    """The weight decay of the kernels."""


class Images(NamedTuple):
    """The features that were fitted to a job, and what they made of its trials."""

    features: Stage
    crops: Crops
    edges_hz: tuple[float, ...]
    first_muscle_row: int


def _fit(deep: bool, job: Job) -> Fitted:
    settings = read_settings(job.settings, DeepSettings if deep else Settings)
    by_dmd = settings.image == "dmd" or not job.settings.keys().isdisjoint(("delays", "rank", "together"))
    images = _dmd_images(job, settings, deep) if by_dmd else spectrogram_images(job)
    return replace(
        _fit_network(images, settings, job),
        images=mean_images(images.crops, images.edges_hz, job),
        image_axes=(Axis("Time (s)", 0, job.window_s), Axis("Frequency (Hz)", 0, job.layout.rate_hz / 2)),
    )


def spectrogram_images(job: Job) -> Images:
    """The features fitted to this wearer's levels, and the training images that they give."""
    edges_hz = _FAST_BANDS_HZ if job.layout.rate_hz >= _FAST.rate_hz else _SLOW_BANDS_HZ
    stage = fit_levels(job, SpectrogramSettings(round(job.window_s / STEP_S), edges_hz))
    return Images(stage, make_spectrograms(job, stage), edges_hz, FIRST_MUSCLE_ROW)


def _dmd_images(job: Job, settings: Settings, deep: bool) -> Images:
    form = _form(job, settings, deep)
    crops = make_images(job, form)
    if not deep and not levels_tell(crops):
        form = structs.replace(form, centred=True)
        crops = replace(crops, inputs=crops.inputs - crops.inputs.mean(axis=1, keepdims=True))
    usual = crops.inputs.mean(axis=(0, 1))
    crops = replace(crops, inputs=(crops.inputs - usual).clip(-LIMIT, LIMIT))
    return Images(Stage.of("tfr", form, usual=usual), crops, form.edges_hz, _FIRST_MUSCLE_ROW)


def _fit_network(images: Images, settings: Settings, job: Job) -> Fitted:
    from velle_host.decoders.networks.stored import fitted_network
    from velle_host.decoders.tfr_cnn.networks import train_bands, train_six_blocks

    crops, n_words = images.crops, len(job.task.commands)
    n_updates = settings.updates or min(_FEWEST_UPDATES + _UPDATES_A_WORD * n_words, _MOST_UPDATES)
    training = (len(job.task.classes), n_updates, settings.learning_rate, job.seed)
    if isinstance(settings, DeepSettings):
        model, losses = train_six_blocks(crops, settings.l2, *training)
    else:
        model, losses = train_bands(crops, images.first_muscle_row, n_words, *training)
    return fitted_network(images.features, model, crops.inputs, losses)


def _form(job: Job, settings: Settings, deep: bool) -> TfrSettings:
    n_steps = round(job.window_s / STEP_S)
    make = partial(TfrSettings, n_steps, settings.delays, settings.rank, together=settings.together)
    if not deep:
        return make(edges_hz=_EDGES_HZ, n_columns=COLUMNS_PER_STEP * n_steps)
    edges_hz = np.linspace(0, job.layout.rate_hz / 2, _DEEP_SIDE + 1)[1:-1]
    return make(edges_hz=tuple(edges_hz.tolist()), n_columns=_DEEP_SIDE, planes=False, whiten=False)


DECODER = Decoder(
    partial(_fit, False),
    signal=lambda slowest_rate_hz: _FAST if slowest_rate_hz >= 2 * _FAST.needs_hz else _SLOW,
    cleaner="none",
    skip_s=0.0,
    paradigm="mouthing",
    settings=Settings,
    search={"updates": Between(200, 2000), "learning_rate": Between(3e-3, 3e-2)},
)
DEEP = replace(
    DECODER,
    fit=partial(_fit, True),
    settings=DeepSettings,
    search={"delays": Between(8, 35), "updates": Between(200, 1200), "learning_rate": Between(5e-4, 1e-2)},
)
