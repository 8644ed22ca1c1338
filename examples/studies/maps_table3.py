# python maps_table3.py [-o FOLDER] [--lines FOLDER] [--quick]
"""The error budget of MAPS's 266 torr channel at 55 ppbv, beside table 3 of Reichle et al.

The truth is changed, and retrieved with the nominal regressions. The first run trains those, and keeps them on disk.
"""

import numpy as np
from _common import arguments, line_data

import lblrt
import retrieval
from lblrt import Scene, Sun, Surface
from lblrt_base.figures import new_figure, save, with_notes
from retrieval import Study, Vary
from retrieval.maps import model_atmospheres

PAPER = {"noise": 12, "bias shift": 6, "Lorentz for Voigt": 0.5, "layering": 0.5, "water": 8, "ozone": 2}
PAPER |= {"mixing layer": 8, "N2O": 0.3, "regression": 4, "Sun and emissivity": 4, "temperature": 8}  # per cent

args = arguments(__doc__)
lines, gases = line_data(args)
some = slice(None, None, 30 if args.quick else 1)
models = [air.only(*gases).with_gas("CO", 55e-9) for air in model_atmospheres()]
air = models[4].at(np.union1d(models[4].altitude_km, [1.001, 3.001]))  # model E, with sharp tops for mixing layers
sea = Scene(atmosphere=air, surface=Surface(temperature_k=295, emissivity=0.98), sun=Sun(zenith_deg=75))

analysis_km = [0, *map(air.altitude_at, (850, 700, 500, 400, 300, 250, 200, 150, 100, 50, 10)), 70]
others = [
    sea.replace(atmosphere=model, surface=Surface(temperature_k=model.temperature_k[0] + warmer, emissivity=0.98))
    for model in models[1:-1]
    for warmer in (0, 5, 10)
]
lit = [
    sea.replace(surface=sea.surface.replace(emissivity=emissivity), sun=Sun(zenith_deg=zenith))
    for emissivity in (0.98, 0.92, 0.88)
    for zenith in (15, 45, 70, 120)
]
vary = [
    Vary("measurements.DV", add=-0.05, name="bias shift"),  # volts, as seen in the last view of space
    Vary("physics.line_shape", set="lorentz", name="Lorentz for Voigt"),
    Vary("scene.layering", set=[analysis_km], name="layering"),
    Vary("scene.atmosphere.gases.H2O", multiply=[25 / 77, 90 / 77], name="water"),  # the models have 77% at the ground
    Vary("scene.atmosphere.gases.O3", multiply=[0.8, 1.2], name="ozone"),
    Vary("scene.atmosphere.gases.CO", multiply=[0.5, 2], between_km=(0, 1), name="mixing layer"),
    Vary("scene.atmosphere.gases.CO", multiply=[0.5, 2][some], between_km=(0, 3), name="deeper"),
    Vary("scene.atmosphere.gases.N2O", multiply=305 / 280, name="N2O"),
    Vary("scene", set=others[some], known=True, name="regression"),
    Vary("scene", set=lit[some], known=True, name="Sun and emissivity"),
    Vary("scene.atmosphere.temperature_k", add=[-2, 2], name="temperature"),
]
study = Study(
    scene=sea,
    retriever=retrieval.load("maps", instrument={"step": 0.04} if args.quick else {}),
    physics=lblrt.Physics(lines=lines),
    vary=[one for one in vary if {"ozone": "O3", "N2O": "N2O"}.get(one.name, "CO") in gases],
    noise=True,
    samples=2 if args.quick else 60,
)
result = study.run(workers=1)
study.table(result).to_csv(args.output / "maps_table3.csv", index=False)

high = result.sel(channel="DV")
causes = [cause for cause in PAPER if cause in high["cause"]]
ours = (100 * high["co_ppbv_budget"] / high["co_ppbv_nominal"]).sel(cause=causes).values
paper = np.array([PAPER[cause] for cause in causes])
print(f"55 ppbv is retrieved as {high['co_ppbv_nominal']:.2f}. Errors in per cent:")
print(f"{'':20}{'paper':>6}{'rms':>7}   least to most")
for cause, theirs, own in zip(causes, paper, ours, strict=True):
    changes = high["co_ppbv_percent"].sel(parameter=cause)
    print(f"{cause:20}{theirs:6g}{own:7.2f}  {changes.min():+6.2f} to {changes.max():+.2f}")
print(f"{'in quadrature':20}{np.linalg.norm(paper):6.1f}{np.linalg.norm(ours):7.2f}")
deeper = high["co_ppbv_percent"].sel(parameter="deeper")
print(f"A mixing layer up to 3 km instead gives {deeper.min():+.1f} to {deeper.max():+.1f}.")

figure, axes = new_figure(size=(7, 4.2), title="MAPS at 55 ppbv: the errors of the 266 torr channel")
rows = np.arange(len(causes))
axes.bar_label(axes.barh(rows - 0.2, ours, 0.4, label="lblrt (rms)"), fmt=" %.1f", fontsize=8)
axes.bar_label(axes.barh(rows + 0.2, paper, 0.4, label="table 3"), fmt=" %g", fontsize=8)
axes.set(yticks=rows, yticklabels=causes, xlabel="error in CO (%)", ylim=(len(rows) - 0.4, -0.6))
axes.legend()
save(with_notes(figure, {}, simulated=True), args.output / "maps_table3.png")
