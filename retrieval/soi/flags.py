"""Why a pixel is not to be trusted."""

from collections.abc import Mapping
from enum import IntFlag
from typing import Any

import numpy as np
import xarray as xr

from instruments.soi.imager import SUN_DISTANCE_AU
from instruments.soi.photometer import SCAN_LINES
from lblrt_base.model import Array
from retrieval.common.records import Flag, flag_variables


class SoiFlag(IntFlag):
    """The bits of a result's ``flag``: `retrieval.Flag`'s where one fits. With the first two there are no values."""

    BAD_INPUT = Flag.BAD_INPUT.value
    OUTSIDE_TABLE = Flag.FORWARD_MODEL_FAILED.value
    OZONE_OUT_OF_RANGE = Flag.OUT_OF_RANGE.value
    LOW_SUN = 32
    OBLIQUE_VIEW = 64
    FEW_COUNTS = 128
    REFLECTIVITY_OUT_OF_RANGE = 256


_POSSIBLE = {
    "solar_zenith_deg": (0, 180),
    "view_zenith_deg": (0, 90),
    "azimuth_deg": (-360, 360),
    "counts_317": (0, 1e12),
    "counts_360": (0, 1e12),
    "scan_line": (0, SCAN_LINES),
    "pixels": (1, 1e12),
    "sun_distance_au": SUN_DISTANCE_AU,
}


def unusable(records: xr.Dataset) -> dict[str, Array]:
    """For each input, the records in which it is missing or impossible."""
    return {
        name: ~((records[name].values >= least) & (records[name].values <= most))
        for name, (least, most) in _POSSIBLE.items()
        if name in records
    }


def quality_variables(raised: Mapping[SoiFlag, Array], bad_inputs: Mapping[str, Array]) -> dict[str, Any]:
    """``flag`` and ``reason``, from the records that each flag and each unusable input marks."""
    words = {flag: str(flag.name).lower() for flag in SoiFlag}
    flags = np.sum([flag.value * marked for flag, marked in raised.items()], axis=0, dtype=np.int32)
    causes = {f"{name} missing or impossible": marked for name, marked in bad_inputs.items()}
    causes |= {words[flag].replace("_", " "): raised[flag] for flag in sorted(raised) if flag != SoiFlag.BAD_INPUT}
    # An image has few distinct reasons, so each is worded once.
    bits = 2 ** np.arange(len(causes))
    codes, index = np.unique(bits @ np.array([*causes.values()]), return_inverse=True)
    reasons = ["; ".join(cause for bit, cause in enumerate(causes) if code >> bit & 1) for code in codes]
    variables = flag_variables(flags, np.array(reasons, dtype=object)[index])
    *_, attrs = variables["flag"]
    attrs.update(flag_masks=np.array([*words], dtype=np.int32), flag_meanings=" ".join(words.values()))
    return variables
