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
from instruments.fast.prepared import PreparedTables
from instruments.fast.trained import TrainedBand, read_bands, write_bands
from instruments.fast.training import sunlight_of
from instruments.fast.validity import Verdict
from instruments.parts.band import Band, Sampling
from instruments.parts.means import Means
from instruments.parts.response import Channels, Range, Response, listed, resolved
from instruments.registry import instrument_from
from lblrt import Grid, Nadir, Options, Physics, Scene, Sun
from lblrt.batch.identity import digest
from lblrt.results import labelled
from lblrt.scene import Backlit, SceneLike, as_scene, has_surface
from lblrt.settings import physics_in
from lblrt.stack.scenes import Scenes
from lblrt.transfer.request import as_names
from lblrt_base.caveats import Caveat
from lblrt_base.errors import InputError, MissingDataError, unknown_name
from lblrt_base.files import PathLike
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from spectroscopy import LineList
from spectroscopy.lines import plain_fingerprint

_ERRORS = {
    "signal_rms": "root mean square of the signal's relative error",
    "signal_worst": "largest relative error of the signal",
    "jacobian_worst": "largest error of a Jacobian, over its peak",
    "tolerance": "relative error of the signal that training aimed at",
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
        solar = instrument.legend().solar_channels()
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
        return xr.Dataset(
            variables,
            {"channel": self.channels},
            stamp(result_kind="fast_model_errors", training=self._header["training"]),
        )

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
        return self.instrument.legend().deviations(self._response(channels), signal)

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
        return cls(instrument_from(header.pop("instrument")), bands, header)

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
        prepared = self._prepare_for(Scenes.of(scene), channels, **options)
        if weighting_functions:
            raise InputError("a fast model gives no weighting functions; use model.instrument.observe")
        return prepared.observe(scene, as_names(jacobians))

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
        prepared = self._prepared(self._choose(channels, scenes), resolved({"threads": threads})["threads"])
        return prepared.observe_stack(scenes, as_names(jacobians))

    def _prepare_for(self, scenes: Scenes, channels: Channels, **options: Unpack[Options]) -> PreparedTables:
        """Ready for a stack whose first record is valid, and for any like it."""
        self._check(scenes.scene(0) if scenes.numbers else scenes.shared, **options)
        return self._prepared(self._choose(channels, scenes), options.get("threads"))

    def _prepared(self, response: Response, threads: int | None) -> PreparedTables:
        bands = [band for band in self._bands if np.isin(band.facts["channels"], response.channels).any()]
        return PreparedTables(self.instrument.legend(), response, bands, self.source, self._check, threads)

    def _check(self, scene: Scene, **options: Unpack[Options]) -> None:
        """Refuse a kind of scene, or options, that it was not trained for."""
        if isinstance(scene, Backlit) or not has_surface(scene):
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
                given["lines"] = plain_fingerprint(physics.lines)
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
        """What `observe_batch` computes, as plain arrays without labels.

        Args:
            scenes: The stacked scenes.
            jacobians: The names of those that are wanted.
            channels: Their labels.
            threads: How many to use; None for all cores.
        """
        return self._prepared(self._response(channels), threads).sums(scenes, jacobians)

    def _choose(self, channels: Channels, scenes: Scenes) -> Response:
        trained, left_out = self.channels.tolist(), self._header["left_out"]
        dark = np.all(scenes.number("solar_zenith_deg") >= 90)
        if channels is None:
            skipped = self._solar if dark and len(self._solar) < len(trained) else []
            caveats = () if dark else self._bands[0].recorded(self._header["caveats"])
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
        caveats = (Caveat("the solar channels see only thermal emission", "give the scene a Sun"),) if unlit else ()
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
                    caveats=band.recorded(cells["caveats"]),
                    covariance=covariance,
                    stored_means=band.means(chosen),
                )
            )
        return Response(bands, channels)


def _no_weights() -> NoReturn:
    raise InputError("a fast model has weights only at its nodes; use model.instrument.response")
