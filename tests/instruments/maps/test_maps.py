import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import instruments
import lblrt
from instruments.maps import Calibration, Maps, read_tape
from lblrt_base.tables import write_table

EXCERPT = Path(__file__).resolve().parents[3] / "examples" / "maps" / "tape1_excerpt.txt"
MAPS = Maps()
ONLY_CO = lblrt.standard_atmosphere("us_standard").with_gas("CO", 110e-9).only("CO")


def blackbody(kelvin):
    wavenumber = lblrt.Grid(2079, 2221, 0.002).wavenumber
    return MAPS.apply((wavenumber, lblrt.planck(wavenumber, kelvin)))["signal"].values


def test_the_gain_balances_the_two_black_bodies():
    cold, warm = blackbody(280), blackbody(320)
    assert warm[1:] == pytest.approx(cold[1:], abs=1e-7)
    assert cold[0] == pytest.approx(0.4685 * quad(lblrt.planck, 2080, 2220, args=(280,))[0], rel=1e-5)
    assert [MAPS.transmittances(name)["gain"] for name in ("DV", "DVP")] == pytest.approx([1.133, 1.035], abs=0.004)


def test_it_warns_that_ozone_has_no_lines():
    with pytest.warns(lblrt.MissingPhysicsWarning, match="O3 .* lblrt lines fetch --start"):
        MAPS.observe(lblrt.Scene(atmosphere=lblrt.standard_atmosphere("us_standard").only("CO", "O3")))


def test_signal_functions_add_up_to_the_signal_and_the_thin_cell_peaks_higher():
    scene = lblrt.Scene(atmosphere=ONLY_CO)
    found = MAPS.signal_functions(scene)
    peaks = found["top_km"][found["signal_function"].argmax("layer")].values
    assert peaks == pytest.approx([6.5, 9.5], abs=0.6)
    assert found["weighted_temperature"].values == pytest.approx([249, 241], abs=1)
    edges = np.log(ONLY_CO.at(np.append(0, found["top_km"])).pressure_hpa)
    absorbed = MAPS.observe(scene, continuum=False)["signal"].values - blackbody(288.2)
    assert -np.diff(edges) @ found["signal_function"].values == pytest.approx(absorbed[1:], rel=0.01)  # equation 6


def test_the_tapes_radiances_come_back_from_its_volts():
    tape = read_tape(EXCERPT)
    ours = MAPS.to_radiance(tape.drop_vars(["N", "DN", "DNP"]))
    np.testing.assert_allclose(ours["N"], tape["N"], rtol=0.003)
    for name in ("DN", "DNP"):
        np.testing.assert_allclose(ours[name], tape[name], rtol=0, atol=1e-10)


@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(300, 330), st.floats(272, 290))
def test_to_volts_inverts_to_radiance(broadband, difference, reference_k, mainframe_k):
    records = {"V": broadband, "DV": difference, "DVP": -difference, "TBB1": reference_k, "TBB2": mainframe_k}
    back = MAPS.to_volts(MAPS.to_radiance(records).drop_vars(["V", "DV", "DVP"]))
    assert {name: back[name].item() for name in records} == pytest.approx(records, abs=1e-9)


@pytest.fixture(scope="module")
def runs():
    """Like table 2, with radiances from the engine's own transfer through the cell."""
    rows = []
    for target_k, fraction in [(280.16, 0), (320.16, 0), (280.16, 0.109), (312.16, 0.025)]:
        cell = lblrt.gas_cell(length_cm=2.12, pressure_hpa=900, temperature_k=290, gases={"CO": fraction})
        scene = lblrt.Scene(atmosphere=cell, surface=lblrt.Surface(temperature_k=target_k))
        signals = MAPS.observe(scene, continuum=False)["signal"].values / 1e4
        rows += [[*signals, mainframe_k, target_k, fraction] for mainframe_k in (272.66, 276.66, 282.16, 289.16)]
    table = dict(zip(("N", "DN", "DNP", "TBB2", "target_k", "co_fraction"), np.transpose(rows), strict=True))
    volts = MAPS.to_volts(table | {"TBB1": 318.3})
    table |= {name: volts[name].values for name in ("V", "DV", "DVP", "TBB1")}
    return table | {"cell_hpa": np.where(table["co_fraction"], 900, np.nan), "cell_k": np.full(len(rows), 290.0)}


def test_blackbody_runs_give_back_appendix_1(runs, tmp_path):
    write_table(tmp_path / "runs.csv", runs)
    other = MAPS.replace(calibration={"v": {"responsivity": (1, 0), "offset": (0, 0)}})
    fitted = other.fit_calibration(tmp_path / "runs.csv")
    for channel in ("v", "dv", "dvp"):
        for name, printed in getattr(Calibration(), channel):
            assert getattr(getattr(fitted, channel), name) == pytest.approx(printed, rel=2e-3, abs=2e-4)
    assert fitted.mainframe_range_k == (272.66, 289.16)


def test_runs_that_cannot_give_the_constants_are_refused(runs):
    for chosen in (runs["TBB2"] < 277, runs["TBB2"] > 289, (runs["target_k"] < 290) & (runs["co_fraction"] == 0)):
        with pytest.raises(lblrt.InputError, match="three or more mainframe temperatures"):
            MAPS.fit_calibration({name: values[chosen] for name, values in runs.items()})
    with pytest.raises(lblrt.InputError, match=r"run 1: target_k is 7\.01, .* check its unit"):
        MAPS.fit_calibration(runs | {"target_k": runs["target_k"] - 273.15})


@pytest.mark.parametrize("kind", ["maps", "micromaps"])
def test_settings_round_trip(kind):
    instrument = instruments.load(kind, filter={"shift": 0.5})
    assert instruments.load(instrument.model_dump(mode="json")) == instrument == pickle.loads(pickle.dumps(instrument))
    assert "filter" in instrument.model_json_schema()["properties"]
