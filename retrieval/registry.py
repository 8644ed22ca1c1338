"""Retrievers by name. Each is imported only when it is asked for."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, overload

from pydantic import BeforeValidator, GetJsonSchemaHandler, SerializeAsAny, ValidationError, ValidationInfo
from pydantic_core import core_schema

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import explain
from lblrt_base.registry import Registry
from lblrt_base.toml import read_toml
from retrieval.common.retriever import Retriever

if TYPE_CHECKING:
    from retrieval.estimation.retriever import OptimalEstimationRetriever
    from retrieval.ftir import FtirRetriever
    from retrieval.maps import MapsRetriever
    from retrieval.micromaps import MicroMapsRetriever
    from retrieval.mopitt import MopittRetriever
    from retrieval.soi import SoiRetriever

METHODS = Registry(
    "method",
    "lblrt.retrievers",
    {
        "optimal_estimation": "retrieval.estimation.retriever:OptimalEstimationRetriever",
        "mopitt": "retrieval.mopitt:MopittRetriever",
        "maps": "retrieval.maps:MapsRetriever",
        "micromaps": "retrieval.micromaps:MicroMapsRetriever",
        "ftir": "retrieval.ftir:FtirRetriever",
        "soi": "retrieval.soi:SoiRetriever",
    },
)
Method = TypeVar("Method", bound=Retriever)


def register_retriever(retriever: type[Method]) -> type[Method]:
    """Let `load`, run files, studies and batches name your own class by its ``method``. It serves as a decorator.

    Args:
        retriever: A subclass of `Retriever`, whose ``method`` has a default of its own.
    """
    if not _is_retriever(retriever):
        raise InputError("a retriever of your own must be a subclass of retrieval.Retriever; register the class itself")
    if lacking := sorted(retriever.__abstractmethods__):
        raise InputError(f"{retriever.__name__} lacks {' and '.join(lacking)}; define read, retrieve and simulate")
    METHODS.add_model(retriever, "method")
    return retriever


def retriever_class(method: str) -> type[Retriever]:
    found = METHODS.get(method, " (or pass your own class to retrieval.register_retriever)")
    if not _is_retriever(found):
        raise InputError(f"the method {method!r} ({found!r}) must be a subclass of retrieval.Retriever")
    return found


def _is_retriever(candidate: Any) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, Retriever)


def _build(settings: Mapping[str, Any], context: Any) -> Retriever:
    if "method" not in settings:
        raise InputError(f"the retriever has no method; choose from {', '.join(METHODS.names())}")
    name = str(settings["method"]).strip().casefold()
    model = retriever_class(name)
    field = model.model_fields["method"]
    return model.model_validate({**settings, "method": name if field.is_required() else field.default}, context=context)


@overload
def load(source: Literal["optimal_estimation"], /, **overrides: Any) -> "OptimalEstimationRetriever": ...
@overload
def load(source: Literal["mopitt"], /, **overrides: Any) -> "MopittRetriever": ...
@overload
def load(source: Literal["maps"], /, **overrides: Any) -> "MapsRetriever": ...
@overload
def load(source: Literal["micromaps"], /, **overrides: Any) -> "MicroMapsRetriever": ...
@overload
def load(source: Literal["ftir"], /, **overrides: Any) -> "FtirRetriever": ...
@overload
def load(source: Literal["soi"], /, **overrides: Any) -> "SoiRetriever": ...
@overload
def load(source: Method, /, **overrides: Any) -> Method: ...
@overload
def load(source: PathLike | Mapping[str, Any], /, **overrides: Any) -> Retriever: ...
def load(source: PathLike | Mapping[str, Any] | Retriever, /, **overrides: Any) -> Retriever:
    """A retriever.

    Args:
        source: A method ("optimal_estimation", "mopitt", "ftir", "maps", "micromaps", "soi" or one that you
            registered), a dict with ``method``, another retriever, or a TOML file: its [retriever] table, or else all
            of it.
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
        classes = [retriever_class(method) for method in METHODS.names()]
        for model in classes:
            model.model_rebuild()
        choices: list[Any] = [model.__pydantic_core_schema__ for model in classes]
        return handler(core_schema.union_schema([core_schema.literal_schema(METHODS.names()), *choices]))


RetrieverLike = Annotated[SerializeAsAny[Retriever], BeforeValidator(_resolve), _AnyMethod()]
"""A field that holds a retriever, and also takes a method's name or a run-file table."""
