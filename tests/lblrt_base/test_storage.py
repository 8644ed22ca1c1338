"""Atomic writing, netCDF, TOML and provenance."""

import gzip
import json
import os
import random
import stat
import sys
import tomllib
from contextlib import nullcontext, suppress

import h5netcdf
import numpy as np
import pytest
import xarray as xr

from lblrt_base.errors import InputError, LimitError
from lblrt_base.files import atomic_path, check_writable, read_bytes
from lblrt_base.inputs import inputs_protected
from lblrt_base.model import InputPath, Model, Vector
from lblrt_base.netcdf import read_netcdf, write_netcdf
from lblrt_base.provenance import stamp
from lblrt_base.toml import load_model, read_toml


class Part(Model):
    values: Vector
    angle_deg: float | list[float] = 0


class Run(Model):
    file: InputPath
    part: Part


RUN = 'file = "é.csv"\n[part]\nvalues = [1, 2]\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_run_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "run.toml").write_bytes(RUN.replace("\n", newline).encode(encoding))
    assert load_model(Run, tmp_path / "run.toml") == Run(file=tmp_path / "é.csv", part=Part(values=[1, 2]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RUN.replace("values", "valeus"), "run.toml: part: unknown key 'valeus'; did you mean 'values'"),
        (RUN.replace("2]", "nan]"), "part.values: value 2 is not a finite number"),
        (RUN + 'angle_deg = "x"', "part.angle_deg: should be a valid number"),
        (RUN + "angle_deg = 1,5", "line 4.*decimal point"),
        ('file = "C:\\Users\\x.csv"', "Windows path"),
        ("file = “x”", "straight quotes"),
        ("", "file: is missing"),
        ("a = " + "[" * 5000, "run.toml"),
    ],
    ids=lambda text: text[:20],
)
def test_pitfall_run_file_errors_name_file_and_key(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_model(Run, tmp_path / "run.toml")


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a.#" ', "''", r'"\""'])
def test_a_key_of_countless_dotted_parts_is_refused_before_it_is_parsed(tmp_path, monkeypatch, form, part):
    monkeypatch.delattr(tomllib, "loads")
    (tmp_path / "run.toml").write_text('title = """it\'s "#\n"""""\n' + form.format(".".join([part] * 200_000)))
    with pytest.raises(LimitError, match=r"run\.toml, line 3: a key has over 16 dotted parts"):
        read_toml(tmp_path / "run.toml")


def test_fuzz_only_real_keys_count_as_dotted(tmp_path):
    def depth(value):
        return 1 + max(map(depth, value.values()), default=0) if isinstance(value, dict) else 0

    chance, dotted, outcomes = random.Random(24), ".".join("a" * 20), set()
    pieces = [dotted, '"', "'", '"""', "'''", "#", "\\", "\n", " ", f"\n{dotted} = 1\n"]
    for _ in range(1500):
        quote = chance.choice(['"', "'", '"""', "'''"])
        before, after = ("".join(chance.choices(pieces, k=chance.randrange(4))) for _ in range(2))
        text = f"x = {quote}{before}{quote}{after}"
        with suppress(tomllib.TOMLDecodeError):
            expected = tomllib.loads(text)
            (tmp_path / "run.toml").write_text(text)
            outcomes.add(is_deep := depth(expected) > 16)
            with pytest.raises(LimitError) if is_deep else nullcontext():
                assert read_toml(tmp_path / "run.toml") == expected
    assert outcomes == {True, False}


@pytest.mark.skipif(sys.platform == "win32", reason="uses links and modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_an_atomic_write_keeps_a_link_and_the_mode(tmp_path, mode):
    real, link = tmp_path / "store" / "real", tmp_path / "link.png"
    real.parent.mkdir()
    real.touch()
    real.chmod(mode)
    link.symlink_to("store/real")
    with atomic_path(link) as scratch:
        scratch.write_text("new")
        assert (scratch.suffix, scratch.stat().st_mode & 0o077) == (".png", 0)
    assert (link.is_symlink(), real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (True, "new", mode)
    real.unlink()
    with atomic_path(link) as scratch:
        scratch.write_text("anew")
    assert (link.is_symlink(), real.read_text()) == (True, "anew")


@pytest.mark.skipif(sys.platform == "win32", reason="uses a named pipe")
def test_an_atomic_write_does_not_replace_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"), atomic_path(tmp_path / "pipe"):
        pass


def test_an_input_stays_though_its_reader_ignored_the_refusal(tmp_path):
    (tmp_path / "mine").write_text("old")
    with inputs_protected(tmp_path / "mine"):
        with suppress(InputError):
            read_bytes(tmp_path / "mine")
        with pytest.raises(InputError, match="is an input"), atomic_path(tmp_path / "mine") as scratch:
            scratch.write_text("new")
    assert [read_bytes(path) for path in tmp_path.iterdir()] == [b"old"]


def test_netcdf_is_not_written_under_a_tables_name(tmp_path):
    with pytest.raises(InputError, match=r"named as a table.*\.nc"):
        write_netcdf(xr.Dataset(), tmp_path / "out.csv")


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_unwritable_outputs_are_refused_beforehand(tmp_path):
    (tmp_path / "file").touch()
    for paths, message in [
        ([tmp_path], "is a folder"),
        ([tmp_path / "file" / "out.nc"], "cannot be written"),
        ([tmp_path / "a", None, tmp_path / "a"], "two outputs"),
    ]:
        with pytest.raises(InputError, match=message):
            check_writable(*paths)


def test_provenance_survives_netcdf(tmp_path):
    result = xr.Dataset({"x": ("gas", [1.0])}, {"gas": ["CO"]}, stamp(part=Part(values=[1]), note="é", cutoff=None))
    write_netcdf(result, tmp_path / "out.nc")
    (tmp_path / "out.nc.gz").write_bytes(gzip.compress((tmp_path / "out.nc").read_bytes()))
    for name in ("out.nc", "out.nc.gz"):
        xr.testing.assert_identical(read_netcdf(tmp_path / name), result)
    assert json.loads(result.attrs["part"]) == {"values": [1], "angle_deg": 0}


def test_a_newer_result_is_refused(tmp_path):
    write_netcdf(xr.Dataset(attrs=stamp() | {"format_version": 99}), tmp_path / "out.nc")
    with pytest.raises(InputError, match=r"format version 99.*upgrade"):
        read_netcdf(tmp_path / "out.nc")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_cut_netcdf_is_refused(tmp_path, engine):
    xr.Dataset({"x": ("i", np.arange(1000.0))}).to_netcdf(tmp_path / "whole.nc", engine=engine)
    (tmp_path / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:3000])
    assert read_netcdf(tmp_path / "whole.nc")["x"][-1] == 999
    with pytest.raises(InputError, match="cannot be read as netCDF"):
        read_netcdf(tmp_path / "cut.nc")


@pytest.mark.parametrize("name", ["x", "i"])
def test_a_small_netcdf_that_declares_a_huge_array_is_refused(tmp_path, name):
    with h5netcdf.File(tmp_path / "huge.nc", "w") as file:
        file.dimensions = {"i": 10**11}
        file.create_variable(name, ("i",), float, chunks=(1000,))
    with pytest.raises(LimitError, match="800,000,000,000"):
        read_netcdf(tmp_path / "huge.nc")
