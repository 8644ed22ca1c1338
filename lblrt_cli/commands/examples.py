"""``lblrt examples``: copy the example run files and scripts out of the package."""

from pathlib import Path
from typing import Annotated

import typer

from lblrt_base.errors import InputError, MissingDataError


def register(app: typer.Typer) -> None:
    app.command()(examples)


def examples(
    folder: Annotated[Path, typer.Argument(help="Where to put them; made if it is missing.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files there that differ from the examples.")] = False,
) -> None:
    """Copy the example run files and scripts to a folder."""
    from lblrt_base.files import atomic_path

    source = examples_folder()
    contents = {folder / path.relative_to(source): path.read_bytes() for path in _example_files(source)}
    needed = {path: content for path, content in contents.items() if not path.is_file() or path.read_bytes() != content}
    changed = [str(path.relative_to(folder)) for path in needed if path.exists()]
    if changed and not force:
        raise InputError(
            f"{folder}: has its own {', '.join(changed)}; nothing was copied. Choose another folder, or add --force"
        )
    for path, content in needed.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)
    typer.echo(f"{len(contents)} examples are in {folder}. The first line of each run file gives its command.")


def examples_folder() -> Path:
    """In the package when it came from a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "examples", package.parent / "examples"):
        if any(folder.glob("*.toml")):
            return folder
    raise MissingDataError("this installation of lblrt has no examples; install it again")


def _example_files(source: Path) -> list[Path]:
    """Not the caches and results that running them in a checkout leaves."""
    return sorted(
        path for path in source.rglob("[!.]*") if path.is_file() and path.suffix not in (".pyc", ".nc", ".png")
    )
