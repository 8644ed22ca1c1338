"""What every retriever can do."""

from abc import ABC, abstractmethod
from typing import Any

import xarray as xr

from lblrt import Scene
from lblrt_base.files import PathLike
from lblrt_base.model import Model
from lblrt_base.overrides import ColumnNames, Units
from lblrt_base.progress import Progress


class Retriever(Model, ABC):
    """The settings of one way from measurements to a state. ``options`` are the engine's: see `lblrt.Physics`."""

    method: str
    """The name that `retrieval.load` and run files know it by."""

    @abstractmethod
    def read(self, path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> xr.Dataset:
        """The measurements in a file, on the dimension "record".

        Args:
            path: The file.
            columns: Our names for the file's columns or variables, or a list with a name for each column.
            units: Units that the file does not name, by column.
        """

    @abstractmethod
    def retrieve(self, measurements: xr.Dataset, *, progress: Progress | None = None, **options: Any) -> xr.Dataset:
        """A result for each record, with ``flag`` (0 is good) and ``reason``. A bad record never stops the rest.

        Args:
            measurements: As `read` or `simulate` gives them.
            progress: Called with (done, total).
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """

    @abstractmethod
    def simulate(self, scene: Scene, *, seed: int | None = None, **options: Any) -> xr.Dataset:
        """The measurements that a scene would give.

        Args:
            scene: The truth.
            seed: Of the noise. Left out: no noise.
            **options: What absorbs and how closely, such as lines, continuum and accuracy: see `lblrt.Physics`.
        """
