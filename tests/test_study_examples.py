"""Every script in examples/studies runs on the bundled data, at reduced size."""

import re
import runpy
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "studies"


@pytest.mark.filterwarnings("ignore::lblrt.MissingPhysicsWarning", "ignore::lblrt.ResolutionWarning")
@pytest.mark.parametrize("script", sorted(FOLDER.glob("[!_]*.py")), ids=lambda path: path.stem)
def test_it_prints_numbers_and_draws_its_figure(script, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "-o", str(tmp_path / "new")])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed) and not re.search(r"\b(nan|inf)\b", printed, re.IGNORECASE)
    assert "LEFT OUT" not in printed or "lblrt lines fetch" in printed
    assert list((tmp_path / "new").glob("*.png"))
