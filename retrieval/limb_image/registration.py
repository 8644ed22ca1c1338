"""Where an image's pixels look, from a grid of registration points."""

from typing import Self

import numpy as np
from pydantic import ValidationError, model_validator

from lblrt_base.errors import InputError
from lblrt_base.files import PathLike
from lblrt_base.model import Array, Model, Vector, explain
from lblrt_base.overrides import ColumnNames, Overrides, Units
from lblrt_base.tables import Table, read_table

_OFF_SCALE_KM = (-1, -99)  # SBVISI's marks for a ray that meets the ground, and one above 800 km
_HIGHEST_KM = 5000
_DEGREE = 4  # one polynomial through five points; a spline through more
_FARTHEST = 0.5  # of the points' spacing: how far they may lie inside the image's edge


class Registration(Model):
    """The pointing at a grid of pixels, usually 5 × 5, listed in any order."""

    x: Vector
    """Each point's column, from 0."""
    y: Vector
    """Each point's row, from 0."""
    tangent_km: Vector
    """Of the straight line of sight, without refraction. −1 and −99 stand for unknown."""
    nadir_angle_deg: Vector
    """At the spacecraft."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(sizes := {values.size for _, values in self}) > 1:
            raise InputError(f"the lists have {' and '.join(map(str, sorted(sizes)))} values; give one for each point")
        columns, rows = np.unique(self.x).size, np.unique(self.y).size
        if min(columns, rows) < 2 or not self.x.size == columns * rows == np.unique(self.x + 1j * self.y).size:
            raise InputError(
                f"{self.x.size} points in {columns} columns and {rows} rows are no grid; give each crossing of two or "
                "more columns and rows once"
            )
        if self.tangent_km.max() > _HIGHEST_KM:
            raise InputError(f"a tangent height of {self.tangent_km.max():g} km: is it in metres? Give km")
        if not 0 <= self.nadir_angle_deg.min() <= self.nadir_angle_deg.max() <= 90:
            raise InputError("a nadir angle is outside 0 to 90; give each in degrees, with no marks for missing ones")
        if np.unique(self.nadir_angle_deg[self._known]).size < 2:
            raise InputError("give tangent heights at two or more nadir angles")
        return self

    @classmethod
    def read(cls, path: PathLike, *, columns: ColumnNames | None = None, units: Units | None = None) -> Self:
        """From a table with the columns x, y, tangent_km and nadir_angle_deg.

        Args:
            path: The file.
            columns: Our names for the file's columns, or a list with a name for each.
            units: Units that the file does not name, by column.
        """
        return cls(**dict(registration_in(read_table(path, overrides=Overrides(columns, units)))))

    @property
    def _known(self) -> Array:
        return ~np.isin(self.tangent_km, _OFF_SCALE_KM)

    def pointing(self, rows: int, columns: int) -> tuple[Array, Array]:
        """The tangent height in km (negative where the ray meets the ground) and nadir angle in degrees, as (y, x).

        Args:
            rows: The image's height, in pixels.
            columns: Its width, in pixels.
        """
        from scipy.interpolate import make_interp_spline

        # Over a sphere the height is linear in this sine, which gives it for the points that are off scale.
        sine = np.sin(np.radians(self.nadir_angle_deg))
        line = np.polynomial.Polynomial.fit(sine[self._known], self.tangent_km[self._known], 1)
        values = np.stack([np.where(self._known, self.tangent_km, line(sine)), self.nadir_angle_deg])
        values = values[:, np.lexsort((self.x, self.y))].reshape(2, np.unique(self.y).size, -1)
        for axis, name, size in ((1, "y", rows), (2, "x", columns)):
            nodes = np.unique(getattr(self, name))
            margins = np.array([nodes[0], size - 1 - nodes[-1]])
            if margins.min() < -1 or margins.max() > _FARTHEST * np.diff(nodes).max():
                raise InputError(
                    f"the registration points span {name} = {nodes[0]:g} to {nodes[-1]:g}, and the image 0 to "
                    f"{size - 1}; check that they belong together, and that the image is (row, column)"
                )
            values = make_interp_spline(nodes, values, min(_DEGREE, nodes.size - 1), axis=axis)(np.arange(size))
        return values[0], values[1]


def registration_in(table: Table) -> Registration:
    try:
        return Registration(
            x=table.numbers("x", "column"),
            y=table.numbers("y", "row"),
            tangent_km=table.numbers("tangent_km", "tangent", "tangent_height", unit="km"),
            nadir_angle_deg=table.numbers("nadir_angle_deg", "nadir_angle", "nadir", unit="degree"),
        )
    except ValidationError as error:
        raise InputError(f"{table.source}: {explain(error)}") from None
