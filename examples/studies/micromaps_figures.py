# python micromaps_figures.py [-o FOLDER] [--lines FOLDER] [--quick]
"""Figures 6 and 9 of Hopkins et al.: MicroMAPS's signals against its own temperature, in flight and in calibration.

The paper's curves are not tabulated. It calls those of figure 9 relatively flat, and higher for a warmer blackbody.
"""

import numpy as np
from _common import arguments, line_data

import instruments
import lblrt
from lblrt_base.figures import new_figure, save, with_notes
from retrieval import Study, Vary

args = arguments(__doc__)
lines, gases = line_data(args)
wheel_k, source_k = np.linspace(250, 300, 2 if args.quick else 26), [280, 300]
micromaps = instruments.load("micromaps", channels=["L", "D266"], step=0.01 if args.quick else None)
air = lblrt.standard_atmosphere("us_standard").with_gas("CO", 110e-9)
scene = lblrt.Scene(atmosphere=air, surface=lblrt.Surface(emissivity=0.98), view=micromaps.aircraft_view())
flight = Study(
    scene=scene.replace(atmosphere=air.only(*gases)),
    instrument=micromaps,
    physics=lblrt.Physics(lines=lines),
    design="grid",
    vary=[
        Vary("scene.atmosphere", set=[air.only(*gases), air.only("CO")]),  # equations 2 and 3
        Vary("scene.surface.temperature_k", set=source_k),
        Vary("instrument.temperature_k", set=wheel_k),
    ],
).run(workers=1)["signal"]


def laboratory(channel: str, external_cell: bool) -> np.ndarray:
    """(blackbody, wheel temperature): equation 4 or 5."""
    seen = [
        [wheel.laboratory(kelvin, external_cell=external_cell, lines=lines) for kelvin in source_k]
        for wheel in (micromaps.replace(temperature_k=kelvin) for kelvin in wheel_k)
    ]
    return np.array([[one["signal"].sel(channel=channel) for one in row] for row in seen]).T


curves = {
    "Figure 6: L in flight": flight[0].sel(channel="L").values,
    "Figure 6: ΔL in flight, CO alone": flight[1].sel(channel="D266").values,
    "Figure 9: L in calibration": laboratory("L", external_cell=False),
    "Figure 9: ΔL in calibration": laboratory("D266", external_cell=True),
}
figure, panels = new_figure(2, 2, size=(8, 5.5), sharex=True, title="MicroMAPS's signals against its temperature")
print("W m-2 sr-1 with the wheel at 250 K, and the change by 300 K:")
for axes, (title, signals) in zip(panels.flat, curves.items(), strict=True):
    for kelvin, signal in zip(source_k, signals, strict=True):
        axes.plot(wheel_k, signal, label=f"source at {kelvin} K")
        print(f"{title.replace('Δ', 'D'):34}{kelvin} K {signal[0]:8.4f} {signal[-1] / signal[0] - 1:+7.1%}")
    axes.set(title=title, ylabel="W m⁻² sr⁻¹", ylim=(0, 1.1 * signals.max()))
for axes in panels[-1]:
    axes.set_xlabel("temperature of the wheel (K)")
panels[0, 0].legend()
save(with_notes(figure, {}, simulated=True), args.output / "micromaps_figures.png")
