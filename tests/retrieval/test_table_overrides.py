"""The small tables beside the measurements take columns and units, and a refusal shows those that work."""

import shlex

import numpy as np
import pytest
from remedies import refusal_of

from instruments.maps.runs import read_runs as maps_runs
from lblrt import InputError
from lblrt_base.tables import read_table
from lblrt_cli.main import main
from retrieval.limb_image import Registration, register_image
from retrieval.limb_image.strips import nominal_at
from retrieval.micromaps import MicroMapsRetriever
from retrieval.micromaps.counts import read_runs
from retrieval.soi import Calibration
from retrieval.soi.dobson import read_dobson
from retrieval.validation import Comparison, read_profiles

SAMPLES = "time,lat,lon,PRS (Pa),CO\n2021-09-29T12:00,10,20,90000,120\n2021-09-29T12:05,10,20,70000,100\n"
POINTS = "x,y,h (m),nadir\n0,0,10000,60\n4,0,10000,60\n0,4,50000,61\n4,4,50000,61\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text)
        return path

    return save


def test_dobson_readings(saved):
    def read(dobson):
        return read_dobson(Calibration(dobson=dobson).dobson)

    path = saved("station,time,O3 (DU)\nBismarck,1981-09-29T16:24,292\n")
    assert read(refusal_of(read, path))["ozone_du"].item() == 292


def test_a_table_in_a_run_file_is_found_beside_it(tmp_path):
    settings = Calibration.model_validate({"dobson": {"file": "a.csv"}}, context={"folder": tmp_path})
    assert settings.dobson.file == tmp_path / "a.csv"


def test_calibration_runs(saved):
    def read(calibration):
        return read_runs(MicroMapsRetriever(calibration=calibration).calibration)

    path = saved("wheel (C),blackbody_k,external_cell,clear,cold,co266\n7,280,0,1,2,3\n")
    assert read(refusal_of(read, path))["chopper_k"] == pytest.approx([280.15])
    path = saved("V,DV,DVP,TBB1,TBB2,targ (C),co_fraction,cell_hpa,cell_k\n1,1,1,280,280,20,0,1000,296\n")
    assert maps_runs(refusal_of(maps_runs, path))["target_k"] == pytest.approx([293.15])
    units = {"V": "mV", "co_fraction": "%"}
    path = saved("V,DV,DVP,TBB1,TBB2,target_k,co_fraction,cell_hpa,cell_k\n50,1,1,280,280,290,0.5,1000,296\n")
    runs = maps_runs({"file": path, "units": units})
    assert (runs["V"].item(), runs["co_fraction"].item()) == pytest.approx((0.05, 0.005))


def test_registration_points(saved):
    path, pixels = saved(POINTS), np.ones((5, 5))
    assert Registration.read(path, **refusal_of(Registration.read, path)).tangent_km.max() == 50
    image = register_image(pixels, refusal_of(register_image, pixels, path))
    assert image["tangent_km"].max() == pytest.approx(50)


def test_a_nominal_profile(saved):
    path, heights = saved("tangent_km,L (mW/m2/sr)\n10,4\n20,2\n"), np.array([10.0])
    assert nominal_at(refusal_of(nominal_at, path, heights, "W/m2/sr"), heights, "W/m2/sr") == pytest.approx([4e-3])


def test_profiles_to_compare(saved):
    path = saved(SAMPLES)
    options = refusal_of(read_profiles, path, **refusal_of(read_profiles, path))
    (profile,) = read_profiles(path, **options)
    assert (profile.pressure_hpa.tolist(), profile.fraction) == ([900, 700], pytest.approx([1.2e-7, 1e-7]))
    run = Comparison().run
    assert refusal_of(run, [], refusal_of(run, [], path)) == {"file": str(path), **options}


def test_a_command_shows_its_own_flags(saved, capsys):
    def refusal(*flags):
        with pytest.raises(SystemExit):
            main(["compare", "absent.nc", "--profiles", str(saved(SAMPLES)), *flags])
        return " ".join("".join(capsys.readouterr()).split())

    flags = shlex.split(refusal("--units", "CO=ppbv").partition(", give ")[2])
    assert flags == ["--columns", "PRS (Pa)=pressure", "--units", "CO=ppbv"]
    assert "absent.nc" in refusal(*flags)  # the profiles are read first
    assert "has no '='" in refusal("--units", "ppbv")


@pytest.mark.parametrize("header", ["a [paces],b", "a_km,a_m", "x,y", "x [K],y [K]"])
def test_a_reader_without_overrides_shows_none(saved, header):
    with pytest.raises(InputError, match=" head") as refusal:
        read_table(saved(f"{header}\n1,2\n")).numbers("a", unit="km")
    assert not any(option in str(refusal.value) for option in ("columns=", "units=", "option"))
