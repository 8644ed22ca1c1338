"""Nothing in a figure is printed over something else, and stacked panels line up."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import instruments
import lblrt

AIR = lblrt.standard_atmosphere().only("H2O", "CO")
FAINT = lblrt.gas_cell(length_cm=1, pressure_hpa=500, temperature_k=250, gases={"CO": 1e-7})
BANDS = instruments.Radiometer(filters={"a": {"start": 2150, "stop": 2152}, "b": {"start": 2152, "stop": 2158}})


def drawn(result):
    figure = result.lblrt.plot()
    FigureCanvasAgg(figure).draw()
    return figure


def boxes(figure):
    for panel in [*figure.axes, *(child for parent in figure.axes for child in parent.child_axes)]:
        texts = [panel.title]
        for axis in (panel.xaxis, panel.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = [tick for tick in axis.get_major_ticks() + axis.get_minor_ticks() if low <= tick.get_loc() <= high]
            texts += [
                axis.label,
                axis.get_offset_text(),
                *(text for tick in ticks for text in (tick.label1, tick.label2)),
            ]
        yield from (
            (text.get_text(), text.get_window_extent()) for text in texts if text.get_visible() and text.get_text()
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda: lblrt.simulate(FAINT, lblrt.Grid(2150, 2160)),
        lambda: lblrt.simulate(AIR, lblrt.Grid(4280, 4285), jacobians=["CO", "surface_temperature"]),
        lambda: BANDS.observe(AIR, weighting_functions=True),
        lambda: instruments.load("ftir").observe(FAINT),
    ],
)
def test_no_text_overprints(make):
    pairs = itertools.combinations(boxes(drawn(make())), 2)
    assert not [(one, other) for (one, first), (other, second) in pairs if first.padded(-1).overlaps(second.padded(-1))]


def test_a_spectrometers_panels_line_up():
    figure = drawn(instruments.load("img").observe(AIR, ["CO"], channels=slice(2156, 2160)))
    edges = np.array([panel.get_position().intervalx for panel in figure.axes])
    assert len(edges) == 3
    np.testing.assert_allclose(edges - edges[0], 0, atol=1e-3)
