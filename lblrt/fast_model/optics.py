"""A trained table as the optics of any scene."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lblrt.absorption.line_absorber import TEMPERATURE
from lblrt.absorption.optics import Block, Result
from lblrt.fast_model.table import AbsorptionTable
from lblrt.kernels.fast_model import layers
from lblrt.kernels.fast_model.depths import table_depths
from lblrt.kernels.vectors.lanes import WIDTH, vectors
from lblrt_base.model import Array
from lblrt_base.progress import Progress
from spectroscopy import Air


class TableDepths:
    """All its nodes make one block. They must ascend. It is also the light of the Sun that it was trained for."""

    dtype = np.float32
    source = "the fast model's"

    def __init__(self, table: AbsorptionTable, air: Air, fields: Sequence[str]) -> None:
        """``fields`` are gases of the table, and then perhaps "temperature"."""
        self._table, self.block_points = table, table.wavenumber.size
        means = np.zeros((air.air_column.size, layers.LAYER_VALUES))
        means[:, layers.AIR] = air.air_column
        means[:, layers.MEAN_HPA] = air.pressure_hpa
        means[:, layers.MEAN_K] = air.temperature_k
        self.fractions = vectors(len(means))
        """(layer, lane): of the table's gases, and then ones."""
        self.fractions[:] = 1
        for lane, fraction in enumerate(table.fractions(air.fractions)):
            self.fractions[:, lane] = fraction
        gases = np.array([table.gases.index(gas) for gas in fields if gas != TEMPERATURE], np.int64)
        self._depths = vectors(1 + len(fields), self.block_points // WIDTH, len(means))
        self.unusual_k = table_depths(table.packed, means, self.fractions, gases, TEMPERATURE in fields, self._depths)
        """How far the air's temperature lies outside the table's usual range."""

    def map(
        self, consume: Callable[[Block], Result], threads: int | None, progress: Progress | None
    ) -> Iterator[Result]:
        yield consume(Block(0, lambda points: self._table.wavenumber[points.astype(int)], self._depths, {}))

    def irradiance(self, wavenumber: Array) -> Array:
        return np.interp(wavenumber, self._table.wavenumber, self._table.irradiance)
