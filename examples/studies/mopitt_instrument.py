# python mopitt_instrument.py [-o FOLDER] [--lines FOLDER] [--quick]
"""What an unnoticed shift of MOPITT's filter, or a change of its cell pressures, does to its signals and its CO.

Section 6.1 of Wang et al. expects that these may be a major part of the systematic error, and gives no numbers.
"""

from _common import arguments, line_data

import lblrt
import retrieval
from lblrt_base.figures import new_figure, save, with_notes
from retrieval import Study, Vary

args = arguments(__doc__)
lines, gases = line_data(args)
air = lblrt.standard_atmosphere("us_standard").only(*gases)
scene = lblrt.Scene(atmosphere=air, surface={"emissivity": 0.98}, layering=12 if args.quick else 100)
count = 2 if args.quick else 21
shift = Vary("instrument.filters.thermal.shift", add={"start": -0.5, "stop": 0.5, "count": count}, name="shift")
cells = Vary(
    "instrument.modulators.*.pressure_hpa", multiply={"start": 0.99, "stop": 1.01, "count": count}, name="cells"
)

mopitt = {"kind": "mopitt", "step": 0.005 if args.quick else None}
retriever = retrieval.load("mopitt", instrument=mopitt, scene=scene, vertical="five_layers", signals="operational")
instrument = retriever.instrument.replace(channels=retriever.channels)
forward = Study(scene=scene, instrument=instrument, physics=lblrt.Physics(lines=lines), vary=[shift, cells])
signals = forward.run(workers=1)
found = forward.replace(instrument=None, retriever=retriever).run(workers=1)

figure, panels = new_figure(2, 2, size=(8.5, 5.8), sharex="col", title="MOPITT with an unnoticed change")
labels = {"shift": "shift of the filter (cm⁻¹)", "cells": "factor on the cell pressures"}
for (upper, lower), (parameter, label) in zip(panels.T, labels.items(), strict=True):
    seen, retrieved = signals.sel(parameter=parameter), found.sel(parameter=parameter)
    curves = {str(name): seen["signal_percent"].sel(channel=name) for name in seen["channel"].values}
    layers = {f"from {layer['CO_pressure_hpa']:.0f} hPa": layer for layer in retrieved["CO_percent"].T[::2]}
    for axes, group in ((upper, curves), (lower, {"column": retrieved["CO_column_percent"]} | layers)):
        for name, change in group.items():
            axes.plot(retrieved["value"], change, label=name)
            first, last = retrieved["setting"].values[[0, -1]]
            print(f"{parameter} {first} and {last}: {name:14}{change[0]:+7.2f}% {change[-1]:+7.2f}%".replace("×", "x"))
    upper.set(ylabel="change of signal (%)")
    lower.set(ylabel="change of retrieved CO (%)", xlabel=label)
for axes in panels[:, 1]:
    axes.legend(fontsize=8)
save(with_notes(figure, {}, simulated=True), args.output / "mopitt_instrument.png")
