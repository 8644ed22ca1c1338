"""The script that runs the manual's code notices what is wrong with a page."""

import subprocess
import sys
from pathlib import Path

import pytest

RUNNER = Path(__file__).parents[1] / "tools" / "run_manual.py"
PAGE = """```toml
# run.toml
x = 1
```

```sh
cat run.toml
```

<!-- not run -->
```python
raise SystemExit(3)
```

```python
print("value", {code})
```

```text
value 2.00
```
"""


@pytest.mark.parametrize(("code", "status"), [("2.001", 0), ("2.5", 1), ("2, 3", 1), ("1 / 0", 1)])
def test_a_failure_or_another_output_is_noticed(code, status, tmp_path):
    (page := tmp_path / "page.md").write_text(PAGE.format(code=code))
    assert subprocess.run([sys.executable, RUNNER, page], capture_output=True).returncode == status


def test_update_rewrites_only_the_output(tmp_path):
    (page := tmp_path / "page.md").write_text(PAGE.format(code="7"))
    subprocess.run([sys.executable, RUNNER, page, "--update"], capture_output=True, check=True)
    assert page.read_text() == PAGE.format(code="7").replace("value 2.00", "value 7")
