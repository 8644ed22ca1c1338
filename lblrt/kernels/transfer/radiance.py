"""Radiance along one line of sight, and its derivatives by one sweep back. Lanes run over wavenumbers."""

from typing import NamedTuple

from lblrt.kernels.transfer.emission import C1, cosmic_background, fill_planck, fit_planck, layer_terms
from lblrt.kernels.vectors.jit import inline, kernel
from lblrt.kernels.vectors.lanes import Lanes, add_to, exp, is_single, like, load, maximum, store
from lblrt_base.model import Array
from spectroscopy.constants import C2

# The rows of work that each segment has, as the observer sees it.
MEAN_WEIGHT, EDGE_WEIGHT, EMITTED, PER_LN_LENGTH = range(4)
SEGMENT_ROWS = 4
# Columns of Sight.segments and Sight.legs.
LAYER, MEAN, EDGE = range(3)
FIRST, END, BACKDROP = range(3)
_DARKEST = 1e-12  # a transmittance that keeps products in single precision clear of slow denormal numbers


class Sight(NamedTuple):
    """Legs made of segments, each listed from its near end. The first leg starts at the observer; the others start
    where it ends, and bring the sky and the Sun to be reflected."""

    temperatures: Array  # (row,), K; `radiate` needs them descending
    segments: Array  # (segment, 3), int64: layer, row of the mean temperature, row of the near edge's
    factors: Array  # (segment,): amount on the path / vertical amount of the layer
    legs: Array  # (leg, 3), int64: first and end segment; row of the black body at the far end, or −1
    sky_weights: Array  # (leg,): share of the reflected sky; the first is unused
    sun_segment: int  # first of those that lead to the Sun, which come last
    sun_weight: float  # sr⁻¹: reflected radiance / irradiance for a white surface
    beam_weight: float  # sr⁻¹: radiance / irradiance when looking at the Sun
    space: float  # 1 if the cosmic background lies behind the legs that have no black body, else 0
    reflects: bool  # False if the sky is needed only for the derivative by emissivity
    emission: float  # 1, or 0 to leave out all thermal emission
    detailed: bool  # the derivatives by the air's temperatures are wanted, or the rows of each segment
    share: float  # of the field of view
    adding: bool  # to what is in the outputs


class Rows(NamedTuple):
    """Where the parts of `work` start. It opens with the Planck ratios; each part is a derivative of the radiance."""

    segments: int  # SEGMENT_ROWS for each
    per_kelvin: int  # of the source, for each temperature
    per_depth: int  # for each layer
    per_field: int  # for each array of ``depths`` and layer: per_depth times that array
    per_emissivity: int
    per_irradiance: int


class Projection(NamedTuple):
    """A sparse matrix from the rows of `work` to those that the caller wants."""

    ends: Array  # (output row + 1,), int64
    sources: Array  # int64
    weights: Array


class Output(NamedTuple):
    """Vector v of row r of the block goes to ``first + r * stride + v``."""

    values: Array
    first: int
    stride: int


@inline
def _write(out: Output, row: int, vector: int, value: Lanes, sight: Sight) -> None:
    index = out.first + row * out.stride + vector
    if sight.adding:
        add_to(out.values, index, value * sight.share)
    else:
        store(out.values, index, value * sight.share)


@inline
def _sweep(
    sight: Sight, leg: int, depth: Array, work: Array, rows: Rows, keep: bool, scale: Lanes
) -> tuple[Lanes, Lanes]:
    """A leg's emission and transmittance, in the precision of ``scale``."""
    emission, through = like(0.0, scale), like(1.0, scale)
    for segment in range(sight.legs[leg, FIRST], sight.legs[leg, END]):
        tau = load(depth, sight.segments[segment, LAYER]) * sight.factors[segment]
        mean = load(work, sight.segments[segment, MEAN])
        excess = load(work, sight.segments[segment, EDGE]) - mean
        absorbed, edge, edge_slope, passed = layer_terms(tau, scale)
        emitted = absorbed * mean + edge * excess
        if keep:
            row, seen = rows.segments + SEGMENT_ROWS * segment, like(through, tau)
            store(work, row + EMITTED, seen * emitted)
            store(work, row + PER_LN_LENGTH, seen * (like(passed, tau) * mean + edge_slope * excess))
            if sight.detailed:
                store(work, row + MEAN_WEIGHT, seen * (absorbed - edge))
                store(work, row + EDGE_WEIGHT, seen * edge)
        emission += through * emitted
        through *= passed
        if is_single(scale):
            through = maximum(through, _DARKEST)
    return emission, through


