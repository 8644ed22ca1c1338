"""Runs the manual's code as a reader would: each page in an empty folder, with an empty catalogue.

    python -m tools.run_manual [PAGE ...] [--download [--host URL]] [--update]

A page's ``python`` and ``sh`` blocks run in order, and a ``toml`` block that starts with "# NAME.toml" is saved under
that name. A ``text`` block right after code is its output, and must match. "<!-- not run -->" before a block skips it.
Without --download the commands that fetch lines are left out, so those pages run on the bundled lines alone, and their
output is not compared. --update writes the output and the pictures into the manual.
"""

import argparse
import contextlib
import io
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(
    r"^(?P<skip><!-- not run -->\n)?```(?P<language>\w*)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
_FETCH = re.compile(r"^lblrt lines fetch[^#\n]*", re.MULTILINE)
_INSTALL = re.compile(r"^pip install.*", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
_TOLERANCE = 0.02  # processors round differently, which can move the last printed digit


def agrees(found: str, printed: str) -> bool:
    if _NUMBER.sub("", found).split() != _NUMBER.sub("", printed).split():
        return False
    ours, theirs = _NUMBER.findall(found), _NUMBER.findall(printed)
    close = (math.isclose(float(one), float(two), rel_tol=_TOLERANCE) for one, two in zip(ours, theirs, strict=False))
    return len(ours) == len(theirs) and all(close)


def _shell(code: str, options: argparse.Namespace) -> str:
    host = f" --host {options.host} " if options.host else ""
    code = _FETCH.sub(lambda match: match[0] + host if options.download else "", _INSTALL.sub("", code))
    # A file, and not a pipe, which a command in the background would hold open.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as printed:
        subprocess.run(["bash", "-ec", code], stdout=printed, check=True)
        printed.seek(0)
        return printed.read()


def _python(code: str, names: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def _run_here(page: Path, options: argparse.Namespace) -> None:
    text = page.read_text(encoding="utf-8")
    is_whole = options.download or not _FETCH.search(text)
    names: dict[str, Any] = {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        code, language = block["code"], None if block["skip"] else block["language"]
        if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        if language not in ("python", "sh"):
            return block[0]
        found = _python(code, names) if language == "python" else _shell(code, options)
        if block["output"] is None or not is_whole:
            return block[0]
        if not (options.update or agrees(found, block["output"])):
            raise SystemExit(f"{page}: this code\n{code}prints\n{found}and not\n{block['output']}")
        return block[0][: block.start("output") - block.start()] + found + "```\n"

    updated = _BLOCK.sub(run, text)
    if options.update and is_whole:
        page.write_text(updated, encoding="utf-8")
        for picture in re.findall(r"!\[.*?\]\((.*?)\)", text):
            if Path(Path(picture).name).exists():
                shutil.copy(Path(picture).name, page.parent / picture)


def _run_apart(page: Path, flags: list[str]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"LBLRT_HOME": f"{folder}/.home", "MPLBACKEND": "agg", "PATH": programs}
        command, start = [sys.executable, __file__, str(page), "--here", *flags], time.monotonic()
        done = subprocess.run(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True)
    print(f"{'FAILED' if done.returncode else 'ran':6} {time.monotonic() - start:4.0f} s  {page.name}", flush=True)
    if done.returncode or "--update" in flags:
        print(done.stderr, end="", flush=True)
    return not done.returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path)
    parser.add_argument("--download", action="store_true", help="also run the commands that fetch lines")
    parser.add_argument("--host", help="a mirror to fetch them from")
    parser.add_argument("--update", action="store_true", help="write the output and pictures into the manual")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        return _run_here(options.pages[0], options)
    flags = [f"--{name}" for name in ("download", "update") if getattr(options, name)]
    flags += ["--host", options.host] if options.host else []
    pages = [page.resolve() for page in options.pages] or sorted((ROOT / "docs").rglob("*.md"))
    with_code = [
        page for page in pages if re.search(r"^```(python|sh)", page.read_text(encoding="utf-8"), re.MULTILINE)
    ]
    sys.exit(not all([_run_apart(page, flags) for page in with_code]))  # noqa: C419 (every page runs)


if __name__ == "__main__":
    main()
