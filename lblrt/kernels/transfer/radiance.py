"""Radiance along one line of sight, and its derivatives by one sweep back. Lanes run over wavenumbers."""

from typing import NamedTuple

from lblrt.kernels.transfer.emission import C1, cosmic_background, fill_planck, fit_planck, layer_terms
from lblrt.kernels.vectors.jit import inline, kernel
from lblrt.kernels.vectors.lanes import Lanes, add_to, double, exp, is_single, like, load, store
from lblrt_base.model import Array
from spectroscopy.constants import C2

# The rows of work that each segment has, as the observer sees it.
MEAN_WEIGHT, EDGE_WEIGHT, EMITTED, PER_LN_LENGTH = range(4)
SEGMENT_ROWS = 4
# Columns of Sight.segments and Sight.legs.
_LAYER, _MEAN, _EDGE = range(3)
_FIRST, _END, _BACKDROP = range(3)


class Sight(NamedTuple):
    """Legs made of segments, each listed from its near end. The first leg starts at the observer; the others start
    where it ends, and bring the sky and the Sun to be reflected."""

    temperatures: Array  # (row,), K, descending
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
    share: float  # of the field of view
    adding: bool  # to what is in the outputs


class Rows(NamedTuple):
    """Where the parts of `work` start. It opens with the Planck ratios; each part is a derivative of the radiance."""

    segments: int  # SEGMENT_ROWS for each
    per_kelvin: int  # of the source, for each temperature
    per_depth: int  # for each layer
    per_field: int  # for each array of ``depths`` and layer: per_depth times that array
    per_emissivity: int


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
def _sweep(sight: Sight, leg: int, depth: Array, work: Array, rows: Rows, keep: bool) -> tuple[Lanes, Lanes]:
    """A leg's emission and transmittance. The running sums are double, so that small differences stay clean."""
    emission, through = double(0.0), double(1.0)
    for segment in range(sight.legs[leg, _FIRST], sight.legs[leg, _END]):
        tau = load(depth, sight.segments[segment, _LAYER]) * sight.factors[segment]
        mean = load(work, sight.segments[segment, _MEAN])
        excess = load(work, sight.segments[segment, _EDGE]) - mean
        absorbed, edge, edge_slope, passed = layer_terms(tau)
        emitted = absorbed * mean + edge * excess
        if keep:
            row, seen = rows.segments + SEGMENT_ROWS * segment, like(through, tau)
            store(work, row + MEAN_WEIGHT, seen * (absorbed - edge))
            store(work, row + EDGE_WEIGHT, seen * edge)
            store(work, row + EMITTED, seen * emitted)
            store(work, row + PER_LN_LENGTH, seen * (like(passed, tau) * mean + edge_slope * excess))
        emission += through * emitted
        through *= passed
    return emission, through


@inline
def _sweep_back(sight: Sight, leg: int, depth: Array, work: Array, rows: Rows, gain: Lanes, beyond: Lanes) -> None:
    """``gain`` turns the leg's Planck ratios into observed radiance; ``beyond`` is what comes from past its end."""
    for segment in range(sight.legs[leg, _END] - 1, sight.legs[leg, _FIRST] - 1, -1):
        layer, row = sight.segments[segment, _LAYER], rows.segments + SEGMENT_ROWS * segment
        per_depth = (gain * load(work, row + PER_LN_LENGTH) - beyond) * sight.factors[segment]
        emitted = gain * load(work, row + EMITTED)
        add_to(work, rows.per_depth + layer, per_depth)
        add_to(work, rows.per_kelvin + sight.segments[segment, _MEAN], gain * load(work, row + MEAN_WEIGHT))
        add_to(work, rows.per_kelvin + sight.segments[segment, _EDGE], gain * load(work, row + EDGE_WEIGHT))
        store(work, row + PER_LN_LENGTH, per_depth * load(depth, layer))
        store(work, row + EMITTED, emitted)
        beyond += emitted


@inline
def _sun_transmittance(sight: Sight, depth: Array) -> Lanes:
    total = double(0.0)
    for segment in range(sight.sun_segment, len(sight.factors)):
        total += double(load(depth, sight.segments[segment, _LAYER])) * sight.factors[segment]
    return exp(-total)


