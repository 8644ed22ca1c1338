import pytest

from lblrt_cli.main import main
from spectroscopy.bundle import DATA


@pytest.fixture
def lines(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("LBLRT_HOME", str(tmp_path / "home"))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["lines", *map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return run


def test_import_then_list(lines):
    status, listing, _ = lines("list")
    assert (status, "It is empty" in listing, "computed" in listing) == (0, True, True)
    assert lines("import", DATA / "lines/CO_2000_2300.par.gz")[1].startswith("Added 573 lines")
    assert lines("list")[1].splitlines()[2].split() == ["CO", "2000.05", "2298.45", "573", "CO_2000_2300.par.gz"]


def test_a_bad_file_gives_one_message_and_imports_nothing(lines, tmp_path):
    (tmp_path / "notes.par").write_text("not lines\n")
    status, _, message = lines("import", DATA / "lines/CO_2000_2300.par.gz", tmp_path / "notes.par")
    assert (status, message.count("\n"), "notes.par, line 1" in message) == (1, 1, True)
    assert "It is empty" in lines("list")[1]
