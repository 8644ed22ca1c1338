"""Loading instruments, and what all of them have in common."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import instruments
import lblrt
from lblrt.atmosphere.standard import STANDARD_NAMES

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "instruments"
# A few channels of each, through every band, keep the test below quick.
SHIPPED = {
    "maps": None,
    "micromaps": None,
    "mopitt": ["5D", "7A", "2D"],
    "img": [100, 30_000, 45_000],
    "iasi": [1200, 4000, 6100],
    "ftir": None,
    "dgc": None,
}


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")
@pytest.mark.parametrize("kind", SHIPPED)
def test_pitfall_every_atmosphere_with_every_instrument(kind):
    instrument = instruments.load(kind, channels=SHIPPED[kind])
    view = lblrt.Upward(zenith_deg=60, at_sun=True) if kind == "ftir" else lblrt.Nadir()
    lit = {"surface": lblrt.Surface(emissivity=0.95), "sun": lblrt.Sun(zenith_deg=50), "view": view, "layering": 20}
    for name in STANDARD_NAMES:
        result = instrument.observe(lblrt.Scene(atmosphere=name, **lit))
        assert np.isfinite(result["signal"]).all() and result["signal"].max() > 0
        assert (result["noise"] > 0).all()


@pytest.mark.parametrize("source", [*SHIPPED, *sorted(EXAMPLES.glob("*.toml"))], ids=lambda one: Path(one).stem)
def test_instruments_round_trip(source):
    instrument = instruments.load(source)
    assert instruments.load(json.loads(instrument.model_dump_json())) == instrument
    assert type(instrument).model_validate(instrument.model_dump()) == instrument
    assert pickle.loads(pickle.dumps(instrument)) == instrument
    assert "kind" in instrument.model_json_schema()["properties"]


def test_a_file_starts_from_a_preset(tmp_path):
    (tmp_path / "curve.txt").write_text("wavenumber response\n2140 0\n2166 0.8\n2192 0\n")
    (tmp_path / "mine.toml").write_text(
        'kind = "MOPITT"\nfilters.thermal.curve = "curve.txt"\nfilters.solar_co.shift = 1\n'
        "modulators.LMC3.pressure_hpa = 700\nsignals.8A = false\nsignals.5A.noise.relative = 0.01\n"
    )
    mine, mopitt = instruments.load(tmp_path / "mine.toml", name="mine"), instruments.load("mopitt")
    assert mine.filters["thermal"].transmittance(np.array([2153])) == pytest.approx(0.4)
    assert mine.filters["solar_co"].span == (4266, 4306)
    assert mine.modulators == mopitt.modulators | {"LMC3": mopitt.modulators["LMC3"].replace(pressure_hpa=700)}
    assert mine.noise_of(np.array([3.9e-3]), np.array(["5A"])) == pytest.approx(3.9e-5 * np.sqrt(2))
    assert mine.name == "mine" and "8A" not in mine.signals
    assert instruments.load(mine.model_dump()) == mine
    assert instruments.load({"file": tmp_path / "mine.toml", "name": "mine"}) == mine


def test_an_installed_package_adds_an_instrument(tmp_path, monkeypatch):
    (tmp_path / "window_radiometer.py").write_text(
        "import instruments\nclass Mine(instruments.Radiometer):\n"
        "    filters: dict[str, instruments.Filter] = {'w': instruments.Filter(start=900, stop=950)}\n"
    )
    (record := tmp_path / "mine-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[lblrt.instruments]\nmine = window_radiometer:Mine\nlost = nowhere:X\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "mine" in instruments.available()
    assert instruments.load("mine", filters={"w": {"shift": 2}}).filters["w"].span == (902, 952)
    with pytest.raises(lblrt.InputError, match="cannot be imported"):
        instruments.load("lost")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name = "x"', "which instrument"),
        ('kind = "mopit"', "did you mean 'mopitt'"),
        ('kind = "mopitt"\nfilter = 1', "did you mean 'filters'"),
        ('kind = "mopitt"\nsignals.5A.modulator = "LMC9"', "signals.5A: unknown modulator 'LMC9'"),
        ('kind = "mopitt"\nmodulators.PMC1.pressure_hpa = [100, 50]', "modulators.PMC1: give two ascending"),
        ('kind = "mopitt"\nmodulators.PMC1.temperature_k = 25', "°C"),
        ('kind = "mopitt"\nmodulators.PMC1.gas = "C0"', "did you mean 'CO'"),
        ('kind = "mopitt"\nfilters.thermal.curve = {wavenumber = [2100, 2200], values = [80, 90]}', "per cent"),
        ('kind = "radiometer"\nfilters.a = {start = 2200, stop = 2100}', "swap"),
        ('kind = "radiometer"\nfilters.a.start = 2200', "either start and stop"),
        ('kind = "img"\napodisation = "haming"', "did you mean 'hamming'"),
        ('kind = "img"\nspacing = 1e-9\nwindows = [2000, 2100]', "past the limit"),
        ('kind = "img"\nreach = 0.1', "raise reach"),
        ('kind = "ftir"\nfield_of_view_mrad = 50', "raise reach"),
        ('kind = "img"\nwindows = [4.6, 4.7]', "in cm-1"),
        ('kind = "spectrometer"\nwindows = [2000, 2100]', "slit: is missing"),
        ('kind = "dgc"\ninterferometer = "ftir"', "no window"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(lblrt.InputError, match=f"(?s)bad.toml: .*{message}"):
        instruments.load(tmp_path / "bad.toml")
