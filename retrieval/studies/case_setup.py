"""All that one case depends on, and the check that every case can be built."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from lblrt import Physics, Scene
from lblrt.paths.sights import Geometry
from lblrt_base.errors import InputError
from lblrt_base.model import Model
from retrieval.common.records import reason_of
from retrieval.studies.design import NOISE, Case, Plan
from retrieval.studies.fields import Edit, UnknownFieldError, edited, unknown_field, within

MEASUREMENTS = "measurements"
_GEOMETRY = ("view", "cloud", "layering", "top_km")
_ANY_WAVENUMBER = 2000.0


class Inputs(Model):
    """The roots of the dotted names. With a retriever, the instrument is the true one."""

    scene: Scene
    physics: Physics
    instrument: Any = None
    retriever: Any = None

    def changed(self, edits: Sequence[Edit]) -> "Inputs":
        roots = self.roots()
        if any(edit.path[0] not in (*roots, MEASUREMENTS, NOISE) for edit in edits):
            raise UnknownFieldError
        if self.retriever is not None:  # first, as it brings the instrument
            roots["retriever"] = _edited_root("retriever", self.retriever, edits)
            roots["instrument"] = getattr(roots["retriever"], "instrument", None)
        roots |= {key: _edited_root(key, root, edits) for key, root in roots.items() if key != "retriever"}
        return Inputs(**roots)

    def roots(self) -> dict[str, Any]:
        return {key: value for key, value in self if value is not None}


def _edited_root(key: str, old: Any, edits: Sequence[Edit]) -> Any:
    inner = within(edits, key)
    if any(not edit.path and not isinstance(edit.value, Model) for edit in inner):
        raise InputError(f"name a field inside it, as in {key}.NAME")
    return edited(old, inner)


class Setup(NamedTuple):
    """The inputs of one case, as they are and as the retrieval takes them to be."""

    true: Inputs
    assumed: Inputs
    is_known: bool
    """Whether the two are the same."""

    @classmethod
    def of(cls, nominal: Inputs, edits: Sequence[Edit]) -> "Setup":
        true = nominal.changed(edits)
        known = [edit for edit in edits if edit.vary.known or edit.path[0] in ("retriever", MEASUREMENTS, NOISE)]
        if nominal.retriever is None or len(known) == len(edits):
            return cls(true, true, True)
        return cls(true, nominal.changed(known), False)


def retriever_of(inputs: Inputs) -> Any:
    """The retriever, with the instrument of these inputs."""
    retriever = inputs.retriever
    is_same = inputs.instrument is getattr(retriever, "instrument", None)
    return retriever if is_same else retriever.replace(instrument=inputs.instrument)


def check_cases(nominal: Inputs, plan: Plan) -> None:
    for case in plan.cases():
        try:
            _check(nominal, plan.edits(case))
        except UnknownFieldError:
            raise InputError(unknown_field(_wrong_name(nominal, plan, case), nominal.roots())) from None
        except (InputError, ValidationError) as error:
            remedy = " (a random draw: narrow its distribution)" if plan.design == "monte_carlo" else ""
            raise InputError(f"{plan.describe(case)}: {reason_of(error)}{remedy}") from None


def _check(nominal: Inputs, edits: Sequence[Edit]) -> None:
    setup = Setup.of(nominal, edits)
    if nominal.retriever is not None:
        retriever_of(setup.true)
    if any(edit.path[:1] and edit.path[0] in _GEOMETRY for edit in within(edits, "scene")):
        Geometry(setup.true.scene, _ANY_WAVENUMBER, False)
    physics = setup.true.physics
    for files in (physics.lines, physics.continuum, physics.cross_sections):
        for path in files if isinstance(files, tuple) else ():
            if isinstance(path, Path) and not path.exists():
                raise InputError(f"{path}: no such file; check the name and the folder")


def _wrong_name(nominal: Inputs, plan: Plan, case: Case) -> str:
    edits = plan.edits(case)
    for edit in edits:
        try:
            nominal.changed([edit])
        except UnknownFieldError:
            break
        except (InputError, ValidationError):
            continue
    return ".".join(edit.path)
