"""``lblrt schema``: the JSON schema of run files, for editors and validators."""

import json
from pathlib import Path
from typing import Annotated

import typer

from lblrt_base.errors import InputError, unknown_name
from lblrt_cli.commands import command_modules


def register(app: typer.Typer) -> None:
    app.command()(schema)


def schema(
    command: Annotated[str, typer.Argument(help="The command whose run file is meant.")] = "simulate",
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A file, in place of standard output.")] = None,
) -> None:
    """Print the JSON schema of a command's run files."""
    from lblrt_base.files import atomic_path, refuse_table_name

    schemas = {
        module.__name__.rpartition(".")[2].replace("_", "-"): module.run_file_schema
        for module in command_modules()
        if hasattr(module, "run_file_schema")
    }
    if command not in schemas:
        raise InputError(unknown_name("command with a run file", command, schemas))
    text = json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | schemas[command](), indent=2)
    if output is None:
        typer.echo(text)
        return
    refuse_table_name(output, "JSON", ".json")
    with atomic_path(output) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
