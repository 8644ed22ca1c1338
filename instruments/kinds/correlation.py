"""The optics that all filter and gas-correlation radiometers share."""

import abc
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

import lblrt
from instruments.kinds.base import SpectralInstrument
from instruments.parts.band import WEIGHTS, Band, Sampling, covering_grid, resolving_step
from instruments.parts.cells import Cell
from instruments.parts.filters import Filter
from instruments.parts.legend import joined_lists
from instruments.parts.noise import Noise
from instruments.parts.response import Channels, Range, Response, listed, resolved
from instruments.parts.spectra import named
from lblrt import Grid, Options, Scene, Spectrum
from lblrt.results import Variables, labelled, wavenumber_coordinate
from lblrt.settings import LINE_OPTIONS
from lblrt_base.caveats import Caveat, caveats_in, report
from lblrt_base.errors import InputError, MissingDataError, unknown_name
from lblrt_base.model import Array
from spectroscopy import LineList, default_lines, missing_lines
from spectroscopy.coverage import lack_of_lines

_CELL_ACCURACY = 1e-4
_CELL_STEPS, _FILTER_STEPS = 2.5, 20  # a user's spectrum: at most so many of our steps; at least so many in a filter


class Beam(NamedTuple):
    """One state of the optics: the gas cells in the path, and the weight of its signal."""

    weight: float
    cells: tuple[Cell, ...] = ()


class Channel(NamedTuple):
    """A signal, ∫ filter × radiance × Σ weight × the transmittance of each beam."""

    filter: Filter
    beams: tuple[Beam, ...] = (Beam(1.0),)
    noise: Noise = Noise()
    solar: bool = False
    """It is left out at night, unless it is asked for by name."""
    balance_k: tuple[float, float] | None = None
    """The first beam gets the gain that makes the signal equal for black bodies of these two temperatures."""

    @property
    def cells(self) -> list[Cell]:
        return [cell for beam in self.beams for cell in beam.cells]

    @property
    def gases(self) -> list[str]:
        return sorted({cell.gas for cell in self.cells})


