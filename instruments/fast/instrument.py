"""What a fast model needs of the instrument that it stands in for."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol, Unpack

import xarray as xr

from instruments.parts.response import Channels, Response
from lblrt import Options, Scene
from lblrt.results import Variables


class Instrument(Protocol):
    """Any `SpectralInstrument`. It gives the weights to train on, and labels the results as it does its own."""

    @property
    def name(self) -> str: ...

    def model_dump(self, *, mode: str) -> dict[str, Any]: ...

    def model_dump_json(self) -> str: ...

    def response(self, channels: Channels = None, **options: Unpack[Options]) -> Response: ...

    def observe(
        self,
        scene: Scene,
        jacobians: Iterable[str] = (),
        *,
        channels: Channels = None,
        weighting_functions: bool = False,
        **options: Unpack[Options],
    ) -> xr.Dataset: ...

    def _solar_channels(self) -> list[str]: ...

    def _difference_channels(self) -> list[str]: ...

    def _noise(self, response: Response, signal: xr.Variable) -> Variables: ...

    def _relabelled(self, name: str, attrs: Mapping[Any, Any]) -> dict[str, str]: ...

    def _result(
        self, response: Response, variables: Variables, coordinates: xr.Coordinates, records: list[dict[Any, Any]]
    ) -> xr.Dataset: ...
