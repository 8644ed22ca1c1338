"""Figures of simulated spectra, Jacobians and fluxes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from lblrt.blackbody import planck
from lblrt_base.figures import COLOURS, dress, new_figure, plain, with_notes
from lblrt_base.model import Array

_WAVENUMBER = "Wavenumber (cm⁻¹)"
_RADIANCE = "W m⁻² sr⁻¹ (cm⁻¹)⁻¹"
_LABELS = {"radiance": f"Radiance\n{_RADIANCE}", "brightness_temperature": "Brightness\ntemperature (K)"}
_FLUX_SPECTRA = ["spectral_outgoing_flux", "spectral_surface_flux"]
_LABELS |= {
    name: f"{place} flux\nW m⁻² (cm⁻¹)⁻¹" for name, place in zip(_FLUX_SPECTRA, ("Outgoing", "Surface"), strict=True)
}
_FORCING_BINS = 650
_HIGHEST_HEATING_KM = 70  # above it the air leaves equilibrium, and its large rates would hide the rest
_COLUMNS = 2400  # about two to a pixel
_MOST_VIEWS = 40
_MOST_PANELS = 9
_SOLAR_K = 1000  # a brightness temperature above it is the Sun's
_FAINTEST = 0.03  # of an image's peak; heights with less than this are cut off
_AIMS = {"tangent_km": "Tangent height (km)", "zenith_deg": "Zenith angle (°)", "off_nadir_deg": "Off nadir (°)"}


def draw_result(result: xr.Dataset, title: str = "") -> Figure:
    """A panel for each spectrum, Jacobian and weighting function of a result, and a row for its fluxes."""
    names = _panel_names(result)
    has_fluxes = "cooling_rate" in result
    rows = len(names) + 1 if has_fluxes else len(names)
    figure, axes = new_figure(rows, title=title or result.attrs.get("title", ""), squeeze=False)
    panels = axes[: len(names), 0]
    for panel, name in zip(panels, names, strict=True):
        variable = result[name]
        if name == "optical_depth":
            draw_lines(panel, variable.sum("layer") if "layer" in variable.dims else variable, "Optical depth")
            if variable.values.any():
                panel.set_yscale("log")
        elif {"level", "layer"} & set(variable.dims):
            draw_by_height(panel, variable)
        else:
            draw_lines(panel, variable, label_of(variable))
        panel.tick_params(labelbottom=panel is panels[-1])
    panels[-1].set_xlabel(_WAVENUMBER)
    _add_wavelengths(panels[0])
    if "view" in result.dims:
        explain_views(panels[0], result)
    if has_fluxes:
        _draw_fluxes(figure, axes[-1, 0], result)
    return with_notes(figure, result.attrs, simulated=True)


def _panel_names(result: xr.Dataset) -> list[str]:
    names = [str(name) for name, variable in result.items() if "wavenumber" in variable.dims]
    extras = [name for name in names if name.startswith("jacobian_") or name == "weighting_function"]
    if extras or "cooling_rate" in result:
        spectra = ["radiance"] if extras or _FLUX_SPECTRA[0] not in names else _FLUX_SPECTRA
        return [name for name in (*spectra, *extras) if name in names][:_MOST_PANELS]
    # With the Sun in view, brightness temperature only repeats the transmittance.
    return [name for name in names if name != "brightness_temperature" or result[name].max() < _SOLAR_K]


def label_of(variable: xr.DataArray) -> str:
    name = str(variable.name)
    if name.startswith("jacobian_"):
        return f"∂L/∂({plain(variable.attrs['long_name'].removeprefix('derivative by '))})"
    return _LABELS.get(name) or plain(name.replace("_", " ").capitalize())


def envelope(wavenumber: Array, values: Array) -> tuple[Array, Array]:
    """The lowest and highest value in each of a few thousand bins: it looks the same, and draws at once."""
    if wavenumber.size <= 2 * _COLUMNS:
        return wavenumber, values
    starts = np.linspace(0, wavenumber.size, _COLUMNS, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return wavenumber[starts].repeat(2), extremes.ravel()


def draw_line(panel: Axes, spectrum: xr.DataArray, linewidth: float = 0.6, **style: Any) -> None:
    wavenumber = spectrum["wavenumber"].values
    panel.plot(*envelope(wavenumber, spectrum.values), linewidth=linewidth, **style)
    panel.set_xlim(wavenumber[0], wavenumber[-1])
    panel.ticklabel_format(axis="x", useOffset=False)


def _aim(result: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The heights or angles that tell its views apart."""
    names = [name for name in _AIMS if name in result.coords]
    return result[names[0]]


