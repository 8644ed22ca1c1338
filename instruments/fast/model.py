"""A trained model that stands in for its instrument."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, Self, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from instruments.fast.batch import Conditions, scenes_of
from instruments.fast.instrument import Instrument
from instruments.fast.trained import TrainedBand, read_bands, write_bands
from instruments.fast.training import sunlight_of
from instruments.fast.validity import BAD_INPUT, OUT_OF_RANGE, Verdict
from instruments.parts.band import Band, Sampling
from instruments.parts.means import Means
from instruments.parts.response import BAND_UNITS, Channels, Range, Response, listed, resolved
from instruments.registry import load
from lblrt import Grid, Layers, Nadir, Options, Physics, Scene, Sun, results
from lblrt.batch.identity import digest
from lblrt.fast_model.scenes import Scenes
from lblrt.fast_model.transfer import weighted_sums
from lblrt.paths.air_mass import mass_caveats
from lblrt.paths.caveats import daylight_caveats
from lblrt.paths.sights import Geometry
from lblrt.paths.upper_air import top_caveats
from lblrt.results import Variables, labelled
from lblrt.scene import Backlit, SceneLike, as_scene
from lblrt.settings import physics_in
from lblrt.transfer.request import Request, jacobian_name
from lblrt_base.caveats import caveats_in, report
from lblrt_base.errors import InputError, MissingDataError, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.limits import RESULT_VALUES
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from spectroscopy import LineList

_ERRORS = {
    "signal_rms": "root mean square of the signal's relative error",
    "signal_worst": "largest relative error of the signal",
    "jacobian_worst": "largest error of a Jacobian, over its peak",
    "tolerance": "relative error of the signal that training aimed at",
}
_FLAGS = {
    "units": "1",
    "long_name": "quality flags; 0 is good",
    "flag_masks": np.array([BAD_INPUT, OUT_OF_RANGE], np.int32),
    "flag_meanings": "bad_input out_of_range",
}


def physics_of(physics: Physics) -> dict[str, Any]:
    """The options that decide what absorbs, as plain values."""
    lines = physics.lines.fingerprint if isinstance(physics.lines, LineList) else None
    return physics.model_dump(mode="json", exclude={"lines", "threads", "accuracy"}) | {"lines": lines}


def content_of(physics: Physics, sun: Sun) -> dict[str, str]:
    """Hashes of the files and absorbers among the options, which may differ under the same name."""
    sunlight = getattr(sun.spectrum, "file", sun.spectrum), sun.lines
    files = {"continuum": physics.continuum, "cross_sections": physics.cross_sections, "sun": sunlight}
    hashes = {name: digest(_existing_files(given)) for name, given in files.items() if _existing_files(given)}
    for name in ("continuum", "cross_sections"):
        if absorbers := _absorbers(getattr(physics, name)):
            hashes[f"absorbers in {name}"] = digest(absorbers)
    return hashes


def _absorbers(given: Any) -> list[Any]:
    return [item for item in given if not isinstance(item, str | Path)] if isinstance(given, tuple) else []


def _existing_files(given: Any) -> list[Path]:
    return [item for item in given if isinstance(item, Path) and item.exists()] if isinstance(given, tuple) else []


@dataclass(frozen=True, eq=False)
class _TrainedResponse(Band):
    stored_means: Means | None = None

    @property
    def means(self) -> Any:
        return self.stored_means


class FastModel:
    """An instrument's `observe` for views down, thousands of times faster. Make one with ``instrument.fast_model()``.

    Public attributes that it lacks are the instrument's.
    """

    def __init__(self, instrument: Instrument, bands: Sequence[TrainedBand], header: Mapping[str, Any]) -> None:
        self.instrument, self._bands, self._header = instrument, list(bands), json.loads(json.dumps(header))
        self.channels: Array = np.array(header["channels"])
        """The labels of those that it was trained for."""
        solar = instrument._solar_channels()
        self._solar = [label for label in header["channels"] if label in solar]

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("_", "model_")) or name == "instrument":
            raise AttributeError(f"FastModel has no attribute {name!r}")
        return getattr(self.instrument, name)

    def __repr__(self) -> str:
        return f"<{self.source}>"

    @property
    def fingerprint(self) -> str:
        """A hash of the instrument, the line data and the training."""
        return hashlib.sha256(json.dumps([self._header, self.instrument.model_dump_json()]).encode()).hexdigest()[:16]

    @property
    def source(self) -> str:
        """A line of text that identifies the model."""
        nodes = sum(band.table.wavenumber.size for band in self._bands)
        return f"fast model {self.fingerprint} of {self.instrument.name or 'the instrument'}, with {nodes} nodes"

    @property
    def errors(self) -> xr.Dataset:
        """Against the line-by-line engine, on scenes that it did not train on."""
        response = self._response(self.channels)
        variables = {
            name: labelled("channel", response.join([band.facts["errors"][name] for band in self._bands]), "1", words)
            for name, words in _ERRORS.items()
        }
        return xr.Dataset(variables, {"channel": self.channels}, stamp(training=self._header["training"]))

    @property
    def gases(self) -> tuple[str, ...]:
        """Those that absorb in its channels. It ignores all others."""
        return tuple(dict.fromkeys(gas for band in self._bands for gas in band.facts["most"]))

    def noise_of(self, signal: Array, channels: Array) -> Array:
        """The standard deviations of these signals, in their own unit.

        Args:
            signal: As `observe` gives them, with channels on the last axis.
            channels: Their labels.
        """
        along = (*(f"axis{number}" for number in range(signal.ndim - 1)), "channel")
        _, deviations, _ = self.instrument._noise(self._response(channels), xr.Variable(along, signal))["noise"]
        return deviations

    def save(self, path: PathLike) -> None:
        """Write the model as HDF5, with its instrument.

        Args:
            path: The file to write.
        """
        write_bands(path, self._bands, self._header | {"instrument": self.instrument.model_dump(mode="json")})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote. It needs no line data.

        Args:
            path: The HDF5 file.
        """
        bands, header = read_bands(path)
        if "instrument" not in header:
            raise InputError(
                f"{path}: is a part of the cache; make a whole model with instrument.fast_model().save(path)"
            )
        return cls(load(header.pop("instrument")), bands, header)

    def observe(
        self,
        scene: SceneLike,
        jacobians: Iterable[str] = (),
        *,
        channels: Channels = None,
        weighting_functions: bool = False,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """The signals for a scene, as the instrument's `observe` gives them.

        A scene outside the trained range is warned of, and recorded in ``attrs["caveats"]``.

        Args:
            scene: With a view down.
            jacobians: The derivatives wanted: gases (per ln amount), "temperature" and "surface_temperature" (per K),
                and "emissivity".
            channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹.
                Left out: the instrument's.
            weighting_functions: Must be false: a fast model has none.
            **options: threads. Options that decide what absorbs must be left out, or be those of the training.
        """
        scene = as_scene(scene, "for arrays use observe_batch")
        self._check(scene, **options)
        if weighting_functions:
            raise InputError("a fast model gives no weighting functions; use model.instrument.observe")
        geometry = Geometry(scene, self._bands[0].span[0], False)
        column, scenes = geometry.column, Scenes.of(scene, geometry)
        request = Request(column, _as_list(jacobians), False)
        response = self._choose(channels, scenes)
        values, verdict = self.compute(scenes, list(request.rows), response.channels, options.get("threads"))
        if (bad := verdict.flag & BAD_INPUT).any():
            raise InputError(verdict.reason[bad.argmax()])
        if isinstance(scene.atmosphere, Layers):
            firsts = 2 * np.flatnonzero(np.diff(column.owner, prepend=-1))
            values |= {name: np.add.reduceat(values[name], firsts, axis=1) for name in request.fields}
        no_rows = np.empty((scenes.count, 0, response.channels.size))
        rows = np.concatenate([no_rows, *(_with_rows(values[name]) for name in request.rows)], axis=1)
        along = ("view", "channel")
        variables = {
            "signal": labelled(along, values["signal"].astype(float), BAND_UNITS, "signal"),
            "transmittance": labelled(
                along, values["transmittance"].astype(float), "cm-1", "weighted sum of the transmittance"
            ),
        } | results.request_variables(request, column, rows, "channel", BAND_UNITS, "cm-1")
        variables = results.for_views(scene, self._relabelled(variables) | results.path_variables(geometry))
        coordinates = xr.Coordinates(results.scene_coordinates(scene, geometry, request, False))
        outside = [reason for reason in dict.fromkeys(verdict.reason) if reason]
        attrs = {"atmosphere": scene.atmosphere.source, "scene": scene.model_dump_json(exclude={"atmosphere"})}
        if outside:
            attrs["outside_range"] = "; ".join(outside)
        caveats = [f"{reason}; use the instrument itself" for reason in outside]
        caveats += top_caveats(scene, geometry, {}) + mass_caveats(scene.atmosphere, column, geometry.weights())
        return self._result(response, scenes, request.fields, variables, coordinates, caveats).assign_attrs(attrs)

    def observe_batch(
        self,
        *,
        altitude_km: ArrayLike,
        pressure_hpa: ArrayLike,
        temperature_k: ArrayLike,
        gases: Mapping[str, ArrayLike],
        jacobians: Iterable[str] = (),
        channels: Channels = None,
        threads: int | None = None,
        **conditions: Unpack[Conditions],
    ) -> xr.Dataset:
        """Many scenes at once, on the dimension "record". Profiles are (level,) or (record, level), bottom first.

        A record that cannot be computed has NaN and ``flag`` 1; one outside the trained range has ``flag`` 16.

        Args:
            altitude_km: Of the levels, in km.
            pressure_hpa: In hPa.
            temperature_k: In K.
            gases: The mole fractions of each gas.
            jacobians: The derivatives wanted: gases (per ln amount), "temperature" and "surface_temperature" (per K),
                and "emissivity".
            channels: Compute only these: labels, or for a spectrometer numbers, names of windows or slices in cm⁻¹.
                Left out: the instrument's.
            threads: How many to use. Left out: all cores.
            **conditions: surface_temperature_k, surface_pressure_hpa, emissivity, zenith_deg, observer_km,
                solar_zenith_deg, sun_distance_au, cloud_top_km, cloud_fraction and cloud_emissivity. Each is one
                number, or one for each record, in the unit that its name ends in.
        """
        profiles = {"altitude_km": altitude_km, "pressure_hpa": pressure_hpa, "temperature_k": temperature_k}
        scenes = scenes_of(profiles, gases, conditions)
        names = list(dict.fromkeys(jacobian_name(name, scenes.gases) for name in _as_list(jacobians)))
        response = self._choose(channels, scenes)
        RESULT_VALUES.check(scenes.count * response.channels.size * (4 + len(names) * scenes.levels))
        values, verdict = self.compute(scenes, names, response.channels, resolved({"threads": threads})["threads"])
        variables = {"signal": labelled(("record", "channel"), values["signal"].astype(float), BAND_UNITS, "signal")}
        for name in names:
            along = ("record", "level", "channel") if values[name].ndim == 3 else ("record", "channel")
            variables[f"jacobian_{name}"] = labelled(along, values[name], *results.jacobian_labels(name, BAND_UNITS))
        variables = self._relabelled(variables) | {
            "flag": ("record", verdict.flag, _FLAGS),
            "reason": ("record", verdict.reason, {"long_name": "the flags in words"}),
        }
        computed = verdict.flag & BAD_INPUT == 0
        return self._result(response, scenes, names, variables, xr.Coordinates(), scenes.caveats(computed))

    def _check(self, scene: Scene, **options: Unpack[Options]) -> None:
        """Refuse a kind of scene, or options, that it was not trained for."""
        if isinstance(scene, Backlit) or not scene._has_surface:
            raise InputError("a fast model gives radiances over a surface; use the instrument itself")
        if not isinstance(scene.view, Nadir):
            raise InputError(f"a fast model only looks down; for a {scene.view.kind} view use the instrument itself")
        if scene.sun and sunlight_of(scene.sun) != self._bands[0].facts["sun"]:
            raise InputError("this fast model was trained for another solar spectrum; train one with sun=scene.sun")
        physics = physics_in(resolved(options))
        given, trained = physics_of(physics), self._header["physics"]
        if "line_mixing" not in trained:  # a model that is older than that option, and than the labels of lines
            trained = trained | {"line_mixing": False, "radiation_term": False}
            if isinstance(physics.lines, LineList):
                given["lines"] = physics.lines._plain_fingerprint
        for name, value in given.items():
            if name in options and value != trained[name]:
                raise InputError(
                    f"this fast model was trained with other {name}; leave the option out, or train one with it"
                )
        for name, content in content_of(physics, scene.sun or Sun()).items():
            if content != self._header.get("content", {}).get(name, content):
                raise InputError(f"the data of {name} have changed since this fast model was trained; train it again")

    def compute(
        self, scenes: Scenes, jacobians: Sequence[str], channels: Array, threads: int | None
    ) -> tuple[dict[str, Array], Verdict]:
        """What `observe_batch` computes, as plain arrays without labels. Retrievers call it.

        Args:
            scenes: The stacked scenes.
            jacobians: The names of those that are wanted.
            channels: Their labels.
            threads: How many to use; None for all cores.
        """
        verdict, response = Verdict(scenes), self._response(channels)
        by_band = []
        for band in self._bands:
            if (chosen := np.isin(band.facts["channels"], channels)).any():
                layered = scenes.fully_layered() if band.facts.get("all_layers") else scenes
                sums = weighted_sums(band.table, band.weights[chosen], layered, jacobians, threads)
                verdict.judge(band, sums)
                by_band.append(sums.values)
        if len(by_band) == 1 and np.array_equal(response.bands[0].channels, channels):
            return by_band[0], verdict
        return {name: response.join([values[name] for values in by_band]) for name in by_band[0]}, verdict

    def _choose(self, channels: Channels, scenes: Scenes) -> Response:
        trained, left_out = self.channels.tolist(), self._header["left_out"]
        dark = np.all(scenes.solar_zenith_deg >= 90)
        if channels is None:
            skipped = self._solar if dark and len(self._solar) < len(trained) else []
            caveats = [] if dark else self._header["caveats"]
            reasons = dict.fromkeys(skipped, "the scene has no Sun") | left_out
            kept = np.array([label for label in trained if label not in skipped])
            return self._response(kept)._replace(left_out=reasons, caveats=caveats)
        labels = [label for item in listed(channels) for label in self._labels(item)]
        for label in labels:
            if label in left_out:
                raise MissingDataError(f"{label} cannot be computed: {left_out[label]}")
            if label not in trained:
                raise InputError(
                    f"{unknown_name('channel', str(label), map(str, trained))} (this fast model has no others)"
                )
        if not labels:
            raise InputError("none of this fast model's channels is chosen")
        unlit = dark and set(labels) & set(self._solar)
        caveats = ["the solar channels see only thermal emission; give the scene a Sun"] if unlit else []
        return self._response(np.array(list(dict.fromkeys(labels))))._replace(caveats=caveats)

    def _labels(self, item: Any) -> list[Any]:
        """A spectrometer's window, or slice of wavenumbers, stands for those of its channels that are trained."""
        if self.channels.dtype.kind == "U":
            return [str(item)]
        if not isinstance(item, str | slice | Range):
            return [item]
        return np.intersect1d(self.instrument.response(item).channels, self.channels).tolist()

    def _response(self, channels: Array) -> Response:
        """What the instrument needs to label a result and give its noise."""
        bands = []
        for band, cells in zip(self._bands, self._header["cells"], strict=True):
            labels = np.array(band.facts["channels"])
            chosen = np.isin(labels, channels)
            if not chosen.any():
                continue
            covariance = np.array(cells["covariance"])[np.ix_(chosen, chosen)] if cells["covariance"] else None
            bands.append(
                _TrainedResponse(
                    labels[chosen],
                    Sampling(Grid(**band.facts["grid"]), _no_weights),
                    band.span,
                    coarsest=0.0,
                    sources=tuple(cells["sources"]),
                    caveats=tuple(cells["caveats"]),
                    covariance=covariance,
                    stored_means=band.means(chosen),
                )
            )
        return Response(bands, channels)

    def _bands_of(self, channels: Array) -> list[TrainedBand]:
        return [band for band in self._bands if np.isin(band.facts["channels"], channels).any()]

    def _daylight_caveats(self, scenes: Scenes, channels: Array) -> list[str]:
        if "CO2" not in scenes.gases:
            return []
        zenith_deg = np.fmin.reduce(scenes.each(scenes.solar_zenith_deg), initial=180)
        return [caveat for band in self._bands_of(channels) for caveat in daylight_caveats(zenith_deg, band.span)]

    def _relabelled(self, variables: Variables) -> Variables:
        return {
            name: (dimensions, values, self.instrument._relabelled(name, attrs))
            for name, (dimensions, values, attrs) in variables.items()
        }

    def _result(
        self,
        response: Response,
        scenes: Scenes,
        jacobians: Sequence[str],
        variables: Variables,
        coordinates: xr.Coordinates,
        scene_caveats: Sequence[str],
    ) -> xr.Dataset:
        bands = self._bands_of(response.channels)
        records = [band.provenance(scenes.gases) for band in bands]
        tabulated = {gas for band in bands for gas in band.table.gases}
        caveats = [*response.caveats, *scene_caveats, *self._daylight_caveats(scenes, response.channels)]
        caveats += [caveat for band in bands for caveat in band.scene_caveats(scenes)]
        caveats += [
            f"the Jacobian of {gas} is zero: it has no lines here, or absorbs too little for the fast model"
            for gas in jacobians
            if gas in scenes.gases.keys() - tabulated
        ]
        report([*caveats, *(caveat for record in records for caveat in caveats_in(record))])
        variables = {name: xr.Variable(*variable) for name, variable in variables.items()}
        result = self.instrument._result(response._replace(caveats=caveats), variables, coordinates, records)
        sunlight = result.attrs["solar_spectrum"] if np.any(scenes.solar_zenith_deg < 90) else "none"
        return result.assign_attrs(solar_spectrum=sunlight, fast_model=self.source)


def _no_weights() -> NoReturn:
    raise InputError("a fast model has weights only at its nodes; use model.instrument.response")


def _as_list(jacobians: Iterable[str]) -> list[str]:
    return [jacobians] if isinstance(jacobians, str) else list(jacobians or ())


def _with_rows(values: Array) -> Array:
    return values if values.ndim == 3 else values[:, None]
