"""Changes to nested inputs, by dotted names."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lblrt import Atmosphere, Layers, Scene, Spectrum
from lblrt.atmosphere.checks import noted
from lblrt.stack.scenes import Scenes
from lblrt_base.errors import InputError, unknown_name
from lblrt_base.model import Model
from retrieval.studies.vary import Vary, is_number
from spectroscopy import canonical_gas

EVERY = "*"
_LAYER_TEMPERATURES = ("temperature_k", "bottom_temperature_k", "top_temperature_k")


class Edit(NamedTuple):
    """One value of a parameter, on its way to one field."""

    path: tuple[str, ...]
    """What is left of the dotted name."""
    vary: Vary
    value: Any

    def deeper(self) -> "Edit":
        return self._replace(path=self.path[1:])


class UnknownFieldError(InputError):
    """A dotted name leads nowhere."""


def within(edits: Sequence[Edit], key: str) -> list[Edit]:
    return [edit.deeper() for edit in edits if edit.path[:1] in ((key,), (EVERY,))]


def edited(old: Any, edits: Sequence[Edit]) -> Any:
    """A changed copy. Each model is validated once, so that fields which go together can change together."""
    for edit in edits:
        if not edit.path:
            old = _operated(old, edit)
    if not (inner := [edit for edit in edits if edit.path]):
        return old
    if isinstance(old, Scene):
        return _scene(old, inner)
    if isinstance(old, Atmosphere | Layers):
        return _atmosphere(old, inner)
    if isinstance(old, Model):
        return _model(old, inner)
    if old is None:  # a Sun or a cloud that the nominal scene lacks
        return {key: edited(None, within(inner, key)) for key in _keys(inner, {}, is_open=True)}
    entries = _entries(old)
    entries |= {key: edited(entries[key], within(inner, key)) for key in _keys(inner, entries)}
    return entries if isinstance(old, Mapping) else tuple(entries.values())


def _entries(value: Any) -> dict[str, Any]:
    if isinstance(value, Layers):
        return dict(value) | {"gases": value.air.fractions}
    if isinstance(value, Model | Mapping):
        return dict(value)
    return {str(place): one for place, one in enumerate(value)} if isinstance(value, tuple | list) else {}


def _keys(edits: Sequence[Edit], entries: Mapping[str, Any], is_open: bool = False) -> list[str]:
    """The entries that the edits name, each once. With ``is_open`` they need not exist."""
    keys: list[str] = []
    for edit in edits:
        if edit.path[0] == EVERY and entries:
            keys.extend(entries)
        else:
            keys.append(edit.path[0])
    if not is_open and any(key not in entries for key in keys):
        raise UnknownFieldError
    return list(dict.fromkeys(keys))


def _without(edits: Sequence[Edit], removed: Sequence[Edit]) -> list[Edit]:
    """By identity, as their values may be arrays."""
    return [edit for edit in edits if not any(edit is gone for gone in removed)]


def _model(old: Model, edits: Sequence[Edit]) -> Any:
    # A name or a table that replaces a whole field becomes a model before anything inside it can change.
    opened = {edit.path[0] for edit in edits if len(edit.path) > 1}
    if first := [edit for edit in edits if len(edit.path) == 1 and edit.path[0] in opened]:
        return edited(_model(old, first), _without(edits, first))
    entries = dict(old)
    return old.replace(**{key: edited(entries[key], within(edits, key)) for key in _keys(edits, entries)})


def _scene(old: Scene, edits: Sequence[Edit]) -> Scene:
    """A surface without a temperature of its own has that of the lowest air, after the air has changed."""
    last = [edit for edit in edits if edit.path == ("surface", "temperature_k") and edit.vary.operation != "set"]
    if first := _without(edits, last):
        old = _model(old, first)
    if not last:
        return old
    return _model(old.replace(surface=old.surface.replace(temperature_k=Scenes.of(old).ground_k.item())), last)


def _atmosphere(air: Atmosphere | Layers, edits: Sequence[Edit]) -> Atmosphere | Layers:
    heights = air.altitude_km if isinstance(air, Atmosphere) else (air.bottom_km + air.top_km) / 2
    fields, steps = _entries(air), []
    gases = fields.pop("gases").copy()
    for edit in edits:
        key, *rest = edit.path
        if key == "gases" and len(rest) == 1:
            owner, names = gases, list(gases) if rest[0] == EVERY else [canonical_gas(rest[0])]
            if edit.vary.operation == "set":
                gases |= {name: np.zeros(heights.size) for name in names if name not in gases}
            elif names and names[0] not in gases:
                raise InputError(f"the atmosphere has no {names[0]} to change; add it, or use set")
        elif not rest and isinstance(fields.get(key), np.ndarray):
            with_edges = key == "temperature_k" and isinstance(air, Layers)
            owner, names = fields, list(_LAYER_TEMPERATURES) if with_edges else [key]
        else:
            raise UnknownFieldError
        owner |= {name: _profile(owner[name], heights, edit) for name in names}
        steps.append(f"{edit.path[-1]} {edit.vary.describe(edit.value)}")
    fields["source"] = noted(air.source, ", ".join(steps))
    if isinstance(air, Atmosphere):
        return Atmosphere(**fields, gases=gases)
    # A gas cell's air follows its new state.
    changed = {name: values for name, values in fields.items() if values is not getattr(air, name)}
    layers = air.replace(**changed)
    return layers.replace(columns={gas: fraction * layers.air_column for gas, fraction in gases.items()})


def _profile(old: Any, heights: Any, edit: Edit) -> Any:
    low, high = edit.vary.between_km or (-np.inf, np.inf)
    if not (inside := (heights >= low) & (heights <= high)).any():
        raise InputError(f"no level or layer lies from {low:g} to {high:g} km; widen between_km, or add levels there")
    new = _operated(old, edit._replace(vary=edit.vary.model_copy(update={"between_km": None})))
    if np.asarray(new).dtype.kind not in "fi" or np.shape(new) not in ((), old.shape):
        raise InputError(f"a profile takes one number, or a list of {old.size}")
    return np.where(inside, new, old)


def _operated(old: Any, edit: Edit) -> Any:
    operation, value = edit.vary.operation, edit.value
    if edit.vary.between_km:
        raise InputError("between_km is for the temperature, pressure and gases of an atmosphere")
    if isinstance(old, Spectrum) and operation != "set":
        return old.replace(values=_operated(old.values, edit))
    if isinstance(old, tuple) and operation != "set":
        return tuple(_operated(one, edit) for one in old)
    if operation != "set":
        if not (is_number(old) or isinstance(old, np.ndarray)):
            what = "has no nominal value" if old is None else "is not a number"
            raise InputError(f"it {what}, so there is nothing to {operation}; use set, or name a number inside it")
        value = old + value if operation == "add" else old * value
    return int(value) if type(old) is int and isinstance(value, float) and value.is_integer() else value


def edited_measurements(records: xr.Dataset, edits: Sequence[Edit]) -> xr.Dataset:
    """A path is the name of a variable, and perhaps of one channel."""
    for edit in edits:
        name, *channel = edit.path
        numbers = [str(key) for key, one in records.items() if one.dtype.kind in "fiu"]
        if name not in numbers:
            raise InputError(unknown_name("measurement", name, numbers))
        old, chosen = records[name].variable, xr.Variable((), True)
        if channel:
            labels = records["channel"].values.astype(str).tolist() if "channel" in old.dims else []
            if (label := ".".join(channel)) not in labels:
                raise InputError(unknown_name(f"channel of {name}", label, labels[:100]))
            chosen = xr.Variable("channel", np.equal(labels, label))
        new = old.copy(data=np.broadcast_to(_operated(old.values, edit), old.shape).astype(float))
        records = records.assign({name: new.where(chosen, old)})
    return records


def _names(value: Any, prefix: str) -> Iterator[str]:
    for key, one in _entries(value).items():
        if not (key.isdigit() and is_number(one)) and not (isinstance(value, Layers) and key == "columns"):
            yield prefix + key
            yield from _names(one, f"{prefix}{key}.")


def unknown_field(name: str, roots: Mapping[str, Any]) -> str:
    """The message for a wrong dotted name, with the nearest valid ones."""
    valid, typed = list(_names(roots, "")), name.casefold().split(".")

    def likeness(choice: str) -> float:
        """Of the whole, and of the end alone, as people leave out the first parts."""
        path = choice.casefold().split(".")
        pairs = ((path, typed), (path[-len(typed) :], typed), (path[-1:], typed[-1:]))
        return sum(difflib.SequenceMatcher(None, ".".join(ours), ".".join(theirs)).ratio() for ours, theirs in pairs)

    nearest = sorted(valid, key=likeness, reverse=True)[:3]
    return f"unknown field {name!r}; did you mean {' or '.join(map(repr, nearest))}?"
