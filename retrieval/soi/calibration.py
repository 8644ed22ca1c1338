"""In-flight calibration of the 317.5 nm channel against Dobson stations."""

from collections import Counter

import numpy as np
import xarray as xr
from pydantic import PositiveFloat

from instruments.soi import Soi
from lblrt_base.errors import InputError
from lblrt_base.model import Array, Model
from lblrt_base.overrides import TableField
from retrieval.soi.dobson import SKIES, nearest_readings
from retrieval.soi.inversion import Inversion

_LEAST_PAIRS = 4  # a line, one to leave out, and one to judge the scatter by
_LEAST_SPREAD = 5.0  # standard deviation of the scan lines, below which a slope would be noise


class Calibration(Model):
    """Refit K so that overpasses of Dobson stations give the stations' ozone."""

    dobson: TableField
    """A table of station, time and ozone_du; optionally rain, observation_code, latitude and longitude."""
    overpasses: TableField | None = None
    """The pixels to calibrate on, if they are not the measurements themselves."""
    max_hours: PositiveFloat = 8.0
    """Between an overpass and its reading."""
    screen_rain: bool = True
    """Leave out readings marked as rain, or with observation code 6."""
    box_deg: PositiveFloat = 6.0
    """Pixels with no station column are averaged hourly over a box this wide about each station."""


def fit_conversion(
    settings: Calibration, instrument: Soi, inversion: Inversion, overpasses: xr.Dataset, dobson: xr.Dataset
) -> xr.Dataset:
    """K against scan line, and the comparison with Dobson. ``overpasses`` come with their flags."""
    nearest, hours = nearest_readings(overpasses, dobson)
    screen = overpasses["reason"].values.copy()
    if settings.screen_rain:
        screen[(screen == "") & dobson["rain"].values[nearest]] = "rain"
    screen[hours > settings.max_hours] = f"no reading within {settings.max_hours:g} hours"
    used = screen == ""
    screened = ", ".join(f"{reason} ({count})" for reason, count in Counter(screen[~used]).most_common()) or "none"
    if used.sum() < _LEAST_PAIRS:
        raise InputError(
            f"{dobson.attrs['source']}: {used.sum()} overpasses match a reading, and the calibration needs "
            f"{_LEAST_PAIRS}; left out: {screened}. Check the stations' names and the times"
        )

    pairs, readings = overpasses.isel(record=used), dobson.isel(reading=nearest[used])
    truth, scan_line, distance = readings["ozone_du"].values, pairs["scan_line"].values, pairs["sun_distance_au"].values
    albedo_360 = pairs["counts_360"].values * instrument.albedo_per_count(scan_line, distance)[:, 1]
    counts = pairs["counts_317"].values * distance**2
    observed = inversion.albedo_317(pairs, albedo_360, truth) / counts
    line, errors, fitted, left_out = _fit_line(scan_line, observed)
    ozone, left_out_ozone = (inversion.solve(pairs, k * counts, albedo_360)[1] for k in (fitted, left_out))

    codes = readings["observation_code"].values
    sky = np.select([np.isin(codes, members) for members in SKIES.values()], [*SKIES], "unknown")
    closest = _closest_of_each_day(readings, hours[used])
    subsets = {"all": np.full(truth.size, True), "closest": closest} | {name: sky == name for name in SKIES}
    variables = {
        "k_intercept": _variable((), line[0], "1/count", "K at scan line 0"),
        "k_slope": _variable((), line[1], "1/count", "change of K per scan line"),
        "k_intercept_error": _variable((), errors[0], "1/count", "standard error of k_intercept"),
        "k_slope_error": _variable((), errors[1], "1/count", "standard error of k_slope"),
        "k_correlation": _variable((), _correlation(scan_line, observed), "1", "correlation of K with scan line"),
        "pair_station": _variable("pair", pairs["station"].values, None, "Dobson station"),
        "pair_time": _variable("pair", pairs["time"].values, None, "time of the overpass"),
        "pair_hours": _variable("pair", hours[used], "h", "time between the overpass and the reading"),
        "pair_sky": _variable("pair", sky, None, "sky at the station"),
        "pair_closest": _variable("pair", closest, "1", "the station's closest pair of the day"),
        "pair_scan_line": _variable("pair", scan_line, "1", "scan line"),
        "pair_k": _variable("pair", observed, "1/count", "albedo from the Dobson reading, per count"),
        "pair_dobson_du": _variable("pair", truth, "DU", "Dobson ozone"),
        "pair_ozone_du": _variable("pair", ozone, "DU", "SOI ozone with the fitted K"),
        "pair_leave_one_out_du": _variable("pair", left_out_ozone, "DU", "SOI ozone with K fitted to the other pairs"),
    }
    statistics = _statistics(truth, ozone, left_out_ozone, [*subsets.values()])
    fit = xr.Dataset(variables | statistics, coords={"subset": [*subsets]})
    return fit.assign_attrs(screened_out=screened, summary=_summary(fit.sel(subset="all")))


