# python limb_profiles.py [-o FOLDER] [--lines FOLDER] [--quick]
"""From simulated limb images to profiles, their statistics, their ratio to a nominal one, and retrieved water vapour.

The products are those of Gallery, "SBVISI: Automated Processing Software for the UVISI and SBV Data", which prints no
results. Ours are set beside the truth, which has a moist layer at 30 km. Only water absorbs, in a band at 6.6 µm.
"""

import numpy as np
import xarray as xr
from _common import arguments

import instruments
import lblrt
import retrieval
import spectroscopy
from lblrt_base.figures import new_figure, save, with_notes
from lblrt_base.netcdf import write_netcdf
from retrieval import limb_image

args = arguments(__doc__)

files = [file for folder in args.lines for file in sorted(folder.rglob("*.par*"))]
lines = spectroscopy.read_lines(files).select(1475, 1550, ["H2O"]) if files else None
if not lines:
    print("Water lines at 1475-1550 cm-1 are from your catalogue, or else bundled.")
physics = {"lines": lines or None, "continuum": False}
coarse = 2 if args.quick else 1
imager = instruments.Radiometer(filters={"6.6um": instruments.Filter(start=1505, stop=1508 if args.quick else 1525)})
air = lblrt.standard_atmosphere("us_standard").only("H2O").at(np.arange(0, 101.0))
moist = air.scaled("H2O", 1 + 0.6 * np.exp(-(((air.altitude_km - 30) / 5) ** 2)))
scene = lblrt.Scene(atmosphere=air, view=lblrt.Limb(tangent_km=20), layering=100 // coarse)
nominal, true = (
    limb_image.nominal_profile(imager, scene.replace(atmosphere=one), np.arange(3, 76, coarse / 2), **physics)
    for one in (air, moist)
)

# For your own images, this part is: limb_image.register_image("frame.npy", "points.csv", multiplier=..., units=...)
frames = []
for seed in range(3 if args.quick else 12):
    camera = limb_image.Camera(
        pixel_deg=0.0035,
        centre_km=37 + seed / 3,
        roll_deg=3,
        distortion=0.02,
        noise=0.002 * true.max().item(),
        bad_share=0.003,
    )
    frames.append(limb_image.register_image(camera.image(true, seed=seed), camera.registration()))
images = xr.concat(frames, "image")

# SPIRIT III's two columns of detectors lie 0.251 degrees apart.
pixels = limb_image.pixel_profiles(images, {"BC": (82, 90), "ADE": (154, 162)})
binned = limb_image.ratio_to_nominal(limb_image.bin_profiles(pixels), nominal)
statistics = limb_image.profile_statistics(binned)
scan = limb_image.limb_scan(binned.isel(image=0, strip=0).sel(bin=slice(14, 56, coarse)), imager, scene, **physics)
state = [{"gas": "H2O", "levels_km": np.arange(12, 61, 2), "sigma": 0.5}]
retriever = retrieval.load({"method": "optimal_estimation", "instrument": imager, "scene": scene, "state": state})
fit = retriever.retrieve(scan, **physics)

by_angle = limb_image.bin_profiles(pixels, "nadir_angle_deg")
products = {"image": frames[0], "pixel": pixels, "binned": binned, "by_angle": by_angle, "statistics": statistics}
for name, product in (products | {"retrieval": fit}).items():
    write_netcdf(product, args.output / f"limb_{name}.nc")

first, heights = fit.isel(record=0), fit["H2O_altitude_km"].values[0]
truth = moist.at(heights).gases["H2O"]
exact = camera.pointing(images["x"].values, images["y"].values[:, None])[0]
errors = (first["H2O"] / truth - 1)[(heights >= 16) & (heights <= 46)]
print(f"Tangent heights from 25 points: within {1e3 * abs(frames[-1]['tangent_km'] - exact).max():.2g} m of the truth")
print(f"Pixels flagged: {(images['flag'] > 0).mean():.2%}; made bad: 0.30% (a dead one in the dark looks like noise)")
print(f"Ratio at 30 km: {binned['ratio'].sel(bin=30).mean():.3f}; true: {(true / nominal).sel(tangent_km=30):.3f}")
print(f"H2O at 16-46 km: {(errors**2).mean() ** 0.5:.1%} rms from the truth, chi-square {first['chi_square']:.2f}")

figure, (picture, profile, ratio, gas) = new_figure(1, 4, size=(10, 4), title="From limb images to water vapour")
picture.imshow(frames[0]["radiance"], origin="lower", aspect="auto", cmap="gray", interpolation="nearest")
picture.plot(camera.registration().x, camera.registration().y, "+", color="#E69F00")
picture.set(xlabel="Column", ylabel="Row", title="Image and 25 points")
picture.grid(False)
own, summary = binned.sel(strip="BC"), statistics.sel(strip="BC")
profile.plot(pixels["radiance"][0, 0], pixels["tangent_km"][0, 0], ".", markersize=2, label="pixel profile")
profile.plot(summary["mean"], summary["bin"], label="mean of binned")
profile.set(xscale="log", xlabel="Radiance (W m⁻² sr⁻¹)", ylabel="Tangent height (km)", title="Profiles")
ratio.plot(own["ratio"].values.ravel(), own["tangent_km"].values.ravel(), ".", markersize=2, label="all images")
ratio.plot(true / nominal, true["tangent_km"], label="true")
ratio.set(xlim=(0.9, 1.3), xlabel="Measured / nominal", title="Ratio")
gas.errorbar(1e6 * first["H2O"], heights, xerr=1e6 * first["H2O_error"], fmt=".", label="retrieved")
gas.plot(1e6 * moist.gases["H2O"], air.altitude_km, label="true")
gas.plot(1e6 * air.gases["H2O"], air.altitude_km, "--", label="prior")
gas.set(xlim=(0, 14), xlabel="H2O (ppmv)", ylabel="Height (km)", title="Retrieval")
for panel in (profile, ratio, gas):
    panel.set_ylim(12, 60)
    panel.legend(frameon=False, fontsize=8, loc="lower left" if panel is profile else "upper right")
save(with_notes(figure, {}, simulated=True), args.output / "limb_profiles.png")
