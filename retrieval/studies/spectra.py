"""Spectra that are computed once, and then serve every surface and every instrument."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

import lblrt
from instruments import SpectralInstrument
from instruments.kinds.base import applied_result
from instruments.parts.band import covering_grid
from instruments.parts.memo import Memo
from lblrt import Grid, Options, Scene, Spectrum
from lblrt.batch.identity import digest
from lblrt.paths.sights import Geometry
from lblrt.paths.sunlight import sun_caveats
from lblrt.scene import has_surface
from lblrt.stack.scenes import Scenes
from lblrt_base.caveats import caveat_attrs, caveats_in, ranked, report
from lblrt_base.errors import InputError
from lblrt_base.provenance import stamp
from spectroscopy.constants import C2

OUTPUTS = frozenset({"signal", "noise", "radiance", "brightness_temperature", "transmittance"})
"""What can be had from a kept spectrum."""
_MARGIN = 0.05  # of a band's width on either side, for filters that move
_FAINTEST = 1e-20  # a Planck radiance whose Jacobian is still safe in single precision
_SPARE_GRIDS = 4


class Spectra:
    """Nothing scatters, so a radiance is linear in the surface's emissivity ε and in its emission εB(T).

    One run over a black surface at T₀ gives L = L₀ + (ε − 1) ∂L/∂ε + ε (B(T) − B(T₀)) ∂L/∂B, with no approximation.
    """

    def __init__(self, nominal: Scene, grids: Sequence[Grid], widen: bool) -> None:
        """``grids`` are the nominal instrument's; ``widen`` leaves room for other instruments around them."""
        self._black_k, self._grids, self._widen = Scenes.of(nominal).ground_k.item(), grids, widen
        self._kept = Memo(len(grids) + _SPARE_GRIDS)

    def simulate(self, scene: Scene, grid: Grid, options: Options) -> xr.Dataset:
        black = self._black(scene, grid, options)
        return self._over(scene, black) if black is not None else lblrt.simulate(scene, grid, **options)

    def observe(self, instrument: SpectralInstrument, scene: Scene, options: Options) -> xr.Dataset:
        response, parts, records = instrument.response(scene=scene, **options), [], []
        for band in response.bands:
            spectrum = self._part(scene, band.grid, options)
            parts.append(band.apply(spectrum["radiance"].values))
            records.append(spectrum.attrs)
        return applied_result(instrument.legend(), response, spectrum["radiance"], parts, records)

    def _part(self, scene: Scene, grid: Grid, options: Options) -> xr.Dataset:
        wide = self._around(grid)
        try:
            black = self._black(scene, wide, options)
        except InputError:  # a table of sunlight, say, that ends within the margin
            return self.simulate(scene, grid, options)
        if black is None:
            return lblrt.simulate(scene, grid, **options)
        first = round((grid.start - wide.start) / grid.spacing)
        return self._over(scene, black.isel(wavenumber=slice(first, first + grid.size)))

    def _around(self, grid: Grid) -> Grid:
        """It depends on no other case, so results are the same however the cases are shared out."""
        on_multiples = abs(math.remainder(grid.start / grid.spacing, 1)) < 1e-3
        if not (self._widen and on_multiples):
            return grid
        for nominal in self._grids:
            if nominal.step == grid.step and nominal.start < grid.stop and grid.start < nominal.stop:
                margin = _MARGIN * (nominal.stop - nominal.start)
                while nominal.start - margin > grid.start or nominal.stop + margin < grid.stop:
                    margin *= 4
                start = max(nominal.start - margin, min(grid.start, nominal.start / 2))
                return covering_grid(start, nominal.stop + margin, grid.step or grid.spacing)
        return grid

    def _black(self, scene: Scene, grid: Grid, options: Options) -> xr.Dataset | None:
        if not has_surface(scene) or lblrt.planck(grid.stop, self._black_k) < _FAINTEST:
            return None
        scene = scene.replace(surface=scene.surface.replace(temperature_k=self._black_k, emissivity=1.0))

        def run() -> xr.Dataset:
            black = lblrt.simulate(scene, grid, jacobians=["surface_temperature", "emissivity"], **options)
            wavenumber = black["wavenumber"].values
            planck, quantum = lblrt.planck(wavenumber, self._black_k), C2 * wavenumber / self._black_k
            slope = planck * quantum / self._black_k / -np.expm1(-quantum)
            return black.assign(per_planck=black["jacobian_surface_temperature"] / slope, planck=("wavenumber", planck))

        return self._kept.get(digest([scene, grid, options]), run)

    @staticmethod
    def _over(scene: Scene, black: xr.Dataset) -> xr.Dataset:
        wavenumber, given = black["wavenumber"].values, scene.surface.emissivity
        emissivity = given.at(wavenumber) if isinstance(given, Spectrum) else np.float64(given)
        warming = lblrt.planck(wavenumber, Scenes.of(scene).ground_k.item()) - black["planck"].values
        radiance = black["radiance"].values + (emissivity - 1) * black["jacobian_emissivity"].values
        radiance += emissivity * warming * black["per_planck"].values
        changed = {"radiance": radiance, "brightness_temperature": lblrt.brightness_temperature(wavenumber, radiance)}
        result = black[["radiance", "brightness_temperature", "transmittance"]]
        result = result.assign({name: black[name].variable.copy(data=values) for name, values in changed.items()})
        # The black surface reflected no sunlight, so its run could not miss the Sun's lines.
        span = wavenumber[0], wavenumber[-1]
        lacking = sun_caveats(scene, Geometry(scene, sum(span) / 2, False), span, fluxes=False) if scene.sun else []
        report(lacking)
        caveats = ranked([*caveats_in(black.attrs), *lacking])
        return result.assign_attrs(stamp(scene=scene.model_dump_json(exclude={"atmosphere"}), **caveat_attrs(caveats)))
