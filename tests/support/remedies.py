"""The override that a refusal or a warning shows, as a user would paste it."""

import re
import tomllib

import pytest

from lblrt_base.errors import LblrtWarning

_SHOWN = re.compile(r"(?P<python>(?:columns=|units=|\{\"file\").*?) \(in a run file: (?P<toml>.*[]}])\)")


def pasted(message):
    """As keywords, or as a table with "file". Python's form and the run file's must say the same."""
    python, toml = _SHOWN.search(str(message)).groups()
    if python.startswith("{"):
        in_python, in_toml = eval(python), tomllib.loads(f"curve = {toml}")["curve"]
    else:
        in_python, in_toml = eval(f"dict({python})"), tomllib.loads(toml.replace(" and units =", "\nunits ="))
    assert in_python == in_toml
    return in_python


def refusal_of(read, *arguments, **keywords):
    with pytest.raises(ValueError) as refusal:
        read(*arguments, **keywords)
    return pasted(refusal.value)


def warning_of(read, *arguments, **keywords):
    with pytest.warns(LblrtWarning) as caught:
        read(*arguments, **keywords)
    return pasted(caught[0].message)
