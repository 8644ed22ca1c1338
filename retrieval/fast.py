"""Any retriever, with its instrument's fast model in place of the instrument."""

from typing import Any, TypeVar

from instruments import SpectralInstrument
from lblrt_base.errors import InputError
from retrieval.estimation.sensor import signals_in
from retrieval.instrument_fields import origin
from retrieval.retriever import Retriever

Chosen = TypeVar("Chosen", bound=Retriever)


def with_fast_model(retriever: Chosen, **options: Any) -> Chosen:
    """The options are those of ``fast_model``. Unless they name channels, those that the retriever uses are trained."""
    instrument = origin(getattr(retriever, "instrument", None))
    if not isinstance(instrument, SpectralInstrument):
        raise InputError(f"the method {retriever.method!r} has no spectral instrument here, so it has no fast model")
    labels, windows = getattr(retriever, "channels", None), getattr(retriever, "windows", ())
    used = signals_in(labels) if labels else [slice(*span) for span in windows] or None
    return retriever.replace(instrument=instrument.fast_model(**{"channels": used} | options))
