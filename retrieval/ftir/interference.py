"""Which gases show in a spectrum's windows."""

from typing import Any

import numpy as np

from lblrt import Scene
from lblrt.settings import physics_in
from lblrt.stack.air import gases_of
from lblrt_base.caveats import collected
from lblrt_base.model import Array
from spectroscopy import LineList, default_lines, read_cross_sections
from spectroscopy.lines import are_of
from spectroscopy.smooth.mixture import DRY_AIR

_THINNED = 0.5  # the factor on a gas by which its part in the spectrum is found


def interfering_gases(
    instrument: Any, scene: Scene, wavenumber: Array, window: Array, noise: Array, options: dict[str, Any]
) -> list[str]:
    """Those whose whole amount the spectrum can tell from none, beside each window's gain and slope.

    ``noise`` is over each window's largest signal, and NaN where the instrument's own serves.
    """
    spans = [(wavenumber[window == number].min(), wavenumber[window == number].max()) for number in np.unique(window)]
    channels = [slice(start - 1e-6, stop + 1e-6) for start, stop in spans]

    def observed(air: Any) -> Any:
        with collected():  # the fit reports the same
            return instrument.observe(scene.replace(atmosphere=air), channels=channels, **options | {"progress": None})

    prior = observed(scene.atmosphere)
    axis, signal = prior["wavenumber"].values, prior["signal"].values
    found = []
    for gas in _with_data(scene, spans, options):
        change = (observed(scene.atmosphere.scaled(gas, _THINNED))["signal"].values - signal) / (1 - _THINNED)
        information = 0.0
        for start, stop in spans:
            inside = (axis >= start - 1e-6) & (axis <= stop + 1e-6)
            sigma = np.interp(axis[inside], wavenumber, noise) * signal[inside].max()
            sigma = np.where(sigma > 0, sigma, prior["noise"].values[inside]).clip(1e-6 * signal[inside].max())
            baseline = (signal[inside] / sigma)[:, None] * np.vander(axis[inside] - start, 2)
            whitened = change[inside] / sigma
            information += ((whitened - baseline @ np.linalg.lstsq(baseline, whitened)[0]) ** 2).sum()
        if information > 1:
            found.append(gas)
    return found


def _with_data(scene: Scene, spans: list[tuple[float, float]], options: dict[str, Any]) -> list[str]:
    """The gases that have lines in reach, or cross sections. The amounts of N2 and O2 are known."""
    physics, gases = physics_in(options), gases_of(scene.atmosphere)  # type: ignore[arg-type]
    tabulated = read_cross_sections(physics.cross_sections) if physics.cross_sections else []
    found = {gas for absorber in tabulated for gas in absorber.gases}
    for start, stop in spans:
        reach = start - physics.cutoff, stop + physics.cutoff
        lines = physics.lines.select(*reach) if isinstance(physics.lines, LineList) else default_lines(*reach, gases)
        found |= {gas for gas in gases if are_of(lines, [gas]).any()}
    return [gas for gas, amounts in gases.items() if gas in found and gas not in DRY_AIR and amounts.any()]
