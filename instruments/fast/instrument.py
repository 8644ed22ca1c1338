"""What a fast model needs of the instrument that it stands in for."""

from collections.abc import Iterable
from typing import Any, Protocol, Unpack

import xarray as xr

from instruments.parts.legend import Legend
from instruments.parts.response import Channels, Response
from lblrt import Options, Scene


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

    def legend(self) -> Legend: ...
