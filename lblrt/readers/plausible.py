"""Values that the Earth's air never has, which betray a fill value or a wrong unit."""

from collections.abc import Collection

from lblrt.atmosphere.levels import Atmosphere
from lblrt.readers.amounts import saturation_over_water
from lblrt.readers.profile import Profile
from lblrt_base.caveats import warn
from lblrt_base.errors import LblrtWarning
from lblrt_base.model import Array
from spectroscopy.molecules import whole_gas

# Mole fractions well above any that is measured in the open air below the mesopause, plumes included.
_MOST = {"H2O": 0.1, "CO2": 0.2, "O3": 5e-5, "N2O": 1e-4, "CH4": 1e-2, "N2": 1.0, "O2": 0.4, "Ar": 0.02}
_MOST_OF_ANY = 1e-3
_MESOPAUSE_HPA, _HOTTEST_K = 0.01, 400.0
_MOST_HUMIDITY = 3.0  # over water
_STRATOSPHERE_HPA, _MOST_WATER_THERE = 30.0, 1e-4  # it has 3 to 8 ppmv


def warn_of_implausible(air: Atmosphere, wanted: Collection[str] | None, profile: Profile, rows: Array) -> None:
    """``rows`` are those of the profile that the levels come from."""
    pressure, temperature = air.pressure_hpa, air.temperature_k
    if air.gravity_m_s2 or air.molar_mass_g_mol or not 300 < pressure[0] < 1200:
        return

    def doubt(wrong: Array, name: str, values: Array, remedy: str = "is it a fill value, or in another unit?") -> bool:
        if (wrong := wrong & (pressure > _MESOPAUSE_HPA)).any():
            level = int(wrong.argmax())
            problem = f"{name} is {values[level]:.3g} at {pressure[level]:g} hPa, which the Earth's air never has"
            warn(f"{profile.where(int(rows[level]))}: {problem}; {remedy}", LblrtWarning)
        return bool(wrong.any())

    doubt(temperature > _HOTTEST_K, "the temperature", temperature)
    for gas, fraction in air.gases.items():
        if wanted is not None and gas not in wanted:
            continue
        name = f"the mole fraction of {gas}"
        if doubt(fraction > _MOST.get(whole_gas(gas), _MOST_OF_ANY), name, fraction) or gas != "H2O":
            continue
        remedy = "a sonde cannot measure such dry air: give the options humidity_top_hpa = 100 and fill"
        if not doubt((fraction > _MOST_WATER_THERE) & (pressure < _STRATOSPHERE_HPA), name, fraction, remedy):
            is_soaked = fraction * pressure > _MOST_HUMIDITY * saturation_over_water(temperature)
            is_soaked &= rows % profile.stride == 0  # a thick layer's mean is too much for its cold top
            doubt(is_soaked & (fraction > _MOST_WATER_THERE), name, fraction)
