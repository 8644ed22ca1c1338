"""One observation on the bundled lines, after the first has built the instrument's response."""

import pytest

import instruments
import lblrt

CASES = {
    "mopitt": ("mopitt", None),
    "dgc": ("dgc", None),
    "ftir": ("ftir", None),
    "img_band2": ("img", "band2"),
    "iasi": ("iasi", None),
}


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning")
@pytest.mark.parametrize("jacobians", [(), ("CO", "temperature")], ids=["signals", "jacobians"])
@pytest.mark.parametrize("case", CASES)
def test_observe(benchmark, case, jacobians):
    kind, channels = CASES[case]
    instrument = instruments.load(kind, channels=channels)
    view = lblrt.Upward(zenith_deg=70, at_sun=True) if kind == "ftir" else lblrt.Nadir()
    scene = lblrt.Scene(atmosphere="us_standard", view=view)
    result = benchmark.pedantic(instrument.observe, (scene, jacobians), rounds=3, warmup_rounds=1)
    assert result["signal"].max() > 0