def _summary(fit: xr.Dataset) -> str:
    return (
        f"K = {fit['k_intercept']:.4e} {fit['k_slope']:+.3e} N, from {fit['pairs'].item()} Dobson pairs: "
        f"{fit['rms_percent']:.1f}% rms, {fit['leave_one_out_rms_percent']:.1f}% leave-one-out."
    )


def _fit_line(scan_line: Array, k: Array) -> tuple[Array, Array, Array, Array]:
    """Least squares: (intercept, slope), their errors, the fitted values, and each from a fit to the others."""
    design = np.vander(scan_line, 2, increasing=True)
    lone_outlier = np.unique(scan_line, return_counts=True)[1].max() >= k.size - 1
    if scan_line.std() < _LEAST_SPREAD or lone_outlier:
        design[:, 1] = 0
    solver = np.linalg.pinv(design)
    line = solver @ k
    residual = k - design @ line
    leverage = np.einsum("pc,cp->p", design, solver)
    variance = residual @ residual / (k.size - leverage.sum())
    return line, np.sqrt(variance * (solver**2).sum(axis=1)), k - residual, k - residual / (1 - leverage)


def _closest_of_each_day(readings: xr.Dataset, hours: Array) -> Array:
    days = np.char.add(readings["station"].values, np.datetime_as_string(readings["time"].values, unit="D"))
    order = hours.argsort(kind="stable")
    _, first_of_day = np.unique(days[order], return_index=True)
    return np.isin(np.arange(hours.size), order[first_of_day])


def _statistics(truth: Array, ozone: Array, left_out: Array, subsets: list[Array]) -> dict[str, xr.Variable]:
    def means(values: Array) -> Array:
        return np.array([values[chosen].mean() if chosen.any() else np.nan for chosen in subsets])

    error, left_out_error = 100 * (ozone / truth - 1), 100 * (left_out / truth - 1)
    correlations = [_correlation(truth[chosen], ozone[chosen]) for chosen in subsets]
    return {
        "pairs": _variable("subset", np.sum(subsets, axis=1), "1", "number of pairs"),
        "bias_percent": _variable("subset", means(error), "%", "mean of SOI minus Dobson"),
        "rms_percent": _variable("subset", means(error**2) ** 0.5, "%", "rms of SOI minus Dobson"),
        "leave_one_out_rms_percent": _variable(
            "subset", means(left_out_error**2) ** 0.5, "%", "rms of SOI minus Dobson, each pair left out of the fit"
        ),
        "correlation": _variable("subset", correlations, "1", "correlation of SOI with Dobson"),
    }


def _correlation(first: Array, second: Array) -> float:
    if first.size < 3 or not np.ptp(first) or not np.ptp(second):
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])


def _variable(dims: str | tuple[()], values: object, units: str | None, long_name: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name} | ({"units": units} if units else {}))
