"""The check that no private name crosses a package."""

import pytest

from tools.private_names import crossings

LOWER = """
_LIMIT = 1

class Box:
    def __init__(self):
        self._size = _LIMIT

    def _open(self):
        return self._size
"""


def found_in(folder, upper):
    for package, source in {"lower": LOWER, "upper": upper}.items():
        (folder / package).mkdir()
        (folder / package / "__init__.py").write_text(source)
    return list(crossings(folder, ["lower", "upper"]))


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("from lower import _LIMIT", "_LIMIT"),
        ("import lower._hidden", "_hidden"),
        ("import lower; lower._LIMIT", "_LIMIT"),
        ("box._open()", "_open"),
        ("getattr(box, '_size')", "_size"),
        ("_open = box._open", "_open"),
        ("class Crate(lower.Box):\n    def _open(self): ...\nimport lower", "_open"),
        ("class Tin(Crate):\n    def _open(self): ...\nclass Crate(Box): ...\nfrom lower import Box", "_open"),
    ],
)
def test_a_private_name_of_another_package_is_found(tmp_path, source, name):
    assert found_in(tmp_path, source) == [f"upper/__init__.py:1: {name} is private to lower"]


@pytest.mark.parametrize(
    "source", ["from lower import Box; Box.__name__", "row._replace()", "class Own:\n    _size = 1\nown._size"]
)
def test_public_and_own_names_pass(tmp_path, source):
    assert found_in(tmp_path, source) == []
