"""The arguments and the line data that the MAPS, MicroMAPS and MOPITT studies share."""

import argparse
from pathlib import Path

import spectroscopy

GASES = ("H2O", "CO2", "O3", "N2O", "CO")
START, STOP = 2000, 2330  # cm-1: all their filters, and the reach of the lines outside


def arguments(description: str | None, **numbers: tuple[float, str]) -> argparse.Namespace:
    """``numbers`` are more options, each with its default and its help."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path(), help="folder for the figure and the table")
    parser.add_argument("--lines", type=Path, action="append", default=[], help="folder of .par files")
    parser.add_argument("--quick", action="store_true", help="coarser and sooner")
    for name, (default, text) in numbers.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=float, default=default, help=text)
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    return args


def line_data(args: argparse.Namespace) -> tuple[spectroscopy.LineList, list[str]]:
    """The lines at 4.7 µm in these folders, or else in your catalogue and the bundle, and the gases that have some."""
    files = [file for folder in args.lines for file in sorted(folder.rglob("*.par*"))]
    if args.lines and not files:
        raise SystemExit(f"{args.lines[0]}: holds no .par files; check the folder")
    lines = spectroscopy.read_lines(files) if files else spectroscopy.default_lines(START, STOP, GASES)
    lines = lines.select(START, STOP, GASES)
    if lacking := " ".join(gas for gas in GASES if gas not in lines.gases):
        print(f"LEFT OUT, for want of lines: {lacking}. Give --lines FOLDER, or get them:")
        print(f"lblrt lines fetch --start {START} --stop {STOP}\n")
    if "CO" not in lines.gases or "H2O" not in lines.gases:
        raise SystemExit("this study cannot do without CO and H2O")
    if args.quick:
        print("--quick keeps only H2O and CO, on a coarse grid. It tries the script; do not quote its numbers.\n")
        lines = lines.select(gases=["H2O", "CO"])
    return lines, [gas for gas in GASES if gas in lines.gases]
