# python micromaps_cell_pressure.py [-o FOLDER] [--lines FOLDER] [--quick] [--altitude-km KM] [--aircraft-km KM]
"""A design study: the pressure in MicroMAPS's 1 cm CO cell that best measures the CO at a chosen altitude.

Two figures of merit: the least noise in that layer's CO, and the largest share of the response that comes from it.
A best value of 10 or 1500 torr is the end of the search. The surface temperature comes from the clear channel,
as in the retrieval.
"""

import numpy as np
from _common import arguments, line_data

import instruments
import lblrt
from lblrt_base.figures import new_figure, save, with_notes
from retrieval import Study, Vary

HPA_PER_TORR = 1.33322

args = arguments(__doc__, altitude_km=(8, "of the CO to measure"), aircraft_km=(15, "of the instrument"))
if not 1 <= args.altitude_km <= args.aircraft_km - 1 <= 24:
    raise SystemExit("give an altitude from 1 km to 1 km below the aircraft, and an aircraft up to 25 km")
lines, gases = line_data(args)
torr = np.geomspace(10, 1500, 4 if args.quick else 45)
air = lblrt.standard_atmosphere("us_standard").only(*gases).with_gas("CO", 110e-9)
scene = lblrt.Scene(atmosphere=air, surface={"emissivity": 0.98}, view={"observer_km": args.aircraft_km})
result = Study(
    scene=scene,
    instrument=instruments.load("micromaps", channels=["L", "D266"], step=0.01 if args.quick else None),
    physics=lblrt.Physics(lines=lines),
    design="grid",
    vary=[Vary("instrument.co266.pressure_hpa", set=HPA_PER_TORR * torr, name="cell_hpa")],
    outputs=["jacobian_CO", "jacobian_surface_temperature", "noise"],
).run(workers=1)

clear, cell = (result.sel(channel=channel) for channel in ("L", "D266"))
leak = cell["jacobian_surface_temperature"] / clear["jacobian_surface_temperature"]
response = cell["jacobian_CO"] - leak * clear["jacobian_CO"]  # (cell, level): the levels are 1 km apart
noise = np.hypot(cell["noise"], leak * clear["noise"])
error = (110 * noise / abs(response)).values  # ppbv in one level's kilometre
share = (100 * response / response.sum("level")).values

chosen = int(np.argmin(abs(air.altitude_km - args.altitude_km)))
print("altitude   least noise          largest share")
for level in sorted({chosen, *range(2, int(args.aircraft_km), 2)}):
    quiet, sharp = error[:, level].argmin(), share[:, level].argmax()
    mark = "  <- chosen" if level == chosen else ""
    print(
        f"{air.altitude_km[level]:4g} km {torr[quiet]:6.0f} torr {error[quiet, level]:6.1f} ppbv"
        f"{torr[sharp]:7.0f} torr {share[sharp, level]:5.1f}%{mark}"
    )

figure, (left, right) = new_figure(1, 2, size=(9, 3.8), title="The best pressure for MicroMAPS's CO cell")
below = air.altitude_km < args.aircraft_km
for wanted in (20, 76, 266, 760):
    row = np.argmin(abs(np.log(torr / wanted)))
    left.plot(share[row, below][1:], air.altitude_km[below][1:], label=f"{torr[row]:.0f} torr")
left.set(xlabel="share of the response (% per km)", ylabel="altitude (km)")
for level in sorted({chosen, 2, int(args.aircraft_km) - 3} & set(range(1, below.sum()))):
    (curve,) = right.loglog(torr, error[:, level], label=f"CO at {air.altitude_km[level]:g} km")
    right.plot(torr[error[:, level].argmin()], error[:, level].min(), "o", color=curve.get_color())
right.set(xlabel="cell pressure (torr)", ylabel="noise in 1 km of CO (ppbv)")
left.legend()
right.legend()
save(with_notes(figure, {}, simulated=True), args.output / "micromaps_cell_pressure.png")
