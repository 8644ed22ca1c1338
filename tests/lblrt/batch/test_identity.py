"""Work that is kept on disk is used again only with the data that it was made from."""

import gzip
import os
import types
import warnings

import numpy as np
import pytest
from engine_cases import NO_LINES, Grey
from fast_cases import narrow_mopitt

import instruments
import lblrt
import retrieval
import spectroscopy
from lblrt.batch.identity import digest
from retrieval.maps import training
from spectroscopy.bundle import DATA

CELL = lblrt.gas_cell(length_cm=1, pressure_hpa=1000, temperature_k=296, gases={"CO": 1e-3, "H2O": 0.01})
GRID = lblrt.Grid(2172.7, 2172.8, 0.01)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path / "home"))
    (tmp_path / "home").mkdir()
    return tmp_path / "home"


def rewrite(path, text):
    """With the same time, as a copy that keeps times would have."""
    path.write_text(text)
    os.utime(path, (1e9, 1e9))


def write_co(path, factor):
    records = gzip.decompress((DATA / "lines/CO_2000_2300.par.gz").read_bytes()).decode().splitlines()
    rewrite(path, "".join(f"{one[:15]}{factor * float(one[15:25]):10.3E}{one[25:]}\n" for one in records))
    return path


def write_continuum(path, strength):
    rows = [f"{wavenumber},{strength},1e-28,4" for wavenumber in range(1900, 2400, 10)]
    rewrite(path, "\n".join(["wavenumbers,self_absco_ref,for_absco_ref,self_texp", *rows]))
    return path


def peak(_):
    return lblrt.optical_depth(CELL, GRID).values.max()


def stop_halfway(done, total):
    if 2 * done >= total:
        raise KeyboardInterrupt


def import_stronger_lines(folder, _):
    spectroscopy.import_lines(write_co(folder / "CO.par", 2))


def add_a_continuum(_, home):
    write_continuum(home / "absco-ref_wv-mt-ckd.nc", 1e-22)


@pytest.mark.parametrize("change", [import_stronger_lines, add_a_continuum])
def test_a_batch_does_not_resume_across_a_change_of_data(change, tmp_path, home):
    spectroscopy.import_lines(write_co(tmp_path / "CO.par", 1))
    before = peak(0)
    with pytest.raises(KeyboardInterrupt):
        lblrt.run_batch(peak, 4, tmp_path / "out.nc", workers=1, progress=stop_halfway)
    change(tmp_path, home)
    with pytest.warns(lblrt.LblrtWarning, match="line data"):
        result = lblrt.run_batch(peak, 4, tmp_path / "out.nc", workers=1)
    with result:
        assert result["result"].values.tolist() == [peak(0)] * 4 != [before] * 4


def test_it_does_resume_after_the_same_lines_are_imported_again(tmp_path):
    spectroscopy.import_lines(write_co(tmp_path / "CO.par", 1))
    with pytest.raises(KeyboardInterrupt):
        lblrt.run_batch(peak, 4, tmp_path / "out.nc", workers=1, progress=stop_halfway)
    spectroscopy.import_lines(write_co(tmp_path / "renamed.par", 1))
    counts = []
    lblrt.run_batch(peak, 4, tmp_path / "out.nc", workers=1, progress=lambda done, _: counts.append(done)).close()
    assert counts == [2, 3, 4]


def test_a_change_of_data_while_a_batch_runs_stops_it(tmp_path):
    def change_halfway(done, _):
        if done == 2:
            import_stronger_lines(tmp_path, None)

    with pytest.raises(lblrt.LblrtError, match="changed while the batch ran"):
        lblrt.run_batch(peak, 4, workers=1, progress=change_halfway)


@pytest.mark.parametrize(
    "named", [lambda folder: folder / "CO.par", lambda folder: folder, str], ids=["file", "folder", "text"]
)
def test_files_and_folders_count_by_their_content(named, tmp_path):
    digests = []
    for factor in (1, 2, 1):
        write_co(tmp_path / "CO.par", factor)
        digests.append(digest([{"lines": named(tmp_path)}]))
    assert digests[0] == digests[2] != digests[1]


