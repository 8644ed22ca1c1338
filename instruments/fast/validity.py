"""Which scenes a trained band cannot compute, and which lie outside what it was trained on."""

from collections.abc import Iterator

import numpy as np

from instruments.fast import ensemble
from instruments.fast.trained import TrainedBand
from lblrt import Spectrum
from lblrt.fast_model.sums import Sums
from lblrt.stack.air import StackedAir
from lblrt.stack.scenes import Scenes
from lblrt_base.model import Array
from spectroscopy.molecules import whole_gas

BAD_INPUT, OUT_OF_RANGE = 1, 16
"""The same bits as in a retrieval's flag."""
_BAD_PROFILE = (
    "the profile has a missing or impossible value: altitude_km must rise and pressure_hpa fall from the first level, "
    "temperature_k be in kelvin, and gases be mole fractions"
)
_ROUGH_EMISSIVITY = 0.01  # beside a parabola across the band


class Verdict:
    """A flag and its reasons for each scene."""

    def __init__(self, scenes: Scenes) -> None:
        self._scenes = scenes
        self.flag, self.reason = np.zeros(len(scenes), np.int32), np.full(len(scenes), "", object)
        for text, rows in scenes.faults.items() if scenes.is_plain else ():
            self._mark(rows, BAD_INPUT, text)

    def reasons(self, flag: int) -> dict[int, str]:
        """Of the records that have this flag, by their rows."""
        return {row: self.reason[row] for row in np.flatnonzero(self.flag & flag).tolist()}

    def _mark(self, rows: Array, flag: int, text: str) -> None:
        for row in np.flatnonzero(rows):
            self.flag[row] |= flag
            if text not in self.reason[row]:
                self.reason[row] = "; ".join(filter(None, (self.reason[row], text)))

    def judge(self, band: TrainedBand, sums: Sums) -> None:
        self._mark(~sums.valid & (self.flag & BAD_INPUT == 0), BAD_INPUT, _BAD_PROFILE)
        for name in self._scenes.air.gases.keys() - band.facts["most"].keys():
            if name != whole_gas(name) and whole_gas(name) in band.table.gases:
                text = f'this fast model has no {name} apart from its gas; train one with isotopologues=["{name}"]'
                self._mark(np.ones_like(sums.valid), BAD_INPUT, text)
        for rows, text in _outside(band, self._scenes, sums):
            self._mark(rows & sums.valid, OUT_OF_RANGE, f"outside the fast model's range: {text}")


def _outside(band: TrainedBand, scenes: Scenes, sums: Sums) -> Iterator[tuple[Array, str]]:
    """For each limit of the training: the scenes that lie beyond it, and what to tell the user."""

    def beyond(values: Array, limits: tuple[float, float]) -> Array:
        return (values < limits[0]) | (values > limits[1])

    yield (
        sums.zenith_deg > ensemble.MOST_ZENITH_DEG + 1e-9,
        f"the view is past {ensemble.MOST_ZENITH_DEG:g}°",
    )
    if band.span[0] > ensemble.SOLAR_FROM:
        sun = scenes.number("solar_zenith_deg")
        yield (
            (sun > ensemble.MOST_SOLAR_ZENITH_DEG) & (sun < 90),
            f"the Sun is past {ensemble.MOST_SOLAR_ZENITH_DEG:g}°",
        )
    yield sums.unusual_k > 0, "the air is far colder or warmer than in any AFGL atmosphere"
    yield (
        beyond(sums.floor_hpa, ensemble.FLOOR_HPA),
        "the ground or cloud is not at {:g} to {:g} hPa".format(*ensemble.FLOOR_HPA),
    )
    surface_k = sums.floor_k if scenes.follows_air else scenes.ground_k
    yield beyond(surface_k, ensemble.SURFACE_K), "the surface is not at {:g} to {:g} K".format(*ensemble.SURFACE_K)
    for gas, most in band.facts["most"].items():
        if gas in band.table.gases:
            yield sums.means[:, band.table.gases.index(gas)] > most, f"{gas} averages over {most:.2g}"
        elif gas in scenes.air.gases:
            remedy = f'train it with gases={{"{gas}": its usual mole fraction}}'
            yield _mean(scenes.air, gas) > most, f"it leaves out {gas}, which absorbs here ({remedy})"
    spectra = (scenes.emissivity(of_cloud)[1] for of_cloud in (False, True))
    rough = any(spectrum and _is_rough(spectrum, band.span) for spectrum in spectra)
    yield np.full(len(scenes), rough), "the emissivity has detail within the band"


def _mean(air: StackedAir, gas: str) -> Array:
    with np.errstate(all="ignore"):  # of scenes that are not valid
        mass = -np.diff(air.pressure_hpa, append=0) if air.layers is None else air.layers.air_column[None]
        return np.einsum("...l,...l->...", air.gases[gas], mass) / mass.sum(axis=1)


def _is_rough(emissivity: Spectrum, span: tuple[float, float]) -> bool:
    across = np.linspace(*span, 200)
    inside = emissivity.wavenumber[(emissivity.wavenumber > span[0]) & (emissivity.wavenumber < span[1])]
    emissivity.at(across)  # it must cover the band, as for the engine
    if not inside.size:
        return False
    smooth = np.polynomial.Polynomial.fit(across, emissivity.at(across), 2)
    return bool(np.abs(smooth(inside) - emissivity.at(inside)).max() > _ROUGH_EMISSIVITY)
