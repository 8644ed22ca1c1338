"""All that lblrt offers by name. The manual's reference is made from it, and the tests hold its docstrings."""

import functools
import importlib
import inspect
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from instruments.registry import KINDS, instrument_class
from lblrt.accessor import Accessor
from lblrt_base.packages import OWN_PACKAGES
from lblrt_cli.batch_run import BatchRun
from lblrt_cli.retrieval_run import RetrievalRun
from lblrt_cli.simulation import Simulation
from retrieval import Study
from retrieval.registry import METHODS, retriever_class
from retrieval.studies.vary import Normal, Span

PACKAGES = """lblrt spectroscopy instruments instruments.fast instruments.maps instruments.micromaps instruments.soi
retrieval retrieval.batches retrieval.fast retrieval.ftir retrieval.limb_image retrieval.maps retrieval.micromaps
retrieval.mopitt retrieval.processing retrieval.soi retrieval.validation""".split()  # noqa: SIM905
RUN_FILES = {"simulate": Simulation, "retrieve": RetrievalRun, "batch": BatchRun, "study": Study}


def names_in(package: str) -> dict[str, Any]:
    module = importlib.import_module(package)
    return {f"{package}.{name}": getattr(module, name) for name in module.__all__}


def instrument_kinds() -> dict[str, type[BaseModel]]:
    return {kind: instrument_class(kind) for kind in KINDS.built_in}


def retriever_methods() -> dict[str, type[BaseModel]]:
    return {method: retriever_class(method) for method in METHODS.built_in}


def objects() -> list[Any]:
    """The classes and functions that users call, each once."""
    named = [thing for package in PACKAGES for thing in names_in(package).values() if callable(thing)]
    return list(dict.fromkeys([*named, Accessor, *instrument_kinds().values(), *retriever_methods().values()]))


@functools.cache
def tables() -> list[type[BaseModel]]:
    """The run files, and every table that one can hold."""
    found = [*RUN_FILES.values(), *instrument_kinds().values(), *retriever_methods().values()]
    found += [Span, Normal]  # the values of a study, which no annotation names
    for model in found:
        for field in model.model_fields.values():
            found += [inner for inner in tables_in(field) if inner not in found]
    return found


def tables_in(field: FieldInfo) -> list[type[BaseModel]]:
    """With the forms that it takes only as input."""
    inputs = [getattr(note, "json_schema_input_type", None) for note in field.metadata]
    found = (model for kind in (field.annotation, *inputs) for model in models_in(kind))
    return [model for model in dict.fromkeys(found) if not inspect.isabstract(model)]


def everything() -> list[Any]:
    return list(dict.fromkeys([*objects(), *tables()]))


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if inspect.isclass(annotation) and typing.get_origin(annotation) is None and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from models_in(getattr(argument, "json_schema_input_type", argument))


def members_of(owner: type) -> dict[str, Any]:
    """Its public methods and properties, inherited ones too."""
    members = {}
    for parent in reversed(owner.__mro__):
        if parent.__module__.partition(".")[0] in OWN_PACKAGES:
            members |= {name: inspect.getattr_static(owner, name) for name in vars(parent) if name in dir(owner)}
    return {
        name: getattr(owner, name)
        for name, member in sorted(members.items())
        if not name.startswith(("_", "model_"))
        and (inspect.isfunction(member) or isinstance(member, property | classmethod | staticmethod))
    }
