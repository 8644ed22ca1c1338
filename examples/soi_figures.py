"""Redraw figures 19, 22 and 23 of NASA TP-2723 from its counts and angles: python soi_figures.py [FIGURE.png]"""

import sys
from pathlib import Path

import numpy as np

from lblrt_base.figures import new_figure, save
from lblrt_base.tables import read_table
from retrieval.soi import Calibration, SoiRetriever
from retrieval.soi.plots import draw_comparison, draw_conversion, draw_records

TABLES = Path(__file__).parent / "soi"
TRANSECT, OVERPASSES = TABLES / "table3_reflectivity.csv", TABLES / "tables5_6_overpasses.csv"

retriever = SoiRetriever()
transect = retriever.retrieve(retriever.read(TRANSECT))
printed_reflectivity = read_table(TRANSECT).numbers("reflectivity")
print(
    f"Table 3's reflectivity: {np.mean((transect['reflectivity'].values - printed_reflectivity) ** 2) ** 0.5:.4f} rms"
)

# The 50 rows for which table 6 prints ozone. One of them has the Sun at 71.9 degrees.
printed_ozone = read_table(OVERPASSES).numbers("soi_ozone_du", missing=True)
overpasses = retriever.read(OVERPASSES).isel(record=np.isfinite(printed_ozone))
retriever = retriever.replace(calibration=Calibration(dobson=TABLES / "table4_dobson.csv"), max_solar_zenith_deg=72)
results = {name: retriever.replace(algorithm=name).retrieve(overpasses) for name in ("paper", "full_physics")}
for name, result in results.items():
    print(f"\n{name}: K = {result['k_intercept']:.4e} {result['k_slope']:+.3e} N, r = {result['k_correlation']:.2f}")
    statistics = result[["pairs", "bias_percent", "rms_percent", "leave_one_out_rms_percent", "correlation"]]
    print(statistics.to_dataframe().round(2).to_string())
error = printed_ozone[np.isfinite(printed_ozone)] / results["paper"]["pair_dobson_du"].values - 1
print(f"\nTable 6's printed ozone against the same readings: {np.mean(error**2) ** 0.5:.2%} rms")

figure, (left, middle, right) = new_figure(1, 3, size=(15, 5), title="NASA TP-2723: figures 19, 22 and 23")
draw_records(left, transect, "reflectivity")
left.plot(transect["longitude_deg"], printed_reflectivity, linewidth=1, label="table 3")
left.set_title("25°N, 2 October 1981, 17:16 UT")
left.legend()
draw_conversion(middle, results["paper"])
draw_comparison(right, results["paper"])
save(figure, sys.argv[1] if len(sys.argv) > 1 else "soi_figures.png")
