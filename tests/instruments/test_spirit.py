import numpy as np
import pytest

import instruments
import lblrt
from spectroscopy.constants import LOSCHMIDT


@pytest.mark.parametrize(("kind", "first", "last"), [("spirit3_2", 1960, 4000), ("spirit3_5", 740, 950)])
def test_a_black_body_comes_back_in_every_channel(kind, first, last):
    wavenumber = np.arange(first - 40, last + 40, 0.02)
    seen = instruments.load(kind, step=0.02).apply((wavenumber, lblrt.planck(wavenumber, 280)))
    np.testing.assert_allclose(seen["wavenumber"], np.arange(first, last + 1))
    np.testing.assert_allclose(seen["signal"], lblrt.planck(seen["wavenumber"].values, 280), rtol=1e-3)
    np.testing.assert_allclose(seen["noise"] / 1e4, 7e-9)  # the paper's, for each cm²


def test_the_limb_path_holds_the_papers_nitric_acid():
    scene = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("HNO3"), view=lblrt.Limb(tangent_km=10))
    with pytest.warns(lblrt.MissingPhysicsWarning, match="lblrt lines fetch --start"):
        seen = instruments.load("spirit3_5", step=0.1).observe(scene, channels=slice(880, 880), continuum=False)
    assert seen["path_amount"].item() / LOSCHMIDT == pytest.approx(1.26e-2, rel=0.03)
