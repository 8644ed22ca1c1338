"""From an instrument to its fast model, by way of the models kept on disk."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import ValidationError

from instruments.fast.instrument import Instrument
from instruments.fast.model import FastModel, content_of, physics_of
from instruments.fast.trained import VERSION, TrainedBand, read_bands, write_bands
from instruments.fast.training import Trainer, Training
from instruments.parts.band import Band
from instruments.parts.response import Channels, Response, resolved
from instruments.parts.spectra import named
from lblrt import Physics
from lblrt_base.caveats import collected, warn
from lblrt_base.errors import InputError, LblrtWarning, unknown_name
from lblrt_base.files import data_home
from lblrt_base.limits import Limit
from lblrt_base.model import Array, explain
from lblrt_base.progress import Progress

CHANNELS = Limit(128, "channels in a fast model", "choose some with channels=, or use the instrument itself")
POINTS = Limit(2_000_000, "grid points in one band of a fast model", "choose narrower channels, or a larger step")


def fast_model(
    instrument: Instrument,
    *,
    channels: Channels = None,
    cache: bool = True,
    progress: Progress | None = None,
    **options: Any,
) -> FastModel:
    """Train a fast model of an instrument, or read it from your data folder if it was trained before.

    Args:
        instrument: Any spectral instrument.
        channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹. Left
            out: the instrument's.
        cache: False leaves the disk alone.
        progress: Called with (done, total).
        **options: The fields of `Training` and of `lblrt.Physics`.
    """
    known = [*Training.model_fields, *Physics.model_fields]
    if unknown := [name for name in options if name not in known]:
        raise InputError(unknown_name("option", unknown[0], [*known, "channels", "cache"]))
    for_training = {name: value for name, value in options.items() if name in Training.model_fields}
    for_engine: Any = {name: value for name, value in options.items() if name not in for_training}
    try:
        training = Training.model_validate(for_training)
        physics = resolved(for_engine)
    except ValidationError as error:
        raise InputError(f"fast model: {explain(error)}") from None
    del physics["progress"]
    # The model repeats the caveats when it observes, as the instrument does; not for each training scene.
    with collected():
        response = instrument.response(channels, **physics)
        CHANNELS.check(response.channels.size)
        for band in response.bands:
            POINTS.check(band.grid.size)
        done, total = itertools.count(1), training.steps * len(response.bands)

        def advance() -> None:
            if progress:
                progress(next(done), total)

        trainers = [Trainer(band, _differences(instrument, band), training, physics) for band in response.bands]
        bands = [_cached(trainer, advance) if cache else trainer.train(advance) for trainer in trainers]
    for number, band in enumerate(response.bands):
        bands[number] = bands[number].recording([*response.caveats, *band.caveats])
    keys = [trainer.key for trainer in trainers]
    model = FastModel(instrument, bands, _header(response, Physics.model_validate(physics), training, keys))
    _warn_if_inaccurate(model)
    return model


def _header(response: Response, physics: Physics, training: Training, keys: list[str]) -> dict[str, Any]:
    """What a model keeps besides its bands. It is stored, and hashed in this order for the fingerprint."""
    return {
        "channels": response.channels.tolist(),
        "left_out": dict(response.left_out),
        "caveats": list(response.caveats),
        "physics": physics_of(physics),
        "content": content_of(physics, training.sun),
        "training": training.model_dump(mode="json"),
        "keys": keys,
        "cells": [
            {
                "sources": band.sources,
                "caveats": band.caveats,
                "covariance": None if band.covariance is None else band.covariance.tolist(),
            }
            for band in response.bands
        ],
    }


def _warn_if_inaccurate(model: FastModel) -> None:
    errors = model.errors
    if (missed := (errors["signal_worst"] > 2 * errors["tolerance"]).values).any():
        warn(
            f"the fast model of {named(errors['channel'].values[missed])} is out by up to "
            f"{errors['signal_worst'].values[missed].max():.2%} on scenes that it did not train on, which is over "
            "twice its tolerance; give it more scenes or nodes, or a larger tolerance",
            LblrtWarning,
        )


def _differences(instrument: Instrument, band: Band) -> Array:
    labels = instrument.legend().difference_channels()
    return np.array([label in labels for label in band.channels.tolist()])


def _cached(trainer: Trainer, advance: Callable[[], None]) -> TrainedBand:
    path = data_home() / "fast" / f"band-v{VERSION}-{trainer.key}.h5"
    with suppress(InputError, OSError):  # absent or damaged: train
        bands, header = read_bands(path)
        if header == {"key": trainer.key} and len(bands) == 1:
            return bands[0]
    band = trainer.train(advance)
    try:
        write_bands(path, [band], {"key": trainer.key})
    except InputError:
        warn(
            f"{path.parent} cannot be written, so the fast model is trained anew each time; set LBLRT_HOME, or save it",
            LblrtWarning,
        )
    return band