@inline
def _sweep_back(sight: Sight, leg: int, depth: Array, work: Array, rows: Rows, gain: Lanes, beyond: Lanes) -> None:
    """``gain`` turns the leg's Planck ratios into observed radiance; ``beyond`` is what comes from past its end."""
    for segment in range(sight.legs[leg, END] - 1, sight.legs[leg, FIRST] - 1, -1):
        layer, row = sight.segments[segment, LAYER], rows.segments + SEGMENT_ROWS * segment
        per_depth = (gain * load(work, row + PER_LN_LENGTH) - beyond) * sight.factors[segment]
        emitted = gain * load(work, row + EMITTED)
        add_to(work, rows.per_depth + layer, per_depth)
        if sight.detailed:
            add_to(work, rows.per_kelvin + sight.segments[segment, MEAN], gain * load(work, row + MEAN_WEIGHT))
            add_to(work, rows.per_kelvin + sight.segments[segment, EDGE], gain * load(work, row + EDGE_WEIGHT))
            store(work, row + PER_LN_LENGTH, per_depth * load(depth, layer))
            store(work, row + EMITTED, emitted)
        beyond += emitted


@inline
def _sun_transmittance(sight: Sight, depth: Array, scale: Lanes) -> Lanes:
    total = like(0.0, scale)
    for segment in range(sight.sun_segment, len(sight.factors)):
        total += like(load(depth, sight.segments[segment, LAYER]), scale) * sight.factors[segment]
    return maximum(exp(-total), _DARKEST if is_single(scale) else 0.0)


@inline
def _sun_back(sight: Sight, depth: Array, work: Array, rows: Rows, sunlight: Lanes) -> None:
    for segment in range(sight.sun_segment, len(sight.factors)):
        layer, per_depth = sight.segments[segment, LAYER], -sunlight * sight.factors[segment]
        add_to(work, rows.per_depth + layer, per_depth)
        if sight.detailed:
            store(work, rows.segments + SEGMENT_ROWS * segment + PER_LN_LENGTH, per_depth * load(depth, layer))


@inline
def _warmed_rows(sight: Sight) -> tuple[int, int]:
    """The first and end of the temperatures by which derivatives are wanted: all, or that at the view's far end."""
    if sight.detailed:
        return 0, len(sight.temperatures)
    end = sight.legs[0, BACKDROP]
    return max(end, 0), end + 1


@inline
def _chain(sight: Sight, depths: Array, vector: int, work: Array, rows: Rows, here: Lanes, scale: Lanes) -> None:
    """From derivatives by Planck ratio and optical depth to those by temperature and by each field."""
    model = load(work, 0)
    photons, energy = like(scale / (C1 * here * here * here), model), like(C2 * here, model)
    first, end = _warmed_rows(sight)
    for row in range(first, end):
        ratio, temperature = load(work, row), sight.temperatures[row]
        per_kelvin = ratio * (1.0 + ratio * photons) * energy * (1 / (temperature * temperature))
        store(work, rows.per_kelvin + row, load(work, rows.per_kelvin + row) * per_kelvin)
    layers = rows.per_field - rows.per_depth
    for field in range(0 if sight.detailed else 1, len(depths)):
        slopes = depths[field, vector]
        for layer in range(layers):
            product = load(work, rows.per_depth + layer) * load(slopes, layer)
            store(work, rows.per_field + field * layers + layer, product)


