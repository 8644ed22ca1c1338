"""Rebuild the bundled lines, continua and solar spectrum: python tools/bundle_spectroscopy.py SOURCE_FOLDER

spectroscopy/data/README.md names the source files and where they come from.
"""

import argparse
import gzip
from pathlib import Path

from lblrt_base.files import read_bytes

DATA = Path(__file__).resolve().parents[1] / "spectroscopy" / "data"
LINE_FILES = ("CO_2000_2300.par", "CO_4100_4400.par", "H2O_600_4700.par.gz")
TABLES = {"h2o_continuum.csv": "aer", "n2_continuum.csv": "aer", "solar_e490.dat": "."}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    source = parser.parse_args().source
    (DATA / "lines").mkdir(exist_ok=True)
    for name in LINE_FILES:
        # Einstein A, quantum labels and references are not used, and would double the size.
        records = [line[:25] + b" " * 10 + line[35:67] + b"\n" for line in read_bytes(source / name).splitlines()]
        (DATA / "lines" / f"{name.removesuffix('.gz')}.gz").write_bytes(gzip.compress(b"".join(records), mtime=0))
    for name, folder in TABLES.items():
        (DATA / folder).mkdir(exist_ok=True)
        (DATA / folder / name).write_bytes(read_bytes(source / name))


if __name__ == "__main__":
    main()