class CorrelationRadiometer(SpectralInstrument):
    """A radiometer with any filters and gas cells. A subclass turns its own fields into `layout`."""

    @abc.abstractmethod
    def layout(self) -> dict[str, Channel]:
        """Every channel, by its label."""

    def noise_of(self, signal: Array, channels: Array) -> Array:
        layout = self._layout()
        deviations = []
        for place, label in enumerate(channels):
            channel = layout[label]
            centre = np.mean([channel.filter.span], axis=1)
            deviations.append(channel.noise.deviation(signal[..., [place]], centre))
        return np.concatenate(deviations, axis=-1)

    def transmittances(self, channel: str, **options: Unpack[Options]) -> xr.Dataset:
        """A channel's filter, the cells of each beam, its balance "gain", and the "response" that they make.

        Args:
            channel: Its label.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
        options = resolved(options)
        band = self._response(channel, None, options).bands[0]
        optics = self._layout()[channel]
        passed = {cell: self._transmittance(cell, band.grid, options) for cell in optics.cells}
        beams, gain = _beams(optics, band.grid, passed)
        names = [" + ".join(map(_described, beam.cells)) or "clear" for beam in optics.beams]
        variables = {
            "filter": labelled(
                "wavenumber", optics.filter.transmittance(band.grid.wavenumber), "1", "filter transmittance"
            ),
            "cells": labelled(("beam", "wavenumber"), beams, "1", "transmittance of the gas cells"),
            "gain": labelled((), np.array(gain), "1", "gain of the first beam"),
            "response": labelled("wavenumber", band.weights()[0] / band.grid.spacing, "1", "spectral response"),
        }
        return xr.Dataset(variables, wavenumber_coordinate(band.grid) | {"beam": names}, {"channel": channel})

    def _layout(self) -> dict[str, Channel]:
        return self._parts.get(("layout", type(self), self.model_dump_json()), self.layout)

    def _spans(self) -> list[tuple[float, float]]:
        return [channel.filter.span for channel in self._layout().values()]

    def _solar_channels(self) -> list[str]:
        return [label for label, channel in self._layout().items() if channel.solar]

    def _difference_channels(self) -> list[str]:
        return [label for label, channel in self._layout().items() if any(beam.weight < 0 for beam in channel.beams)]

    def _coordinates(self, channels: Array) -> Variables:
        layout = self._layout()
        centres = np.array([sum(layout[label].filter.span) / 2 for label in channels])
        return {"centre": labelled("channel", centres, "cm-1", "middle of the filter")}

    def _covered(self, radiance: xr.DataArray, channels: Channels, options: Options) -> Response:
        """Filters that lie wholly outside a spectrum are left out; one that it cuts is an error."""
        low, high = radiance["wavenumber"].values[[0, -1]]
        spans = {label: channel.filter.span for label, channel in self._layout().items()}
        outside = [label for label, (start, stop) in spans.items() if stop <= low or start >= high]
        if channels is not None or len(outside) == len(spans):
            return self._response(channels, None, options)
        return self._without(dict.fromkeys(outside, "outside the spectrum"), None, options)

    def _response(self, channels: Channels, scene: Scene | None, options: Options) -> Response:
        solar = self._solar_channels()
        night = scene is not None and not _by_day(scene)
        skipped = solar if night and channels is None and len(solar) < len(self._layout()) else []
        reason = "the scene has no Sun; name them in channels to get their thermal emission"
        response = self._without(dict.fromkeys(skipped, reason), channels, options)
        unlit = np.array([label for label in response.channels if label in solar])
        if scene is None or not unlit.size or not (night or _black(scene)):
            return response
        remedy = "give the scene a Sun" if night else "give the surface an emissivity below 1"
        caveat = Caveat(f"{named(unlit)} are meant for sunlight, and see only thermal emission", remedy)
        report([caveat])
        return response._replace(caveats=[*response.caveats, caveat])

    def _without(self, skipped: Mapping[str, str], channels: Channels, options: Options) -> Response:
        """All channels but the skipped ones and those whose cells lack lines; or else exactly those chosen."""
        layout = self._layout()
        labels = [label for label in _chosen(channels, layout) if label not in skipped]
        fillings = {(gas, layout[label].filter.span) for label in labels for gas in layout[label].gases}
        lines = {(gas, span): _cell_lines(gas, span, options) for gas, span in fillings}
        key = (
            self.model_dump_json(),
            *labels,
            *_cell_settings(options).items(),
            *sorted(line_list.fingerprint for line_list in lines.values()),
        )
        response = self._responses.get(key, lambda: self._build(labels, lines, options))
        if response.caveats and (channels is not None or not response.bands):
            reason = next(iter(response.left_out.values()))
            affected = np.array([label for label in response.left_out if response.left_out[label] == reason])
            raise MissingDataError(f"{named(affected)} cannot be computed: {reason}")
        report(response.caveats)
        return response._replace(left_out={**skipped, **response.left_out})

    def _build(self, labels: list[str], lines: Mapping[Any, LineList], options: Options) -> Response:
        layout, left_out = self._layout(), {}
        for label in labels:
            span = layout[label].filter.span
            for gas in layout[label].gases:
                for gap in missing_lines(lines[gas, span], {gas: 0.0}, *span):
                    problem = f"the {gas} in their cells has no lines there"
                    left_out[label] = lack_of_lines(problem, gap.gas, *span)
        caveats = []
        for reason in dict.fromkeys(left_out.values()):
            affected = np.array([label for label in left_out if left_out[label] == reason])
            problem = f"{named(affected)} are left out: {reason.problem}"
            caveats.append(Caveat(problem, reason.remedy, gases=reason.gases, download=reason.download))
        kept = [label for label in labels if label not in left_out]
        bands = [self._band(group, options) for group in _overlapping({label: layout[label] for label in kept})]
        return Response(bands, np.array(kept), left_out, caveats)

    def _band(self, channels: Mapping[str, Channel], options: Options) -> Band:
        spans = np.array([channel.filter.span for channel in channels.values()])
        span = float(spans.min()), float(spans.max())
        coarsest = float(np.diff(spans).min()) / _FILTER_STEPS
        grid = covering_grid(*span, self.step or float(resolving_step(span[0], coarsest)))
        WEIGHTS.check(len(channels) * grid.size)
        cells = dict.fromkeys(cell for channel in channels.values() for cell in channel.cells)
        depths = {cell: self._depth(cell, grid, options) for cell in cells}
        passed = {cell: _passed(depth) for cell, depth in depths.items()}
        filters = {id(channel.filter): channel.filter for channel in channels.values()}
        passbands = {key: one.weights(grid) for key, one in filters.items()}
        rows = []
        for channel in channels.values():
            beams, gain = _beams(channel, grid, passed)
            weights = np.array([beam.weight for beam in channel.beams], dtype=float)
            weights[0] *= gain
            rows.append(passbands[id(channel.filter)] * (weights @ beams))
        records = [depth.attrs for depth in depths.values()]
        sources = tuple(joined_lists(records, "data_sources"))
        caveats = tuple(dict.fromkeys(caveat for record in records for caveat in caveats_in(record)))
        if cells:
            coarsest = _CELL_STEPS * grid.spacing
        matrix = np.array(rows)
        matrix.flags.writeable = False
        sampling = Sampling(grid, lambda: matrix)
        return Band(np.array(list(channels)), sampling, span, coarsest, sources=sources, caveats=caveats)

    def _transmittance(self, cell: Cell, grid: Grid, options: Options) -> Array:
        return _passed(self._depth(cell, grid, options))

    def _depth(self, cell: Cell, grid: Grid, options: Options) -> xr.DataArray:
        lines, settings = _cell_lines(cell.gas, (grid.start, grid.stop), options), _cell_settings(options)
        cell_options: Any = settings | {"lines": lines, "continuum": False, "threads": options.get("threads")}
        key = cell.model_dump_json(), grid.model_dump_json(), lines.fingerprint, *settings.items()
        return self._parts.get(key, lambda: lblrt.optical_depth(cell.layers(), grid, **cell_options))


def _beams(channel: Channel, grid: Grid, passed: Mapping[Cell, Array]) -> tuple[Array, float]:
    """The transmittance of each beam, from what its cells have ``passed``; and the gain of the first."""
    beams = np.ones((len(channel.beams), grid.size))
    for row, beam in zip(beams, channel.beams, strict=True):
        for cell in beam.cells:
            row *= passed[cell]
    if channel.balance_k is None:
        return beams, 1.0
    cold, warm = (lblrt.planck(grid.wavenumber, kelvin) for kelvin in channel.balance_k)
    changes = beams @ (channel.filter.weights(grid) * (warm - cold)) * [beam.weight for beam in channel.beams]
    gain = float(-changes[1:].sum() / changes[0]) if changes[0] else math.nan
    if not gain > 0:
        raise InputError("no gain balances these beams; give two temperatures, and weights of opposite signs")
    return beams, gain


def _passed(depth: xr.DataArray) -> Array:
    return np.exp(-depth.values[0].astype(float))


def _cell_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """A cell is computed once, so it can afford the finest accuracy."""
    accuracy = "exact" if options.get("accuracy") == "exact" else _CELL_ACCURACY
    return {name: options[name] for name in LINE_OPTIONS if name in options} | {"accuracy": accuracy}


def _cell_lines(gas: str, span: tuple[float, float], options: Options) -> LineList:
    if isinstance(lines := options.get("lines"), LineList):
        return lines
    reach = options.get("cutoff", 25) + 1
    return default_lines(math.floor(span[0] - reach), math.ceil(span[1] + reach), gas)


def _chosen(channels: Channels, layout: Mapping[str, Channel]) -> list[str]:
    if channels is None:
        return list(layout)
    labels = list(dict.fromkeys(label for item in listed(channels) for label in _labels(item, layout)))
    for label in labels:
        if label not in layout:
            raise InputError(unknown_name("channel", label, layout))
    if not labels:
        raise InputError(f"no channel is chosen; choose from {', '.join(layout)}")
    return labels


def _labels(item: Any, layout: Mapping[str, Channel]) -> list[str]:
    """A range of wavenumbers stands for the channels whose filters have their middle in it."""
    if not isinstance(item, slice | Range):
        return [str(item)]
    low, high = item.start or 0, item.stop or math.inf
    return [label for label, channel in layout.items() if low <= sum(channel.filter.span) / 2 <= high]


def _overlapping(channels: Mapping[str, Channel]) -> Sequence[dict[str, Channel]]:
    """Groups whose filters overlap, so that no wavenumber is computed twice."""
    groups: list[dict[str, Channel]] = []
    reached = -math.inf
    for label, channel in sorted(channels.items(), key=lambda item: item[1].filter.span[0]):
        if channel.filter.span[0] > reached:
            groups.append({})
        groups[-1][label] = channel
        reached = max(reached, channel.filter.span[1])
    return groups


def _by_day(scene: Scene) -> bool:
    zenith = scene.sun.zenith_deg if scene.sun else None
    return getattr(scene.view, "at_sun", False) or (zenith is not None and zenith < 90)


def _black(scene: Scene) -> bool:
    """No sunlight is reflected into the view."""
    if getattr(scene.view, "at_sun", False):
        return False
    emissivities = [floor.emissivity for floor in (scene.surface, scene.cloud) if floor]
    return all(not isinstance(emissivity, Spectrum) and emissivity == 1 for emissivity in emissivities)


def _described(cell: Cell) -> str:
    return f"{cell.gas}, {cell.pressure_hpa:.4g} hPa, {cell.length_cm:g} cm"


def optics_of(instrument: object) -> CorrelationRadiometer | None:
    """The radiometer whose filters and cells shape an instrument's signals, if there is one."""
    optics = getattr(instrument, "radiometer", instrument)
    return optics if isinstance(optics, CorrelationRadiometer) else None
