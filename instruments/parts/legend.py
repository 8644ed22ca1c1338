"""What an instrument's channels are, and how its results are labelled. A fast model labels its own with the same."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from instruments.parts.means import Means
from instruments.parts.response import Response
from lblrt.results import BAND_UNITS, RADIANCE_UNITS, Variables
from lblrt_base.caveats import caveat_attrs, caveats_in, ranked
from lblrt_base.densities import with_known_densities
from lblrt_base.model import Array
from lblrt_base.provenance import stamp

_LIST_ATTRS = ("data_sources", "line_notes", "missing_lines")  # JSON lists, joined over the bands


@dataclass(frozen=True)
class Legend:
    name: str
    units: str
    """Of the signals."""
    settings: Callable[[], str]
    """Gives the instrument's fields as JSON."""
    solar_channels: Callable[[], list[str]]
    """Gives the labels of those that are left out at night."""
    difference_channels: Callable[[], list[str]]
    """Gives the labels of those that subtract one beam from another."""
    coordinates: Callable[[Array], Variables]
    """Gives those that describe channels, besides their labels."""
    noise: Callable[[Response, xr.Variable], Variables]
    """Gives "noise" for these signals, and perhaps "noise_covariance"."""
    means: Callable[[Response], Means | None]

    def deviations(self, response: Response, signal: Array) -> Array:
        """The noise of these signals, which have channels on their last axis."""
        along = (*(f"axis{number}" for number in range(signal.ndim - 1)), "channel")
        return self.noise(response, xr.Variable(along, signal))["noise"][1]

    def _relabelled(self, variables: Variables) -> dict[str, xr.Variable]:
        """The engine's weighted sums in the instrument's units. Those without attributes are by its own fields."""
        return {
            name: xr.Variable(along, values, self._attrs(name, attrs) if "channel" in along else attrs)
            for name, (along, values, attrs) in variables.items()
        }

    def _attrs(self, name: str, attrs: Mapping[Any, Any]) -> dict[str, str]:
        """The engine takes weights to be in cm⁻¹; a spectrometer's are pure numbers."""
        if name == "signal":
            return {"units": self.units, "long_name": "signal"}
        if not attrs:
            units = f"{self.units} cm" if name == "jacobian_shift" else self.units
            return {"units": units, "long_name": name.replace("jacobian_", "derivative by ")}
        units = attrs["units"]
        if self.units == RADIANCE_UNITS:
            units = (units.removeprefix("cm-1").strip() or "1").replace(BAND_UNITS, RADIANCE_UNITS)
            attrs = {**attrs, "long_name": "transmittance"} if name == "transmittance" else attrs
        return {**attrs, "units": units}

    def provenance(self, response: Response, records: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
        """A result's attributes, from the engine's for each band."""
        lists = {key: joined_lists(records, key) for key in _LIST_ATTRS}
        lists["data_sources"] += [source for band in response.bands for source in band.sources]
        of_scenes = [caveat for record in records for caveat in caveats_in(record)]
        of_cells = [caveat for band in response.bands for caveat in band.caveats]
        return {**records[0]} | stamp(
            result_kind="observation",
            instrument=self.name,
            instrument_settings=self.settings(),
            left_out=dict(response.left_out),
            grid=[dict(band.grid) for band in response.bands],
            **{key: list(dict.fromkeys(items)) for key, items in lists.items()},
            **caveat_attrs(ranked([*of_scenes, *response.caveats, *of_cells])),
        )

    def result(
        self, response: Response, variables: Variables, coordinates: Variables, attrs: Mapping[Any, Any]
    ) -> xr.Dataset:
        """The engine's weighted sums as a result, with their noise and their means."""
        relabelled, means = self._relabelled(variables), self.means(response)
        derived = means.variables(relabelled) if means else {}
        if (signal := relabelled.get("signal")) is not None:
            derived = {"signal": signal} | self.noise(response, signal) | derived
        labels = self.channel_labels(response) | coordinates
        return with_known_densities(xr.Dataset(derived | relabelled, labels, attrs))

    def channel_labels(self, response: Response) -> Variables:
        labels = {"channel": ("channel", response.channels, {"long_name": "channel"})}
        return labels | self.coordinates(response.channels)

    def sample(self, response: Response, signal: Array) -> xr.Dataset:
        """One view's signals with their noise and labels, and no more."""
        variable = xr.Variable("channel", signal, self._attrs("signal", {}))
        return xr.Dataset({"signal": variable} | self.noise(response, variable), self.channel_labels(response))


def joined_lists(records: Sequence[Mapping[Any, Any]], key: str) -> list[Any]:
    """The items in one JSON list of each record, each once."""
    return list(dict.fromkeys(item for record in records for item in json.loads(record.get(key, "[]"))))
