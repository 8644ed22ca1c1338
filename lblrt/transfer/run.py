"""One scene's path and optics, brought together in the solver."""

from dataclasses import dataclass
from typing import Any, Protocol

from lblrt.absorption.optics import Block, Optics
from lblrt.paths.sights import Geometry
from lblrt.scene import Scene
from lblrt.transfer.lighting import Lighting
from lblrt.transfer.radiance import Signals, Spectra, Views
from lblrt.transfer.request import Request
from lblrt.weights import Weights
from lblrt_base.model import Array
from lblrt_base.progress import Progress

SIGNAL, TRANSMITTANCE = "signal", "transmittance"


class Solver(Protocol):
    """Turns blocks of optical depths into a result, as `Spectra`, `Signals` and `Fluxes` do."""

    def consume(self, block: Block) -> Any:
        """Called on any thread."""

    def collect(self, part: Any) -> None:
        """Called with what `consume` returned, on the caller's thread and in the order of the blocks."""


@dataclass(frozen=True, eq=False)
class Run:
    scene: Scene
    geometry: Geometry
    request: Request
    lighting: Lighting
    optics: Optics
    threads: int | None
    progress: Progress | None

    def feed(self, *solvers: Solver) -> None:
        def consume(block: Block) -> list[Any]:
            return [solver.consume(block) for solver in solvers]

        for consumed in self.optics.map(consume, self.threads, self.progress):
            for solver, part in zip(solvers, consumed, strict=True):
                solver.collect(part)

    def spectra(self, points: int, *others: Solver) -> tuple[Array, Array]:
        """`Spectra.result`. The ``others`` are fed the same blocks."""
        spectra = Spectra(self._views(), points)
        self.feed(spectra, *others)
        return spectra.result()

    def sums(self, weights: Weights) -> Array:
        """(view, row, channel): the weighted sums, in the rows that `named` takes."""
        signals = Signals(self._views(), weights)
        self.feed(signals)
        return signals.result()

    def named(self, rows: Array) -> dict[str, Array]:
        """The signal, the transmittance and all that was requested, each as (view, [knot or layer], channel)."""
        return {SIGNAL: rows[:, 0], TRANSMITTANCE: rows[:, 1]} | self.request.named(rows[:, 2:])

    def _views(self) -> Views:
        return Views(self.scene, self.geometry, self.request, self.lighting, self.optics)
