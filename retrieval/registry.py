"""Retrievers by name. Each is imported only when it is asked for."""

import importlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, GetJsonSchemaHandler, SerializeAsAny, ValidationError, ValidationInfo
from pydantic_core import core_schema

from lblrt_base.errors import InputError, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.model import explain
from lblrt_base.toml import read_toml
from retrieval.common.retriever import Retriever

METHODS = {
    "optimal_estimation": "retrieval.estimation.retriever:OptimalEstimationRetriever",
    "mopitt": "retrieval.mopitt:MopittRetriever",
    "maps": "retrieval.maps:MapsRetriever",
    "micromaps": "retrieval.micromaps:MicroMapsRetriever",
    "ftir": "retrieval.ftir:FtirRetriever",
    "soi": "retrieval.soi:SoiRetriever",
}


def retriever_class(method: str) -> type[Retriever]:
    if method not in METHODS:
        raise InputError(unknown_name("method", method, METHODS))
    module, _, name = METHODS[method].partition(":")
    return getattr(importlib.import_module(module), name)


def _build(settings: Mapping[str, Any], context: Any) -> Retriever:
    if "method" not in settings:
        raise InputError(f"the retriever has no method; choose from {', '.join(METHODS)}")
    method = str(settings["method"]).strip().casefold()
    return retriever_class(method).model_validate({**settings, "method": method}, context=context)


def load(source: PathLike | Mapping[str, Any] | Retriever, /, **overrides: Any) -> Retriever:
    """A retriever.

    Args:
        source: A method ("optimal_estimation", "mopitt", "ftir", "maps", "micromaps" or "soi"), a dict with ``method``,
            another retriever, or a TOML file: its [retriever] table, or else all of it.
        **overrides: The retriever's fields.

    Example:
        >>> air = lblrt.standard_atmosphere("tropical").only("H2O", "CO")
        >>> retriever = retrieval.load("mopitt", signals="operational", scene=air)
        >>> fit = retriever.retrieve(retriever.simulate(lblrt.Scene(atmosphere=air.scaled("CO", 1.3)), seed=1))
        >>> int(fit["flag"][0])
        0
    """
    where, context = "retriever", None
    if isinstance(source, str) and not Path(source).suffix and os.sep not in source:
        source = {"method": source}
    elif isinstance(source, str | os.PathLike):
        where, context, content = str(source), {"folder": Path(source).parent}, read_toml(source)
        source = content["retriever"] if isinstance(content.get("retriever"), Mapping) else content
    if not isinstance(source, Mapping | Retriever):
        raise InputError(f"a retriever is a method's name, a TOML file or a dict, not {type(source).__name__}")
    try:
        if isinstance(source, Retriever):
            return source.replace(**overrides)
        return _build({**source, **overrides}, context)
    except ValidationError as error:
        raise InputError(f"{where}: {explain(error)}") from None


def _resolve(value: Any, info: ValidationInfo) -> Any:
    value = {"method": value} if isinstance(value, str) else value
    return _build(value, info.context) if isinstance(value, Mapping) else value


class _AnyMethod:
    """Imports every retriever, but only when a JSON schema is asked for."""

    def __get_pydantic_json_schema__(self, _: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        classes = [retriever_class(method) for method in METHODS]
        for model in classes:
            model.model_rebuild()
        choices: list[Any] = [model.__pydantic_core_schema__ for model in classes]
        return handler(core_schema.union_schema([core_schema.literal_schema(list(METHODS)), *choices]))


RetrieverLike = Annotated[SerializeAsAny[Retriever], BeforeValidator(_resolve), _AnyMethod()]
"""A field that holds a retriever, and also takes a method's name or a run-file table."""
