"""Pickle a release's objects, with the numbers that it computes from them, for ``tests/data/pickles``.

Run it in a folder that ``git archive COMMIT`` filled, with that folder on PYTHONPATH:

    python pickle_release.py COMMIT.pkl.xz
"""

import lzma
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import instruments
import lblrt
import retrieval
import spectroscopy

KINDS = ("maps", "micromaps", "mopitt", "img", "iasi", "ftir", "spirit3_2", "dgc", "soi")
METHODS = ("mopitt", "maps", "micromaps", "ftir", "soi")
JACOBIANS = ("CO", "temperature", "surface_temperature", "emissivity")


def scenes() -> list[lblrt.Scene]:
    tropical, winter = (lblrt.standard_atmosphere(name).only("CO") for name in ("tropical", "subarctic_winter"))
    return [
        lblrt.Scene(atmosphere=tropical),
        lblrt.Scene(atmosphere=winter, view=lblrt.Nadir(zenith_deg=30), surface=lblrt.Surface(emissivity=0.9)),
    ]


def settings() -> dict[str, Any]:
    scene = scenes()[0]
    window = instruments.Window(start=2150, stop=2152)
    return {
        "cloudy": scene.replace(sun=lblrt.Sun(zenith_deg=30), cloud=lblrt.Cloud(top_km=3)),
        "limb": scene.replace(view=lblrt.Limb(tangent_km=20)),
        "upward": scene.replace(view=lblrt.Upward()),
        "cell": lblrt.gas_cell(length_cm=1, pressure_hpa=500, temperature_k=296, gases={"CO": 0.1}),
        "physics": lblrt.Physics(lines=spectroscopy.default_lines(2150, 2152, "CO")),
        "interferometer": instruments.Interferometer(windows={"CO": window}, path_difference_cm=2),
        "flag": retrieval.Flag.POOR_FIT,
        "study": retrieval.Study(scene=scene, retriever="mopitt", vary=[retrieval.Vary("scene.top_km", set=[50])]),
        **{f"instrument {kind}": instruments.load(kind) for kind in KINDS},
        **{f"retriever {method}": retrieval.load(method) for method in METHODS},
    }


def main(output: Path) -> None:
    warnings.simplefilter("ignore", lblrt.LblrtWarning)
    mopitt = instruments.load("mopitt", filters={"thermal": {"centre": 2169, "width": 4}}, channels=("5A", "5D"))
    lines = spectroscopy.default_lines(2130, 2210, "CO")
    model = mopitt.fast_model(scenes=60, cache=False, continuum=False, lines=lines)
    results = [model.observe(scene, JACOBIANS) for scene in scenes()]
    objects = settings()
    stored = {
        "model": model,
        "scenes": scenes(),
        "results": [{name: values.values for name, values in result.items()} for result in results],
        "errors": {name: values.values for name, values in model.errors.items()},
        "fingerprint": model.fingerprint,
        "retriever": retrieval.load("mopitt", instrument=model, signals=["5A", "5D"]),
        "objects": objects,
    }
    output.write_bytes(lzma.compress(pickle.dumps(stored)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
