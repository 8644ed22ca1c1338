# python mopitt_error_budget.py [-o FOLDER] [--lines FOLDER] [--quick]
"""The error budget of MOPITT's thermal retrieval on five layers: section 6 of Wang et al., whose goal is 10%.

Each cause is applied to the truth, which is retrieved with the nominal model. The retriever's own linear budget
(equations 6.1 to 6.10) adds smoothing, and is a check on the rest.
"""

import numpy as np
import pandas as pd
from _common import arguments, line_data

import lblrt
import retrieval
from lblrt_base.figures import new_figure, save, with_notes
from retrieval import Study, Vary

args = arguments(__doc__)
lines, gases = line_data(args)
air = lblrt.standard_atmosphere("us_standard").only(*gases)
surface = lblrt.Surface(temperature_k=288.2, emissivity=0.98)
scene = lblrt.Scene(atmosphere=air, surface=surface, layering=12 if args.quick else 100)
gain = lblrt.planck(2166, 300.2) / lblrt.planck(2166, 300) - 1  # 0.2 K, as in Wang et al.
uniform = {"correlation": "gaussian", "correlation_km": 1e4}  # as the changes below are
errors = {"calibration_k": 0.2, "temperature": {"sigma_k": 2, **uniform}, "water_vapour": {"sigma": 0.1, **uniform}}
mopitt = {"kind": "mopitt", "step": 0.005 if args.quick else None}
retriever = retrieval.load(
    "mopitt", instrument=mopitt, scene=scene, vertical="five_layers", signals="operational", errors=errors
)
spread = {"sigma": gain}
vary = [
    Vary("scene.atmosphere.gases.CO", multiply={"sigma": 0.02}, name="line strength"),
    Vary(["measurements.signal.5A", "measurements.signal.5D"], multiply=spread, name="gain of 5"),
    Vary("measurements.signal.7D", multiply=spread, name="gain of 7"),
    Vary("scene.atmosphere.temperature_k", add={"sigma": 2}, name="temperature"),
    Vary("scene.atmosphere.gases.H2O", multiply={"sigma": 0.1}, name="water"),
]
study = Study(
    scene=scene,
    retriever=retriever,
    physics=lblrt.Physics(lines=lines),
    vary=vary[3:] if args.quick else vary,
    noise=True,
    samples=2 if args.quick else 60,
    outputs=["CO", "CO_column"],
)
result = study.run(workers=1)
study.table(result).to_csv(args.output / "mopitt_error_budget.csv", index=False)
linear = retriever.retrieve(retriever.simulate(scene, lines=lines), lines=lines).isel(record=0)

bases, tops = linear["CO_pressure_hpa"].values, linear["CO_top_hpa"].values
columns = [*(f"{base:.0f}-{top:.0f}" for base, top in zip(bases, tops, strict=True)), "column"]


def per_cent(found, ending: str, labels: str) -> pd.DataFrame:
    shares = [100 * found[name + ending] / result[f"{name}_nominal"].variable for name in ("CO", "CO_column")]
    return pd.DataFrame(np.column_stack(shares), found[labels].values, columns)


perturbed, expected = per_cent(result, "_budget", "cause"), per_cent(linear, "_error_budget", "source")
perturbed.loc["smoothing (linear)"] = expected.loc["smoothing"]
perturbed.loc["in quadrature"] = np.sqrt((perturbed**2).sum())
print(f"Per cent of CO, by layer in hPa; {linear['CO_dofs']:.2f} degrees of freedom.")
print(f"By perturbing the truth:\n{perturbed.round(1)}\nLinear:\n{expected.drop('instrument').round(1)}")

figure, axes = new_figure(size=(7.5, 4.2), title="MOPITT's error budget by layer")
for cause, row in perturbed.iterrows():
    style = {"color": "black", "linewidth": 2} if cause == "in quadrature" else {}
    axes.plot(row.values[:-1], (bases + tops) / 2, marker=".", label=cause, **style)
axes.axvline(10, color="grey", linestyle="--", label="the mission's goal")
axes.set(xlabel="error in CO (%)", ylabel="pressure (hPa)", ylim=(1000, 200))
figure.legend(loc="outside right center", fontsize=8)
save(with_notes(figure, {}, simulated=True), args.output / "mopitt_error_budget.png")
