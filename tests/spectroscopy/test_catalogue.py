import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

from lblrt_base.errors import InputError
from spectroscopy import default_lines, import_lines, list_catalogue, read_lines

pytestmark = pytest.mark.usefixtures("home")


def own_lines(start=100, stop=500, gas="CO"):
    """The catalogue's, in a range that has no bundled lines."""
    return default_lines(start, stop, [gas])


def test_an_absent_home_gives_the_bundled_lines_and_stays_absent(home):
    lines = default_lines(2000, 2300, ["co", "O3", "CFC-11"])
    assert (len(lines), lines.sources) == (573, ("bundled CO 2000-2300 cm-1 (HITRAN)",))
    assert default_lines(2000, 2300, ["CO", "O3", "CFC-11"]) is lines
    assert list_catalogue() == []
    assert not home.exists()


@pytest.mark.parametrize(("name", "start", "stop"), [("CO_4100_4400.par", 4100, 4400), ("H2O_600_4700.par.gz", 0, 5e3)])
def test_bundled_lines_equal_their_source(name, start, stop, shared):
    source = read_lines(shared / "data/bundle" / name)
    assert default_lines(start, stop, source.gases).fingerprint == source.fingerprint


def test_a_window_comes_back_exactly(record, write):
    path = write("a.par", [record(wavenumber) for wavenumber in np.linspace(100, 500, 9001)])
    assert len(own_lines()) == 0
    assert import_lines(path) == list_catalogue() == [("CO", 100, 500, 9001, "a.par")]
    assert own_lines(300, 304).fingerprint == read_lines(path).select(300, 304).fingerprint


def test_pitfall_importing_again_does_not_double_lines(record, write):
    path = write("a.par", [record(100), record(150, labels=""), record(150, labels=""), record(200)])
    assert import_lines(path) == import_lines(path) == list_catalogue()
    assert len(own_lines()) == 4


def test_a_newer_list_replaces_only_its_own_range_and_isotopologues(record, write):
    def line(wavenumber, **changes):
        return record(wavenumber, lower_energy=f"{round(wavenumber)}.0", **changes)

    import_lines(write("old.par", [*map(line, (100, 150, 160, 170, 170.02, 220)), line(161, isotopologue="2")]))
    import_lines(write("water.par", [line(160, molecule="1")]))
    # The line at 150 has moved a little, so that its old position lies outside the new list's range.
    import_lines(write("new.par", [line(150.001), record(169.99)]))
    assert own_lines().wavenumber.tolist() == [100, 150.001, 161, 169.99, 170, 170.02, 220]
    assert len(own_lines(gas="H2O")) == 1


def test_bundled_lines_fill_only_what_the_catalogue_lacks(record, write):
    bundled = default_lines(2000, 4400, ["CO"])
    import_lines([write("a.par", [record(2140), record(2160)]), write("b.par", [record(4200), record(4210)])])
    lines = default_lines(2000, 4400, ["CO"])
    assert len(lines) == len(bundled) + 4 - len(bundled.select(2140, 2160)) - len(bundled.select(4200, 4210))
    assert default_lines(2140, 2160, ["CO"]).sources == ("a.par",)
    assert len(default_lines(2145, 2155, ["CO"])) == 0


def test_a_minor_isotopologue_does_not_displace_the_bundled_main_one(record, write):
    before = default_lines(2140, 2160, ["CO"]).isotopologue.tolist()
    import_lines(write("13CO.par", [record(2140, isotopologue="2"), record(2160, isotopologue="2")]))
    after = default_lines(2140, 2160, ["CO"]).isotopologue.tolist()
    assert (after.count(1), after.count(2)) == (before.count(1), 2)


def test_real_lines_replace_computed_ones(record, write):
    assert "computed" in default_lines(2200, 2250, ["N2O"]).sources[0]
    import_lines(write("N2O.par", [record(2190, molecule="4"), record(2220, molecule="4"), record(2260, molecule="4")]))
    assert default_lines(2200, 2250, ["N2O"]).sources == ("N2O.par",)


def test_imports_at_the_same_time_all_arrive(record, write):
    paths = [write(f"{number}.par", [record(100, molecule=str(number))]) for number in range(1, 7)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(import_lines, paths))
    assert len(list_catalogue()) == 6


def test_an_interrupted_import_changes_nothing(record, write, home, monkeypatch):
    import_lines(write("a.par", [record(100)]))
    before = {file.name: file.read_bytes() for file in home.iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("spectroscopy.catalogue._write", interrupt)
    with pytest.raises(KeyboardInterrupt):
        import_lines(write("b.par", [record(200)]))
    assert {file.name: file.read_bytes() for file in home.iterdir()} == before


def test_pitfall_a_home_that_cannot_be_written(record, write, monkeypatch):
    path = write("a.par", [record(100)])
    monkeypatch.setenv("LBLRT_HOME", str(path / "below a file"))
    assert len(default_lines(2000, 2300, ["CO"])) == 573
    with pytest.raises(InputError, match="set LBLRT_HOME"):
        import_lines(path)


@pytest.fixture
def stored(home):
    home.mkdir()
    return shutil.copyfile(Path(__file__).parents[1] / "data/catalogue_v1.h5", home / "catalogue.h5")


def test_version_1_opens_without_writing_to_the_home(stored, home):
    lines = default_lines(2147, 2151, ["CO"])
    assert (lines.sources, lines.wavenumber[lines.intensity.argmax()]) == (("CO.par",), pytest.approx(2150.856))
    assert list(home.iterdir()) == [stored]


def test_a_newer_version_is_refused(stored, record, write):
    with h5py.File(stored, "r+") as file:
        file.attrs["format_version"] = 3
    for use in (own_lines, list_catalogue, lambda: import_lines(write("a.par", [record()]))):
        with pytest.raises(InputError, match=r"version 3.*upgrade"):
            use()


@pytest.mark.parametrize(
    "damage", [lambda data: data[:2000], lambda data: data.replace(np.float64(0.75).tobytes(), bytes(8))]
)
def test_damage_is_an_error(damage, record, write, home):
    import_lines(write("a.par", [record(100)]))
    (home / "catalogue.h5").write_bytes(damage((home / "catalogue.h5").read_bytes()))
    with pytest.raises(InputError, match="give it another name, and fetch or import"):
        own_lines()


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_the_catalogue_works_while_the_user_has_it_open(mode, record, write, home):
    import_lines(write("a.par", [record(100)]))
    with h5py.File(home / "catalogue.h5", mode):
        assert default_lines(99, 101, "CO").wavenumber.tolist() == [100]
        if sys.platform != "win32":  # which cannot replace an open file
            import_lines(write("b.par", [record(500)]))
            assert [held.start for held in list_catalogue()] == [100, 500]


def test_a_catalogue_that_the_system_refuses_is_not_called_damaged(home):
    (home / "catalogue.h5").mkdir(parents=True)
    with pytest.raises(InputError, match=r"cannot be opened .*check its permissions"):
        list_catalogue()
