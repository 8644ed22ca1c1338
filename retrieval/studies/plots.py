"""A study's result: tornado charts and curves, or the scatter of Monte Carlo."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from lblrt_base.figures import COLOURS, new_figure, plain, with_notes
from lblrt_base.model import Array
from retrieval.studies.table import element_labels, listed, shown_as

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[["Axes"], None]
_MOST_PANELS, _MOST_ELEMENTS, _MOST_CURVES, _MOST_BARS, _LONGEST_LABEL = 12, 16, 14, 15, 34
_DASHES = ("-", "--", ":")
_OPERATIONS = {"set": "", "add": " (added)", "multiply": " (factor)"}


def draw(result: xr.Dataset) -> "Figure":
    """Up to twelve panels. To choose among many channels, select them first, with ``result.sel``."""
    panels: list[Panel] = []
    for name in listed(result, "outputs"):
        panels += _Output(result, name).panels()
    shown, title = panels[:_MOST_PANELS], str(result.attrs.get("title", ""))
    if len(panels) > len(shown):
        title = f"{title} (the first {len(shown)} of {len(panels)} panels)".strip()
    columns = min(len(shown), 2 if len(shown) <= 4 else 3)
    rows = math.ceil(len(shown) / columns)
    figure, axes = new_figure(rows, columns, size=(3.5 + 3.5 * columns, 0.8 + 3 * rows), title=title, squeeze=False)
    for panel, place in zip(shown, axes.flat, strict=False):
        panel(place)
        place.title.set_fontsize(10)
    for place in axes.flat[len(shown) :]:
        place.remove()
    return with_notes(figure, result.attrs, simulated=True)


def _short(text: object) -> str:
    label = str(text).removeprefix("scene.").removeprefix("atmosphere.")
    return plain(label if len(label) <= _LONGEST_LABEL else f"…{label[1 - _LONGEST_LABEL :]}")


class _Output:
    """The panels of one of a study's outputs."""

    def __init__(self, result: xr.Dataset, name: str) -> None:
        self._result, self._name, self._nominal = result, name, result[f"{name}_nominal"]
        self._factor, units = shown_as(self._nominal)
        self._axis_label = plain(f"change ({units})")
        self._changes = self._scaled(f"{name}_change")
        """(case, element)"""

    def _scaled(self, name: str) -> Array:
        return (self._result[name].values * self._factor).reshape(-1, self._nominal.size)

    def _title(self, element: str = "") -> str:
        return plain(f"{self._name} {element}".strip())

    def panels(self) -> Iterator[Panel]:
        heights = [name for name in self._nominal.coords if str(name).endswith("pressure_hpa")]
        if self._nominal.size > _MOST_ELEMENTS or (heights and self._nominal.ndim == 1):
            yield self._along_own_axis
            return
        elements = element_labels(self._nominal)
        if "cause" in self._result.dims:
            if self._result.sizes["cause"] > 1 or not self._swept():
                yield from (partial(self._tornado, place, label) for place, label in enumerate(elements))
            yield from (partial(self._sweep, cause, elements) for cause in self._swept())
        elif "case" in self._result.dims:
            yield from (partial(self._histogram, place, label) for place, label in enumerate(elements))
            if len(elements) <= 2:
                parameters = [name for name in listed(self._result, "parameters") if name != "noise"]
                yield from (partial(self._scatter, name, elements) for name in parameters)
        else:
            yield from (partial(self._grid, place, label) for place, label in enumerate(elements))

    def _swept(self) -> list[str]:
        """The parameters with enough numbers for a curve."""
        parameter, numeric = self._result["parameter"].values, np.isfinite(self._result["value"].values)
        causes = [cause for cause in self._result["cause"].values if cause != "noise"]
        return [cause for cause in causes if numeric[parameter == cause].sum() > 2]

    def _tornado(self, element: int, label: str, axes: "Axes") -> None:
        """From the nominal value to each parameter's two extremes; noise has its rms."""
        result, budget = self._result, self._scaled(f"{self._name}_budget")[:, element]
        causes, parameter = result["cause"].values, result["parameter"].values
        ends = [np.fmax.reduce(abs(self._changes[parameter == cause, element])) for cause in causes]
        sizes = np.where(causes == "noise", budget, ends)
        order = np.argsort(np.nan_to_num(sizes, nan=np.inf))[-_MOST_BARS:]
        for row, place in enumerate(order):
            cause = causes[place]
            cases = parameter == cause
            changes, settings = self._changes[cases, element], result["setting"].values[cases]
            if np.isnan(changes).all():
                axes.annotate(" no result", (0, row), va="center", fontsize=7)
                continue
            if cause == "noise":
                changes, settings = budget[place] * np.array([-1, 1]), np.array(["rms", "rms"])
            for end, sign in ((np.nanargmin(changes), -1), (np.nanargmax(changes), 1)):
                if sign * changes[end] > 0:
                    axes.barh(row, changes[end], 0.7, color=COLOURS[1] if sign > 0 else COLOURS[0])
                    side: Any = {"ha": "left" if sign > 0 else "right", "xytext": (3 * sign, 0), "va": "center"}
                    text = _short(settings[end])
                    axes.annotate(text, (changes[end], row), textcoords="offset points", fontsize=7, **side)
        axes.set_yticks(range(order.size), map(_short, causes[order]), fontsize=8)
        reach = 1.35 * np.fmax.reduce(abs(self._changes[:, element]), initial=0) or 1
        total = self._scaled(f"{self._name}_total")[0, element]
        axes.axvline(0, color=COLOURS[-1], linewidth=0.8)
        axes.set(xlim=(-reach, reach), ylim=(-0.6, order.size - 0.4), xlabel=self._axis_label)
        axes.set_title(f"{self._title(label)}: {total:.3g} in quadrature")

    def _sweep(self, cause: str, elements: list[str], axes: "Axes") -> None:
        result = self._result
        cases = np.flatnonzero(result["parameter"].values == cause)
        cases = cases[np.argsort(result["value"].values[cases])]
        self._curves(axes, result["value"].values[cases], self._changes[cases].T, elements, marker=".")
        operation = _OPERATIONS[str(result["operation"].sel(cause=cause).item())]
        axes.set(xlabel=_short(cause) + operation, ylabel=self._axis_label, title=self._title())

    def _parameter_label(self, name: str) -> str:
        return _short(name) + _OPERATIONS[self._result[name].attrs["operation"]]

    def _grid(self, element: int, label: str, axes: "Axes") -> None:
        """Along the longest parameter of numbers, with a curve for each combination of the others."""
        result = self._result
        changes = result["flag"].copy(data=self._changes[:, element].reshape(result["flag"].shape))
        if not changes.dims:
            changes = changes.expand_dims(listed(result, "parameters")[0])
        along = max(map(str, changes.dims), key=lambda name: (result[name].dtype.kind in "fi", changes.sizes[name]))
        changes = changes.transpose(..., along)
        changes = changes.sortby(along) if result[along].dtype.kind in "fi" else changes
        curves = changes.values.reshape(-1, changes.sizes[along])
        self._curves(axes, _positions(changes[along]), curves, _combinations(changes.isel({along: 0})), marker=".")
        axes.set(xlabel=self._parameter_label(along), ylabel=self._axis_label, title=self._title(label))

    def _histogram(self, element: int, label: str, axes: "Axes") -> None:
        changes = self._changes[:, element]
        changes = changes[np.isfinite(changes)]
        # Rounding keeps a spread at the last digit from asking for bins that floats cannot hold.
        axes.hist(changes.astype(np.float32).astype(float), bins=max(5, min(40, round(changes.size**0.5))))
        axes.set(xlabel=self._axis_label, ylabel="cases")
        axes.set_title(f"{self._title(label)}: σ = {self._scaled(f'{self._name}_std')[0, element]:.3g}")

    def _scatter(self, parameter: str, elements: list[str], axes: "Axes") -> None:
        self._curves(axes, _positions(self._result[parameter]), self._changes.T, elements, marker=".", linestyle="")
        axes.set(xlabel=self._parameter_label(parameter), ylabel=self._axis_label, title=self._title())

    def _along_own_axis(self, axes: "Axes") -> None:
        """A spectrum or a profile: a curve for each case, or for each cause, or the scatter."""
        result, name, nominal = self._result, self._name, self._nominal
        coordinates = [str(key) for key in nominal.coords if nominal[key].ndim == 1] if nominal.ndim == 1 else []
        height = next((key for key in coordinates if key.endswith("pressure_hpa")), None)
        axis = height or ("wavenumber" if "wavenumber" in coordinates else None)
        if "cause" in result.dims and (height or result.sizes["case"] > _MOST_CURVES):
            curves = np.vstack([self._scaled(f"{name}_total"), self._scaled(f"{name}_budget")])
            labels, what = ["in quadrature", *result["cause"].values], f"rms {self._axis_label}"
        elif "cause" in result.dims:
            pairs = zip(result["parameter"].values, result["setting"].values, strict=True)
            curves, labels, what = self._changes, [" ".join(pair) for pair in pairs], self._axis_label
        elif "case" in result.dims:
            mean = (result[f"{name}_mean"] - nominal).values * self._factor
            curves = np.vstack([self._scaled(f"{name}_std"), mean.ravel()])
            labels, what = ["standard deviation", "mean"], self._axis_label
        else:
            curves, labels, what = self._changes, _combinations(result["flag"]), self._axis_label
        positions = nominal[axis].values if axis else np.arange(nominal.size)
        self._curves(axes, positions, curves, labels, upright=bool(height), linewidth=1.5 if height else 0.7)
        if height:
            axes.invert_yaxis()
            axes.set(xlabel=what, ylabel="pressure (hPa)", title=self._title())
        else:
            across = "wavenumber (cm⁻¹)" if axis else plain(f"place in ({', '.join(map(str, nominal.dims))})")
            axes.set(xlabel=across, ylabel=what, title=self._title())

    @staticmethod
    def _curves(
        axes: "Axes", positions: Any, curves: Array, labels: list[str], upright: bool = False, **style: Any
    ) -> None:
        rows = np.unique(np.linspace(0, len(curves) - 1, _MOST_CURVES + 2).round().astype(int))
        for number, row in enumerate(rows):
            points = (curves[row], positions) if upright else (positions, curves[row])
            look: Any = {"linestyle": _DASHES[number // len(COLOURS)]} | style
            axes.plot(*points, label=_short(labels[row]), **look)
        if len(curves) > 1:
            note = f"{rows.size} of {len(curves):,}" if rows.size < len(curves) else None
            place: Any = "best" if curves.shape[1] < 1000 else "upper right"  # the search is slow over a spectrum
            axes.legend(fontsize=7, title=note, ncols=2 if rows.size > 8 else 1, loc=place)


def _positions(coordinate: xr.DataArray) -> Any:
    return coordinate.values if coordinate.dtype.kind in "fi" else [_short(value) for value in coordinate.values]


def _combinations(cases: xr.DataArray) -> list[str]:
    """A label for each case of a grid, in the order of its flattened array."""
    labels = [""]
    for name in map(str, cases.dims):
        texts = [f"{value:g}" if isinstance(value, float) else value for value in cases[name].values.tolist()]
        field = name.rpartition(".")[2]
        labels = [f"{label}, {field} {text}".lstrip(", ") for label, text in itertools.product(labels, texts)]
    return labels
