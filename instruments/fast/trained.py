"""What training gives for one band of an instrument, and its HDF5 form."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from instruments.parts.means import Means
from lblrt.fast_model.table import MOST_GASES, AbsorptionTable
from lblrt.kernels.vectors.lanes import WIDTH
from lblrt.paths.cloud import thin_cloud_caveats
from lblrt.paths.sunlight import least_emissivity, smooth_sun_caveats
from lblrt.spectrum import Spectrum
from lblrt.stack.scenes import Scenes
from lblrt_base.caveat_records import RECORDS, Caveat, caveat_attrs, caveats_in, with_records
from lblrt_base.errors import InputError
from lblrt_base.files import PathLike, atomic_path, refuse_table_name
from lblrt_base.hdf5 import hdf5_input, hdf5_output
from lblrt_base.inputs import note_input
from lblrt_base.limits import Limit
from lblrt_base.model import Array
from lblrt_base.provenance import stamp
from spectroscopy import solar_spectrum

FORMAT, VERSION = "lblrt fast model", 1
_VALUES = Limit(200_000_000, "values in an array of a fast model", "train it again")
_USUAL_SURFACE_K = 288.0
_TABLE_ARRAYS = [field.name for field in fields(AbsorptionTable) if field.name != "gases"]


@dataclass(frozen=True, eq=False)
class TrainedBand:
    table: AbsorptionTable
    weights: Array
    """(channel, node)"""
    facts: dict[str, Any]
    """Plain JSON: "channels", "grid", "sun", the engine's "attrs", the held-out "errors", by gas the "most", and
    perhaps "all_layers", "means" and the instrument's "caveat_records"."""

    @property
    def span(self) -> tuple[float, float]:
        return self.facts["grid"]["start"], self.facts["grid"]["stop"]

    def recording(self, caveats: Iterable[str]) -> Self:
        """A copy that keeps the records of the instrument's caveats. The header, which is hashed, has only texts."""
        return replace(self, facts=self.facts | {RECORDS: caveat_attrs(caveats)[RECORDS]})

    def recorded(self, texts: Iterable[str]) -> tuple[Caveat, ...]:
        """The instrument's caveats that have these texts."""
        return tuple(with_records(texts, self.facts.get(RECORDS)))

    def scene_caveats(self, scenes: Scenes) -> list[str]:
        """The caveats of the scenes' sunlight and clouds in this band."""
        return self._sun_caveats(scenes) + self._cloud_caveats(scenes)

    def _cloud_caveats(self, scenes: Scenes) -> list[str]:
        cover, (emissivity, spectrum) = scenes.number("cloud_fraction"), scenes.emissivity(of_cloud=True)
        is_cloudy = (cover > 0) & (cover <= 1) & (emissivity >= 0)
        if not is_cloudy.any():
            return []
        worst = np.where(is_cloudy, cover * (1 - emissivity), -1).argmax()
        return thin_cloud_caveats(spectrum or emissivity[worst], cover[worst], self.span)

    def _sun_caveats(self, scenes: Scenes) -> list[str]:
        """The caveat of sunlit scenes, if it was trained before the Sun's lines were fetched."""
        sun, source = self.facts["sun"], self.facts["attrs"]["solar_spectrum"]
        if sun["lines"] is not None or sun["spectrum"] is not None or source != solar_spectrum().source:
            return []
        cosines = np.cos(np.radians(np.fmin(scenes.number("solar_zenith_deg"), 90)))
        surface = self._reflectance(*scenes.emissivity())
        cloud = self._reflectance(*scenes.emissivity(of_cloud=True)) * scenes.number("cloud_fraction")
        gain = np.fmax.reduce(np.fmax(surface, cloud).clip(0, 1) * cosines, initial=0) / np.pi
        return smooth_sun_caveats(self.span, gain, _USUAL_SURFACE_K, then=", and train the fast model again")

    def _reflectance(self, emissivity: Array, spectrum: Spectrum | None) -> Array:
        return 1 - emissivity - (least_emissivity(spectrum, self.span) if spectrum else 0)

    def means(self, chosen: Array) -> Means | None:
        """Of the chosen channels. A spectrometer needs none, and the oldest models lack them."""
        stored = self.facts.get("means")
        return Means(*(np.array(values, float)[..., chosen] for values in stored)) if stored else None

    def provenance(self, gases: Collection[str]) -> dict[str, Any]:
        """The engine's record of a usual scene, without what concerns other gases than these."""
        attrs = self.facts["attrs"]
        lacking = json.loads(attrs["missing_lines"])
        absent = {*lacking, *self.facts["most"]} - set(gases)
        caveats = [caveat for caveat in caveats_in(attrs) if absent.isdisjoint(caveat.gases)]
        return attrs | stamp(missing_lines=[gas for gas in gases if gas in lacking], **caveat_attrs(caveats))


def write_bands(path: PathLike, bands: Sequence[TrainedBand], header: dict[str, Any]) -> None:
    import h5py

    refuse_table_name(path, "HDF5", ".h5")
    with atomic_path(path) as scratch, hdf5_output(scratch) as output, h5py.File(output, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, header=json.dumps(header))
        for number, band in enumerate(bands):
            group = file.create_group(f"band{number}")
            group.attrs.update(gases=json.dumps(band.table.gases), facts=json.dumps(band.facts))
            arrays = {name: getattr(band.table, name) for name in _TABLE_ARRAYS} | {"weights": band.weights}
            for name, values in arrays.items():
                group.create_dataset(name, data=values, fletcher32=True, shuffle=True, compression="gzip")


def read_bands(path: PathLike) -> tuple[list[TrainedBand], dict[str, Any]]:
    note_input(path)
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file; check the name and the folder")
    try:
        with hdf5_input(Path(path)) as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path}: is not a fast model; make one with instrument.fast_model().save(path)")
            if (version := file.attrs["version"]) > VERSION:
                raise InputError(
                    f"{path}: is a fast model of version {version}, and this lblrt reads {VERSION}; upgrade"
                )
            bands = [_band(file[f"band{number}"]) for number in range(len(file))]
            return bands, json.loads(file.attrs["header"])
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path}: is not a whole fast model ({error}); train it again") from None


def _band(group: Any) -> TrainedBand:
    """The kernel trusts the shapes and indices, so they are checked here."""
    for values in group.values():
        _VALUES.check(values.size, group.file.filename)
    arrays = {name: group[name][()] for name in (*_TABLE_ARRAYS, "weights")}
    weights, facts = arrays.pop("weights"), json.loads(group.attrs["facts"])
    table = AbsorptionTable(tuple(json.loads(group.attrs["gases"])), **arrays)
    rows, terms, temperatures, nodes = table.values.shape
    shapes = [(terms, 2), table.values.shape, (rows,), (temperatures,), (rows, 2), (nodes,), (nodes,)]
    if not (
        [values.shape for values in arrays.values()] == shapes
        and weights.shape == (len(facts["channels"]), nodes)
        and all(np.isfinite(values).all() for values in (weights, *arrays.values()))
        and (nodes > 0 and nodes % WIDTH == 0 and temperatures >= 4 and rows >= 2)
        and (np.diff(table.temperature_k) > 0).all()
        and (np.diff(table.pressure_hpa, append=0) < 0).all()
        and len(table.gases) <= MOST_GASES
        and np.isin(table.terms, range(WIDTH)).all()
    ):
        raise ValueError("its arrays do not fit each other")
    return TrainedBand(table, weights, facts)
