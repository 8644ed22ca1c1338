"""Fast models in place of their instruments: in any retriever, and among flagged records."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from instruments import SpectralInstrument
from lblrt import Atmosphere, Layers
from lblrt.stack.air import gases_of
from lblrt_base.errors import InputError
from retrieval.common.instrument_fields import origin
from retrieval.common.records import Flag
from retrieval.common.retriever import Retriever
from retrieval.estimation.sensor import signals_in
from spectroscopy.molecules import whole_gas

Chosen = TypeVar("Chosen", bound=Retriever)


__all__ = ["with_fast_model"]


def with_fast_model(retriever: Chosen, **options: Any) -> Chosen:
    """The same retriever, with a fast model in place of its instrument.

    Args:
        retriever: One that has a spectral instrument.
        **options: Those of `instruments.fast.fast_model`. Unless they name channels, those that the retriever uses are
            trained.
    """
    instrument = origin(getattr(retriever, "instrument", None))
    if not isinstance(instrument, SpectralInstrument):
        raise InputError(f"the method {retriever.method!r} has no spectral instrument here, so it has no fast model")
    labels, windows = getattr(retriever, "channels", None), getattr(retriever, "windows", ())
    used: Any = None  # all channels
    if labels:
        used = signals_in(labels)
    elif windows:
        used = [slice(*span) for span in windows]
    prior = getattr(getattr(retriever, "scene", retriever), "atmosphere", None)
    gases = gases_of(prior) if isinstance(prior, Atmosphere | Layers) else {}
    needed = {"channels": used, "isotopologues": [name for name in gases if name != whole_gas(name)]}
    return retriever.replace(instrument=instrument.fast_model(**needed | options))


def with_range_flag(observed: xr.Dataset) -> xr.Dataset:
    """A fast model's result, flagged if its scene is outside the trained range. Among many, a warning names none."""
    if "fast_model" not in observed.attrs:
        return observed
    result = observed.copy()
    reason = result.attrs.pop("outside_range", "")
    flag = np.int32(Flag.OUT_OF_RANGE if reason else 0)
    return result.assign(
        flag=((), flag, {"units": "1", "long_name": "0 is good; 1 failed; 16 is outside the fast model's range"}),
        reason=((), reason, {"long_name": "the flag in words"}),
    )