def test_a_study_does_not_resume_across_a_change_of_data(tmp_path):
    vary = [retrieval.Vary("scene.surface.temperature_k", set=[400, 500, 600, 700])]
    study = retrieval.Study(scene=lblrt.Scene(atmosphere=CELL), grid=GRID, vary=vary)
    spectroscopy.import_lines(write_co(tmp_path / "CO.par", 1))
    with pytest.raises(KeyboardInterrupt):
        study.run(tmp_path / "out.nc", workers=1, progress=stop_halfway)
    import_stronger_lines(tmp_path, None)
    with pytest.warns(lblrt.LblrtWarning, match="line data"):
        resumed = study.run(tmp_path / "out.nc", workers=1)
    np.testing.assert_array_equal(resumed["radiance"], study.run(workers=1)["radiance"])


def write_table(path, when_hot):
    """Only its spectrum at 340 K changes, which no standard atmosphere shows."""
    spectra = {200: 1e-24, 330: 1e-24, 340: when_hot}
    rows = [f"{wavenumber},{kelvin},{value}" for kelvin, value in spectra.items() for wavenumber in (2000, 2300)]
    rewrite(path, "\n".join(["wavenumber,temperature_k,N2O", *rows]))
    return path


def test_a_fast_model_knows_its_files_by_their_content(tmp_path, home):
    def trained():
        with warnings.catch_warnings(action="ignore"):  # so few scenes miss the tolerance
            return narrow_mopitt().fast_model(channels="5A", scenes=12, nodes=16, continuum=[tmp_path / "own.csv"])

    write_table(tmp_path / "own.csv", 1e-24)
    first = trained()
    write_table(tmp_path / "own.csv", 9e-24)
    with pytest.raises(lblrt.InputError, match="continuum have changed"):
        first.observe(lblrt.Scene(atmosphere="us_standard"), continuum=[tmp_path / "own.csv"])
    assert trained().fingerprint != first.fingerprint
    assert len(list((home / "fast").iterdir())) == 2


def test_maps_sets_are_named_for_the_content_of_their_data(tmp_path):
    maps, keys = instruments.load("maps"), []
    probe = lblrt.simulate(lblrt.Scene(atmosphere=CELL), GRID)
    for when_hot, factor in ((1e-24, 1), (9e-24, 1), (1e-24, 2), (1e-24, 1)):
        spectroscopy.import_lines(write_co(tmp_path / "CO.par", factor))
        keys.append(training._key(maps, probe, {"continuum": [write_table(tmp_path / "own.csv", when_hot)]}))
    assert (len(set(keys)), keys[0]) == (3, keys[3])


def grey_by_class(strength):
    class Own(Grey):
        table = np.array([strength])
        per_molecule = property(lambda self: self.table[0])

        def __init__(self):
            pass

    return Own()


def test_classes_of_one_name_are_told_apart_by_their_data_and_properties():
    def by_property(value):
        return type("Own", (), {"strength": property(lambda self: value)})()

    for make in (grey_by_class, by_property):
        assert digest([make(1.0)]) == digest([make(1.0)]) != digest([make(2.0)])


def test_a_fast_model_is_not_reused_for_another_absorber_of_the_same_name(home):
    settings = types.ModuleType("settings")  # a digest knows a module by its name alone

    class Own(Grey):
        gases = ("H2O",)

        def absorb(self, air, wavenumber, **options):
            return Grey(settings.strength * air.fractions.get("H2O", 0)).absorb(air, wavenumber)

    radiometer = instruments.Radiometer(filters={"a": {"centre": 900, "width": 1}}, step=0.01)
    scene, models = lblrt.Scene(atmosphere=lblrt.standard_atmosphere().only("H2O")), []
    for settings.strength in (1e-24, 3e-22):
        options = {"lines": NO_LINES, "continuum": [Own(0)]}
        with warnings.catch_warnings(action="ignore"):  # water has no lines here
            models.append(radiometer.fast_model(scenes=12, nodes=16, **options))
            fast, slow = (one.observe(scene, **options)["signal"] for one in (models[-1], radiometer))
        np.testing.assert_allclose(fast, slow, rtol=2e-3)
    with pytest.raises(lblrt.InputError, match="absorbers in continuum have changed"):
        models[0].observe(scene, continuum=[Grey(1e-25)])