@inline
def solve(
    sight: Sight,
    rows: Rows,
    depths: Array,
    vector: int,
    here: Lanes,
    scale: Lanes,
    black: Lanes,
    sun: Lanes,
    work: Array,
    keep: bool,
) -> tuple[Lanes, Lanes]:
    """The radiance and transmittance of one vector. With ``keep``, their derivatives are left in the rows of ``work``.

    ``work`` opens with Planck's function of each temperature, over ``scale``. The running sums have the precision of
    ``scale``: double keeps the difference of two spectra clean, and single is quicker. ``here`` are the wavenumbers,
    ``black`` the emissivity and ``sun`` the irradiance.
    """
    depth, model = depths[0, vector], load(work, 0)
    glow, space = scale * sight.emission, cosmic_background(here) * sight.space
    if keep:
        first, end = _warmed_rows(sight)
        for row in range(rows.per_kelvin + first, rows.per_kelvin + end):
            store(work, row, 0.0)
        for row in range(rows.per_depth, rows.per_field):
            store(work, row, 0.0)

    through, arriving = like(1.0, scale), like(0.0, scale)
    sky, surface = like(0.0, scale), like(0.0, scale)
    for leg in range(len(sight.legs)):
        traced = keep and (leg == 0 or sight.reflects)
        emission, passed = _sweep(sight, leg, depth, work, rows, traced, scale)
        end = sight.legs[leg, BACKDROP]
        backdrop = like(load(work, end), scale) * scale if end >= 0 else space
        if leg == 0:
            through, arriving, surface = passed, emission * glow, backdrop
            if keep and end >= 0:
                add_to(work, rows.per_kelvin + end, through * black * scale)
            continue
        sky += (emission * scale + passed * backdrop) * sight.sky_weights[leg]
        if traced:
            seen = through * (1.0 - black) * sight.sky_weights[leg]
            gain = seen * scale
            _sweep_back(sight, leg, depth, work, rows, like(gain, model), like(seen * passed * backdrop, model))
            if end >= 0 and sight.detailed:
                add_to(work, rows.per_kelvin + end, gain * passed)
    lit = sight.sun_weight * _sun_transmittance(sight, depth, scale)
    sunlight = sun * lit
    beyond = through * (black * surface + (1.0 - black) * (sky + sunlight) + sun * sight.beam_weight)
    if keep:
        _sweep_back(sight, 0, depth, work, rows, like(glow, model), like(beyond, model))
        _sun_back(sight, depth, work, rows, like(through * (1.0 - black) * sunlight, model))
        _chain(sight, depths, vector, work, rows, here, scale)
        store(work, rows.per_emissivity, through * (surface - sky - sunlight))
        store(work, rows.per_irradiance, through * ((1.0 - black) * lit + sight.beam_weight))
    return arriving + beyond, through


@kernel
def radiate(
    sight: Sight,
    rows: Rows,
    projection: Projection,
    wavenumber: Array,
    depths: Array,
    emissivity: Array,
    irradiance: Array,
    work: Array,
    parabolas: Array,
    spectra: Output,
    derivatives: Output,
) -> None:
    """Write a block's radiance and transmittance to ``spectra``, and the projection's rows to ``derivatives``.

    wavenumber: (vector, 16), cm⁻¹, ascending
    depths: (field, vector, layer, 16): the vertical optical depth, then its derivatives
    emissivity, irradiance: (vector or 1, 16); the latter in W m⁻² (cm⁻¹)⁻¹
    work, parabolas: scratch, vectors up to ``rows.per_irradiance`` and (temperature, 3)
    """
    keep, model = len(projection.ends) > 1, load(work, 0)
    fitted = is_single(model) and fit_planck(wavenumber, sight.temperatures, parabolas)
    for vector in range(len(wavenumber)):
        sun = load(irradiance, min(vector, len(irradiance) - 1))
        black = load(emissivity, min(vector, len(emissivity) - 1))
        hottest = fill_planck(wavenumber, vector, sight.temperatures, parabolas, fitted, work)
        here = load(wavenumber, vector)
        radiance, through = solve(sight, rows, depths, vector, here, hottest, black, sun, work, keep)
        _write(spectra, 0, vector, radiance, sight)
        _write(spectra, 1, vector, through, sight)
        for row in range(len(projection.ends) - 1):
            total = like(0.0, model)
            for term in range(projection.ends[row], projection.ends[row + 1]):
                total += load(work, projection.sources[term]) * projection.weights[term]
            _write(derivatives, row, vector, total, sight)
