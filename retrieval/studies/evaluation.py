"""One case from its inputs to its outputs: the task that the batch layer runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import lblrt
from instruments import SpectralInstrument
from instruments.observing import is_line_by_line, prepared_results
from instruments.parts.memo import Memo
from instruments.parts.prepared import Wanted
from lblrt import Grid, Options, Physics
from lblrt.batch.identity import digest
from lblrt.line_by_line import Reuse
from lblrt.stack.air import gases_of
from lblrt_base.caveats import caveat_attrs, caveats_in
from lblrt_base.errors import InputError, unknown_name
from retrieval.estimation.records.scenes import NUMBERS
from retrieval.fast import with_range_flag
from retrieval.studies import spectra
from retrieval.studies.case_setup import MEASUREMENTS, Inputs, Setup, retriever_of
from retrieval.studies.design import NOISE, Case, Plan
from retrieval.studies.fields import EVERY, Edit, edited_measurements, within
from spectroscopy import canonical_gas

ANCILLARY = frozenset(
    {
        *NUMBERS,
        *("altitude_km", "pressure_hpa", "temperature_k", "H2O"),
        *("DNSFT", "DNPSFT", "SZN", "LW", "TER"),  # MAPS
        "roll_deg",  # MicroMAPS
        "azimuth_deg",  # SOI
    }
)
"""What simulated measurements say of the scene besides the signals."""
_SURFACE = (("scene", "surface", "temperature_k"), ("scene", "surface", "emissivity"))
_GASES = ("scene", "atmosphere", "gases")
_BY_LAYER = {"weighting_function", "contribution"}
_JACOBIAN = "jacobian_"
_NOISE_STREAM = 1 << 20  # beyond those of the parameters


def keeps_absorption(edit: Edit) -> bool:
    return edit.path[0] == "instrument" or edit.path[:3] in _SURFACE


class Evaluation:
    def __init__(self, nominal: Inputs, plan: Plan, grid: Grid | None, outputs: Sequence[str], seed: int) -> None:
        self._plan, self._grid, self._outputs, self._seed = plan, grid, list(outputs), seed
        self._physics, self._told, self._prepared = Memo(4), Memo(4), Memo(1)
        # Workers get the lines themselves: they may not see the files.
        self._nominal = nominal.replace(physics=Physics.model_validate(nominal.physics.options()))
        self._axes: dict[str, Any] = {}
        self._spectra = self._kept_spectra()
        self._varied_gases = self._only_gases()

    def _one_edit_of_each(self) -> Sequence[Edit]:
        return self._plan.edits(tuple((place, 0) for place in range(len(self._plan.vary))))

    def _only_gases(self) -> list[str]:
        """The gases that the cases vary, if they vary nothing else. Their lines are then summed once for all cases."""
        paths = [edit.path for edit in self._one_edit_of_each()]
        is_prepared = self._grid or is_line_by_line(self._nominal.instrument)
        if not is_prepared or any(path[:3] != _GASES or len(path) != 4 for path in paths):
            return []
        present = gases_of(self._nominal.scene.atmosphere)
        return [gas for *_, name in paths for gas in (present if name == EVERY else [canonical_gas(name)])]

    def _kept_spectra(self) -> spectra.Spectra | None:
        """The nominal case takes the same route as the others, so that no change is an artefact of the route."""
        scene, instrument = self._nominal.scene, self._nominal.instrument
        edits = self._one_edit_of_each()
        if self._nominal.retriever or not any(map(keeps_absorption, edits)) or set(self._outputs) - spectra.OUTPUTS:
            return None
        if self._grid:
            return spectra.Spectra(scene, [], widen=False)
        if not isinstance(instrument, SpectralInstrument) or "transmittance" in self._outputs:
            return None
        bands = instrument.response(scene=scene, **self._options(self._nominal)).bands
        return spectra.Spectra(scene, [band.grid for band in bands], widen=bool(within(edits, "instrument")))

    def nominal(self) -> xr.Dataset:
        """The outputs without any change. It comes first, and settles their names and axes."""
        if self._grid and not self._grid.step:  # or each case would choose its own
            scene, grid = self._nominal.scene, self._grid
            step = lblrt.suggest_step(scene.atmosphere, grid.start, grid.stop, **self._options(self._nominal))
            self._grid = Grid(grid.start, grid.stop, step)
        result = self._result(())
        numbers = [str(name) for name, one in result.items() if one.dtype.kind in "fiub" and name != "flag"]
        self._outputs = self._outputs or _usual_outputs(numbers)
        for name in self._outputs:
            if name not in numbers:
                raise InputError(f"outputs: {unknown_name('output', name, numbers)}")
        heights = [f"{name}_{axis}" for name in self._outputs for axis in ("pressure_hpa", "altitude_km")]
        chosen = result.set_coords([name for name in heights if name in numbers and name not in self._outputs])
        chosen = chosen[self._outputs]
        self._axes = _axes(chosen)
        return chosen.assign(_flag(result)).assign_attrs(_caveats(result))

    def __call__(self, case: Case) -> xr.Dataset:
        result = self._result(case)
        chosen = result[self._outputs]
        if "channel" in self._axes and "wavenumber" not in chosen.coords:  # solar channels come and go with the Sun
            chosen = chosen.reindex(channel=self._axes["channel"])
        axes = _axes(chosen)
        for name, axis in self._axes.items():
            if not np.array_equal(axis, axes.get(name, ())):
                raise InputError(
                    f"its {name} axis differs from the nominal one, so the two cannot be compared; choose outputs "
                    "without that axis, or make it a study of its own"
                )
        values = {name: chosen[name].variable.astype(float) for name in self._outputs}
        return xr.Dataset(values | _flag(result), attrs=_caveats(result))

    def _options(self, inputs: Inputs) -> Options:
        return self._physics.get(digest([inputs.physics]), inputs.physics.options).copy()

    def _result(self, case: Case) -> xr.Dataset:
        edits = self._plan.edits(case)
        setup = Setup.of(self._nominal, edits)
        if self._nominal.retriever is None:
            return self._forward(setup.true)
        records = self._measurements(setup, edits)
        if not case:
            for place, size in enumerate(self._plan.shape):  # their names are known only now
                edited_measurements(records, within(self._plan.edits(((place, size - 1),)), MEASUREMENTS))
        result = retriever_of(setup.assumed).retrieve(records, **self._options(setup.assumed))
        return result.isel(record=0, drop=True) if result.sizes.get("record") == 1 else result

    def _forward(self, inputs: Inputs) -> xr.Dataset:
        scene, instrument, options = inputs.scene, inputs.instrument, self._options(inputs)
        if self._spectra and self._grid:
            return self._spectra.simulate(scene, self._grid, options)
        if self._spectra:
            return self._spectra.observe(instrument, scene, options)
        jacobians = [name.removeprefix(_JACOBIAN) for name in self._outputs if name.startswith(_JACOBIAN)]
        by_layer = bool(_BY_LAYER & set(self._outputs))
        if self._varied_gases:
            first, reuse = self._nominal.scene, Reuse(self._varied_gases)
            arguments = self._grid or instrument, first, options, Wanted(jacobians, weighting_functions=by_layer), reuse
            return self._prepared.get((*jacobians, by_layer), lambda: prepared_results(*arguments))(scene)
        wanted: Any = {"jacobians": jacobians} | ({"weighting_functions": True} if by_layer else {})
        if self._grid:
            return lblrt.simulate(scene, self._grid, **wanted, **options)
        return with_range_flag(instrument.observe(scene, **wanted, **options))

    def _measurements(self, setup: Setup, edits: Sequence[Edit]) -> xr.Dataset:
        """The true signals, with the geometry and meteorology of the scene that the retrieval assumes."""
        draws = [edit.value for edit in within(edits, NOISE)]
        seed = None
        if draws:
            sequence = np.random.SeedSequence([self._seed, _NOISE_STREAM, *draws])
            seed = int(sequence.generate_state(1)[0])
        records = self._simulated(setup.true, seed)
        if not setup.is_known:
            told = self._told.get(digest([setup.assumed]), lambda: self._simulated(setup.assumed, None))
            records = records.drop_vars(ANCILLARY & set(map(str, records)))
            records = records.assign({name: one.variable for name, one in told.items() if name in ANCILLARY})
        return edited_measurements(records, within(edits, MEASUREMENTS))

    def _simulated(self, inputs: Inputs, seed: int | None) -> xr.Dataset:
        return retriever_of(inputs).simulate(inputs.scene, seed=seed, **self._options(inputs))


def _usual_outputs(names: Sequence[str]) -> list[str]:
    """Of a retrieval: all that it gives an error for."""
    with_errors = {name.replace("_error", "") for name in names if "_error" in name and "_prior" not in name}
    retrieved = sorted((name for name in names if name in with_errors), key=lambda name: "_column" not in name)
    return retrieved or [name for name in ("signal", "radiance") if name in names] or list(names)


def _axes(result: xr.Dataset) -> dict[str, Any]:
    """What must match between two cases. Angles and heights may move."""
    axes = {str(name): np.arange(size) for name, size in result.sizes.items()}
    return axes | {name: result[name].values for name in ("channel", "wavenumber", "gas") if name in result.coords}


def _caveats(result: xr.Dataset) -> dict[str, str]:
    return caveat_attrs(caveats_in(result.attrs))


def _flag(result: xr.Dataset) -> dict[str, Any]:
    """That of the first flagged record."""
    flags = np.ravel(result["flag"]) if "flag" in result else np.zeros(1, int)
    first = int(np.argmax(flags != 0))
    return {"flag": np.int32(flags[first]), "reason": str(np.ravel(result["reason"])[first]) if flags[first] else ""}
