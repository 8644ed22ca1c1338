import numpy as np
import pytest
from scipy import optimize, special, stats

import instruments
import lblrt
import spectroscopy
from lblrt.atmosphere.layers import number_density
from lblrt_base.netcdf import read_netcdf, write_netcdf
from retrieval import detection_limit

pytestmark = pytest.mark.filterwarnings("ignore:.* has no lines t?here")  # one line is all that these tests want

LINE = spectroscopy.LineList(
    wavenumber=[2150.0],
    intensity=1e-19,
    gamma_air=0.07,
    gamma_self=0.07,
    lower_energy=100,
    n_air=0.75,
    delta_air=0,
    molecule=5,
    isotopologue=1,
)
PHYSICS = {"lines": LINE, "continuum": False, "subtract_pedestal": False}
CELL = lblrt.gas_cell(length_cm=1000, pressure_hpa=1013.25, temperature_k=296, gases={})
LABORATORY = lblrt.Scene(atmosphere=CELL, surface=lblrt.Surface(temperature_k=310))
NEEDED = stats.norm.ppf(0.95) + stats.norm.isf(0.01)


def radiometer(noise):
    filters = {"band": instruments.Filter(start=2140, stop=2160)}
    return instruments.Radiometer(filters=filters, signals={"band": {"noise": noise}}, step=0.01)


def spectrometer(**changes):
    fields = {"windows": [2145, 2155], "path_difference_cm": 1, "reach": 10, "noise": 2e-5, "step": 0.01}
    return instruments.Interferometer(**fields | changes)


@pytest.mark.parametrize("noise", [1e-11, 1e-6, 2e-4])
def test_one_line_follows_the_curve_of_growth(noise):
    """Ladenburg and Reiche's equivalent width, less the wings outside the filter."""
    source = lblrt.planck(2150, 310) - lblrt.planck(2150, 296)
    air = number_density(1013.25, 296) * 1000

    def width(fraction):
        depth = 1e-19 * fraction * air / (2 * np.pi * 0.07)
        return 2 * np.pi * 0.07 * depth * (special.i0e(depth) + special.i1e(depth) - 2 * 0.07 / (np.pi * 10))

    expected = optimize.brentq(lambda fraction: source * width(fraction) - NEEDED * noise, 0, 0.01, xtol=1e-22)
    limit = detection_limit(radiometer(noise), LABORATORY, "CO", **PHYSICS)
    assert limit["fraction"] == pytest.approx(expected, rel=2e-3, abs=0)
    assert limit["path_amount"] == pytest.approx(expected * air, rel=2e-3)
    thin = NEEDED * noise / (source * width(1e-15) / 1e-15)
    assert limit["thin_fraction"] == pytest.approx(thin, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("changes", "unknowns"),
    [({}, []), ({"apodisation": "hamming"}, ["surface_temperature"]), ({"spacing": 0.25}, [])],
)
def test_trials_are_detected_as_often_as_promised(changes, unknowns):
    instrument = spectrometer(**changes)
    odds = {"detection_probability": 0.9, "false_alarm_probability": 0.05}
    limit = detection_limit(instrument, LABORATORY, "CO", unknowns=unknowns, **odds, **PHYSICS)
    cell = lblrt.gas_cell(
        length_cm=1000, pressure_hpa=1013.25, temperature_k=296, gases={"CO": limit["fraction"].item()}
    )
    clear, target = (instrument.observe(LABORATORY.replace(atmosphere=one), **PHYSICS) for one in (CELL, cell))
    random, count = np.random.default_rng(1), 40_000
    noise = random.multivariate_normal(0 * clear["signal"].values, instrument.noise_covariance(clear), count)
    if unknowns:
        warmer = instrument.observe(LABORATORY.replace(surface=lblrt.Surface(temperature_k=311)), **PHYSICS)
        noise += random.normal(size=(count, 1)) * (warmer["signal"] - clear["signal"]).values
    for contrast, share in ((0, 0.05), ((target["signal"] - clear["signal"]).values, 0.9)):
        reported = (contrast + noise) @ limit["weights"].values > limit["threshold"].item()
        assert reported.mean() == pytest.approx(share, abs=0.005)


def test_a_cloud_too_faint_even_when_opaque_is_never_detected(tmp_path):
    opaque = 20 * (lblrt.planck(2150, 310) - lblrt.planck(2150, 296))
    limit = detection_limit(radiometer(opaque / 3), LABORATORY, "CO", **PHYSICS)
    write_netcdf(limit, tmp_path / "limit.nc")
    assert read_netcdf(tmp_path / "limit.nc")["fraction"] == np.inf
    assert limit["thin_fraction"] == pytest.approx(NEEDED * 20 / 3 / (1e-19 * CELL.air_column[0]), rel=0.01)
    assert 1 < limit["signal_to_noise"] < 3
    assert limit["detection_probability"] < stats.norm.cdf(3 - stats.norm.isf(0.01))


def test_a_shallow_cloud_has_the_temperature_of_its_own_air():
    air = lblrt.standard_atmosphere().only()
    scene = lblrt.Scene(atmosphere=air, surface=lblrt.Surface(temperature_k=293.2), layering=5)
    cell = lblrt.gas_cell(length_cm=1000, pressure_hpa=1012.4, temperature_k=288.17, gases={})
    outdoors = detection_limit(spectrometer(), scene, "co", layer_km=(0, 0.01), **PHYSICS)
    indoors = detection_limit(spectrometer(), scene.replace(atmosphere=cell), "CO", **PHYSICS)
    assert outdoors["fraction"] == pytest.approx(indoors["fraction"].item(), rel=5e-3)


def test_a_limb_cloud_counts_along_the_line_of_sight():
    air = lblrt.standard_atmosphere().only("CO")
    scene = lblrt.Scene(atmosphere=air, view=lblrt.Limb(tangent_km=20), layering=50, refraction=False)
    limit = detection_limit(spectrometer(noise=1e-7, step=None), scene, "CO", layer_km=(20, 22), **PHYSICS)
    along_km = np.linspace(0, np.sqrt(6393**2 - 6391**2), 200)
    ray = air.at(np.hypot(6391, along_km) - 6371)
    expected = 2e5 * np.trapezoid(number_density(ray.pressure_hpa, ray.temperature_k), along_km)
    assert limit["path_amount"] / limit["fraction"] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"detection_probability": 95}, "not per cent"),
        ({"layer_km": (0, 10)}, "not within the atmosphere"),
        ({"layer_km": (0.01, 0)}, "bottom and top"),
        ({"gas": "C0"}, "did you mean"),
        ({"instrument": radiometer(0)}, "no noise"),
        ({"instrument": "soi"}, "spectral instrument"),
        ({"unknowns": "surface_temperature"}, "more channels than unknowns"),
        ({"scene": LABORATORY.replace(view=lblrt.Nadir(zenith_deg=[0, 9]))}, "one view"),
        ({"lines": LINE.select(0, 1)}, "do not respond"),
    ],
)
def test_bad_input_is_explained(changes, message):
    with pytest.raises(lblrt.InputError, match=message):
        detection_limit(**{"instrument": radiometer(1e-6), "scene": LABORATORY, "gas": "CO"} | PHYSICS | changes)
