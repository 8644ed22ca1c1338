# python msx_hno3.py [-o FOLDER] [--lines FOLDER] [--cross-sections FOLDER] [--quick]
"""The HNO3 signature at 880 cm-1 on a limb path at 10 km, as SPIRIT III's channel 5 would see it.

Section 4.2 of Gallery, Ko and Zachor, "Feasibility of the Remote Detection of Fuming Nitric Acid by MSX".
"""

import argparse
import json
import warnings
from pathlib import Path

import instruments
import lblrt
import retrieval
import spectroscopy
from lblrt_base.figures import new_figure, save, with_notes

LOSCHMIDT, GRAMS, FIELD_CM2 = 2.68678e19, 63.01 / 6.02214e23, 4e5 * 13e5

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", type=Path, default=Path(), help="folder for the figure")
parser.add_argument("--lines", type=Path, action="append", default=[], help="folder of .par and HNO3*.xsc files")
parser.add_argument("--cross-sections", type=Path, action="append", default=[], help="folder of HNO3*.xsc files")
parser.add_argument("--quick", action="store_true", help="coarser and sooner")
args = parser.parse_args()
warnings.filterwarnings("ignore", "HNO3 cross sections")  # printed once, below

wanted = ["H2O", "CO2", "O3", "HNO3"]
files = [file for folder in args.lines for file in sorted(folder.rglob("*.par*"))]
lines = (spectroscopy.read_lines(files) if files else spectroscopy.default_lines(690, 1000, wanted)).select(690, 1000)
tables = [file for folder in args.lines + args.cross_sections for file in sorted(folder.rglob("HNO3*.xsc*"))]
gases = [gas for gas in wanted if gas in lines.gases or (gas == "HNO3" and tables)]
if lacking := " ".join(gas for gas in wanted if gas not in gases):
    print(f"LEFT OUT of the spectrum, for want of data: {lacking}. Give --lines FOLDER, or get them:")
    print(f"lblrt lines fetch {lacking} --start 690 --stop 1000\n")
physics = {"lines": lines, "cross_sections": () if "HNO3" in lines.gases else tables, "continuum": False}

air = lblrt.standard_atmosphere("us_standard")
scene = lblrt.Scene(atmosphere=air.only(*gases), view=lblrt.Limb(tangent_km=10), layering=20 if args.quick else 100)
spirit = instruments.load("spirit3_5", **({"windows": [850, 920]} if args.quick else {}))
seen = spirit.observe(scene, **physics)
figure, (upper, lower) = new_figure(2, size=(8, 5.5), sharex=True, title=f"Limb at 10 km: {', '.join(gases)}")
upper.plot(seen["wavenumber"], 1e3 * seen["signal"])
lower.plot(seen["wavenumber"], seen["transmittance"], label="all")

# The amount on the path needs no spectroscopy, so take it where HNO3 is clear.
nitric = scene.replace(atmosphere=air.only("HNO3"))
path = lblrt.simulate(nitric, lblrt.Grid(1050, 1051, 0.5), continuum=False)
amount = path["path_amount"].item()
rows = [("HNO3 on the path (atm-cm)", 1.26e-2, 1.26e-2, amount / LOSCHMIDT)]
grams = 1.26e-2 * LOSCHMIDT * GRAMS
rows += [("u (g/cm2)", 3.8e-5, grams, amount * GRAMS)]
if "HNO3" in gases:
    alone, more = (
        spirit.observe(nitric.replace(atmosphere=nitric.atmosphere.scaled("HNO3", factor)), **physics)["transmittance"]
        for factor in (1, 1.01)
    )
    slope = (alone - more) / 0.01
    change = amount * GRAMS * 0.1 / slope.max().item()
    rows += [
        (f"-dT/dln u, at {slope['wavenumber'][slope.values.argmax()]:g} cm-1", 0.5, 0.5, slope.max().item()),
        ("du for dT = 0.1 (g/cm2)", 7.4e-5, grams * 0.1 / 0.5, change),
        ("that in the view (tonnes)", 20, grams * 0.1 / 0.5 * FIELD_CM2 / 1e6, change * FIELD_CM2 / 1e6),
    ]
    lower.plot(alone["wavenumber"], alone, label="HNO3 alone")
    upper.plot(seen["wavenumber"], 1e3 * spirit.observe(nitric, **physics)["signal"])

print(f"{'':28}{'printed':>10}{'from its inputs':>17}{'ours':>11}")
for name, printed, afresh, ours in rows:
    print(f"{name:28}{printed:10.3g}{afresh:17.3g}{ours:11.4g}")
print("\nThe printed du is ten times what its formula gives, and the 20 tonnes are the ambient u times the field.")
print("A slope of 0.5 is out of reach: for T = exp(-ku) it is -T ln T, which is at most 0.37.")
if "HNO3" in gases:
    limit = retrieval.detection_limit(spirit, scene, "HNO3", layer_km=(10, 14), channels=slice(850, 920), **physics)
    tonnes = limit["path_amount"] * GRAMS * FIELD_CM2 / 1e6
    print(f"Against a known background, and with channel 2's noise, spectral correlation detects {tonnes:.2g} tonnes")
    print(f"in the view at 10-14 km: {limit['path_amount'] / amount:.2%} of the ambient amount, which varies far more.")
for caveat in json.loads(seen.attrs["caveats"]):
    print("Caveat:", caveat)

upper.set_ylabel("Radiance\n(mW m⁻² sr⁻¹ (cm⁻¹)⁻¹)")
lower.set(xlabel="Wavenumber (cm⁻¹)", ylabel="Transmittance")
lower.legend(frameon=False)
save(with_notes(figure, {}, simulated=True), args.output / "msx_hno3.png")
