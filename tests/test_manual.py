"""The manual's code runs, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.S | re.M)


def run(arguments, folder):
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/from-hapi-and-lblrtm.md"])
def test_python_runs_without_a_warning_of_ours(page, tmp_path):
    code = "\n".join(blocks(page, "python"))
    assert "lblrt." in code
    done = run(["-c", f"import lblrt, warnings; warnings.simplefilter('error', lblrt.LblrtWarning)\n{code}"], tmp_path)
    assert "nan" not in done.stdout


def test_the_tutorials_commands_run(tmp_path):
    for command in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        run(["-m", "lblrt_cli", *shlex.split(command)[1:]], tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"mine", "nadir.nc", "nadir.png", "co.nc", "co.png"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_only_the_developers_pages_need_the_source():
    for_users = [page for page in PAGES if page.stem not in ("contributing", "reproducing", "kernels")]
    ours = re.compile(r"examples/|benchmarks|pytest|LBLRT_SHARED|\"\.\[")
    assert not [(page.name, found) for page in for_users for found in ours.findall(page.read_text(encoding="utf-8"))]