@inline
def _sun_back(sight: Sight, depth: Array, work: Array, rows: Rows, sunlight: Lanes) -> None:
    for segment in range(sight.sun_segment, len(sight.factors)):
        layer, per_depth = sight.segments[segment, _LAYER], -sunlight * sight.factors[segment]
        add_to(work, rows.per_depth + layer, per_depth)
        store(work, rows.segments + SEGMENT_ROWS * segment + PER_LN_LENGTH, per_depth * load(depth, layer))


@inline
def _chain(sight: Sight, depths: Array, vector: int, work: Array, rows: Rows, here: Lanes, hottest: Lanes) -> None:
    """From derivatives by Planck ratio and optical depth to those by temperature and by each field."""
    model = load(work, 0)
    photons, energy = like(hottest / (C1 * here * here * here), model), like(C2 * here, model)
    for row, temperature in enumerate(sight.temperatures):
        ratio = load(work, row)
        per_kelvin = ratio * (1.0 + ratio * photons) * energy * (1 / (temperature * temperature))
        store(work, rows.per_kelvin + row, load(work, rows.per_kelvin + row) * per_kelvin)
    layers = depths.shape[2]
    for field in range(len(depths)):
        for layer in range(layers):
            product = load(work, rows.per_depth + layer) * load(depths[field, vector], layer)
            store(work, rows.per_field + field * layers + layer, product)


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

    wavenumber: (vector, 16), cm⁻¹
    depths: (field, vector, layer, 16): the vertical optical depth, then its derivatives
    emissivity, irradiance: (vector or 1, 16); the latter in W m⁻² (cm⁻¹)⁻¹
    work, parabolas: scratch, vectors up to ``rows.per_emissivity`` and (temperature, 3)
    """
    keep, model = len(projection.ends) > 1, load(work, 0)
    fitted = is_single(model) and fit_planck(wavenumber, sight.temperatures, parabolas)
    for vector in range(len(wavenumber)):
        depth, sun = depths[0, vector], load(irradiance, min(vector, len(irradiance) - 1))
        black = load(emissivity, min(vector, len(emissivity) - 1))
        hottest = fill_planck(wavenumber, vector, sight.temperatures, parabolas, fitted, work)
        glow = hottest * sight.emission
        space = cosmic_background(load(wavenumber, vector)) * sight.space
        if keep:
            for row in range(rows.per_kelvin, rows.per_field):
                store(work, row, 0.0)

        through, arriving, sky = double(1.0), double(0.0), double(0.0)
        surface = double(0.0)
        for leg in range(len(sight.legs)):
            traced = keep and (leg == 0 or sight.reflects)
            emission, passed = _sweep(sight, leg, depth, work, rows, traced)
            end = sight.legs[leg, _BACKDROP]
            backdrop = double(load(work, end)) * hottest if end >= 0 else space
            if leg == 0:
                through, arriving, surface = passed, emission * glow, backdrop
                if keep and end >= 0:
                    add_to(work, rows.per_kelvin + end, through * black * hottest)
                continue
            sky += (emission * hottest + passed * backdrop) * sight.sky_weights[leg]
            if traced:
                seen = through * (1.0 - black) * sight.sky_weights[leg]
                gain = seen * hottest
                _sweep_back(sight, leg, depth, work, rows, like(gain, model), like(seen * passed * backdrop, model))
                if end >= 0:
                    add_to(work, rows.per_kelvin + end, gain * passed)
        sunlight = sun * sight.sun_weight * _sun_transmittance(sight, depth)
        beyond = through * (black * surface + (1.0 - black) * (sky + sunlight) + sun * sight.beam_weight)
        _write(spectra, 0, vector, arriving + beyond, sight)
        _write(spectra, 1, vector, through, sight)
        if not keep:
            continue

        _sweep_back(sight, 0, depth, work, rows, like(glow, model), like(beyond, model))
        _sun_back(sight, depth, work, rows, like(through * (1.0 - black) * sunlight, model))
        _chain(sight, depths, vector, work, rows, load(wavenumber, vector), hottest)
        store(work, rows.per_emissivity, through * (surface - sky - sunlight))
        for row in range(len(projection.ends) - 1):
            total = like(0.0, model)
            for term in range(projection.ends[row], projection.ends[row + 1]):
                total += load(work, projection.sources[term]) * projection.weights[term]
            _write(derivatives, row, vector, total, sight)