def _view_scale(aim: xr.DataArray) -> ScalarMappable:
    return ScalarMappable(colors.Normalize(float(aim.min()), float(aim.max())), colormaps["viridis"])


def _whole_number(value: float, _: float) -> str:
    """With no common factor or offset above the axis, where it would lie on the wavelengths or the title."""
    return f"{value:.10g}".replace("-", "−")


def draw_lines(panel: Axes, variable: xr.DataArray, label: str) -> None:
    panel.set_ylabel(label)
    panel.yaxis.set_major_formatter(_whole_number)
    if "view" not in variable.dims:
        draw_line(panel, variable)
        return
    aim = _aim(variable)
    for view in np.unique(np.linspace(0, aim.size - 1, _MOST_VIEWS).round().astype(int)):
        value = float(aim[view])
        colour = COLOURS[view] if aim.size <= len(COLOURS) else _view_scale(aim).to_rgba(np.array(value))
        draw_line(panel, variable.isel(view=view), color=colour, label=f"{value:g}")


def explain_views(panel: Axes, result: xr.Dataset) -> None:
    aim = _aim(result)
    if aim.size > len(COLOURS):
        panel.figure.colorbar(_view_scale(aim), cax=_beside(panel), label=_AIMS[str(aim.name)])
        return
    legend = panel.legend(title=_AIMS[str(aim.name)], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for handle in legend.get_lines():
        handle.set_linewidth(2)


def _beside(panel: Axes) -> Axes:
    return panel.inset_axes((1.012, 0, 0.015, 1))


def _add_wavelengths(panel: Axes) -> None:
    def invert(values: Any) -> Array:
        return 1e4 / np.maximum(values, 1e-9)

    top = panel.secondary_xaxis("top", functions=(invert, invert))
    top.set_xlabel("Wavelength (µm)")
    top.ticklabel_format(useOffset=False)
    low, high = panel.dataLim.intervalx
    if high > 3 * low > 0:  # evenly spaced wavelengths would crowd at one end
        evenly_placed = invert(np.linspace(low, high, 9)[1:-1])
        wavelengths = sorted({float(f"{wavelength:.2g}") for wavelength in evenly_placed})
        top.set_ticks(wavelengths, [f"{wavelength:g}" for wavelength in wavelengths])


def draw_by_height(panel: Axes, variable: xr.DataArray) -> None:
    """Means over a few hundred bins of wavenumber. A Jacobian is divided by its level's depth, to look smooth."""
    label = label_of(variable)
    if "view" in variable.dims:
        variable = variable.isel(view=0)
        label += f"\nat {float(_aim(variable)):g} {_aim(variable).attrs['units']}"
    if "level" in variable.dims:
        levels = variable["altitude_km"].values
        edges = np.r_[levels[0], (levels[1:] + levels[:-1]) / 2, levels[-1]]
    else:
        edges = np.append(variable["bottom_km"].values, variable["top_km"].values[-1])
    wavenumber, values = variable["wavenumber"].values, variable.transpose(..., "wavenumber").values
    starts = np.unique(np.linspace(0, wavenumber.size - 1, _COLUMNS // 3, endpoint=False).astype(int))
    image = np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=wavenumber.size)
    if variable.name != "weighting_function":
        image = image / np.diff(edges)[:, None]
    reach = float(abs(image).max()) or 1.0
    scale = colors.AsinhNorm(reach / 10, -reach, reach)
    mesh = panel.pcolormesh(
        np.append(wavenumber[starts], wavenumber[-1]), edges, image, cmap="RdBu_r", norm=scale, rasterized=True
    )
    panel.figure.colorbar(mesh, cax=_beside(panel), label=f"{label} per km", ticks=[-reach, 0, reach], format="%.1e")
    visible = np.flatnonzero(abs(image).max(axis=1) >= _FAINTEST * abs(image).max())
    panel.set(ylabel="Height (km)", ylim=(edges[0], edges[visible[-1] + 1]))


def _halves(figure: Figure, place: Axes) -> list[Axes]:
    row: Any = place.get_subplotspec()
    place.remove()
    halves = [figure.add_subplot(cell) for cell in row.subgridspec(1, 2)]
    for half in halves:
        dress(half)
    return halves


def _draw_fluxes(figure: Figure, place: Axes, result: xr.Dataset) -> None:
    flux, cooling = _halves(figure, place)
    for name in ("upward", "downward"):
        flux.plot(result[f"{name}_flux"], result["boundary_km"], label=name)
    flux.set(xlabel="Flux (W m⁻²)", ylabel="Height (km)")
    flux.legend(frameon=False)
    cooling.stairs(
        result["cooling_rate"], result["boundary_km"], orientation="horizontal", baseline=None, linewidth=1.5
    )
    cooling.set(xlabel="Cooling rate (K/day)", ylim=flux.get_ylim())


def draw_forcing(result: xr.Dataset) -> Figure:
    """Its spectrum at the top, in some hundred bins; and by height, the forcing and the change in heating."""
    top, surface = (float(result["forcing"][place]) for place in (-1, 0))
    title = result.attrs.get("title") or f"Forcing: {top:.3g} W m⁻² at the top, {surface:.3g} at the ground"
    figure, (spectrum, place) = new_figure(2, title=title)
    wavenumber, values = result["wavenumber"].values, result["spectral_forcing"].values
    starts = np.unique(np.linspace(0, wavenumber.size - 1, _FORCING_BINS, endpoint=False).astype(int))
    means = np.add.reduceat(values, starts) / np.diff(starts, append=wavenumber.size)
    spectrum.stairs(means, np.append(wavenumber[starts], wavenumber[-1]), fill=True)
    spectrum.set(xlabel=_WAVENUMBER, ylabel="Forcing at the top\nW m⁻² (cm⁻¹)⁻¹", xlim=wavenumber[[0, -1]])
    by_height, heating = _halves(figure, place)
    edges = result["boundary_km"].values
    edges = edges[: max(2, edges.searchsorted(_HIGHEST_HEATING_KM, side="right"))]
    by_height.plot(result["forcing"][: edges.size], edges)
    by_height.set(xlabel="Forcing (W m⁻²)", ylabel="Height (km)")
    heating.stairs(result["heating_change"][: edges.size - 1], edges, orientation="horizontal", baseline=None)
    heating.set(xlabel="Change in heating (K/day)", ylim=by_height.get_ylim())
    return with_notes(figure, result.attrs, simulated=True)


def draw_demo(result: xr.Dataset, without_co: xr.Dataset, surface_k: float) -> Figure:
    """The whole band between blackbody curves, and a few of its lines."""
    figure, (band, close) = new_figure(2, size=(11, 7), title=result.attrs["title"], height_ratios=[3, 2])
    others = [gas for gas in result["gas"].values if gas != "CO"]
    window = slice(2161, 2180)
    for spectrum, colour, label in ((result, COLOURS[1], "CO"), (without_co, COLOURS[0], ", ".join(others))):
        draw_line(band, 1e3 * spectrum["radiance"], color=colour, linewidth=0.5, label=label)
        close_up = spectrum["brightness_temperature"].sel(wavenumber=window)
        draw_line(close, close_up, color=colour, linewidth=1.1, label=label)
    coarse = np.linspace(*band.get_xlim())
    for kelvin in (220, 260, surface_k):
        curve = 1e3 * planck(coarse, kelvin)
        band.plot(coarse, curve, color=COLOURS[-1], linewidth=0.7, linestyle=(0, (4, 3)))
        band.annotate(f"{kelvin:.0f} K", (coarse[-1], curve[-1]), (4, 0), textcoords="offset points", va="center")
    band.axvspan(window.start, window.stop, color="#f1ede2", zorder=0)
    band.set(xlabel=_WAVENUMBER, ylabel=f"Radiance (m{_RADIANCE})", ylim=(0, None))
    for handle in band.legend(title="US standard atmosphere: lines of", frameon=False, ncols=2).get_lines():
        handle.set_linewidth(2)
    _add_wavelengths(band)
    close.set(xlabel=_WAVENUMBER, ylabel="Brightness temperature (K)", facecolor="#faf8f2")
    return with_notes(figure, result.attrs, simulated=True)
