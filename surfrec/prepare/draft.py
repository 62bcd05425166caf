"""A cloud on its way through the steps, and what they have found so far."""

from dataclasses import dataclass, field

import numpy as np

from surfrec.geometry.quantiles import median
from surfrec.prepare.graph import Graph
from surfrec.prepare.guide import Guide
from surfrec.prepare.noise.measure import Noise, estimate_noise
from surfrec.prepare.orient.normals import NormalSource
from surfrec.prepare.scan import Scan
from surfrec.prepare.sensor import Sensor
from surfrec.settings import Settings

_SLIGHT = 0.015  # noise, in k-NN radii, below which a closed mesh's roughness is taken for its shape


@dataclass(eq=False)
class Draft:
    """What `prepare` was given, and then what its steps change.

    Attributes:
        graph: the points as they are now.
        supplied: whether the graph's normals came with its points, from the input or from lofting.
        trusted: whether they are to be fitted as they are. Normals that are neither only keep the sides of a
            wall apart, until better ones are estimated.
        source: what the user is told of the normals.
        noise: as measured on the graph before it was smoothed.
        input_noise: (input points,) the same standard deviations, for each point of the scan.
        noise_left: (input points,) what smoothing left of them.
        one_sheet: whether smoothing may have merged the two sides of a wall, as nothing told them apart.
        diffuse: the share of the points that fill a volume.
        interior: how many input points were dropped for lying inside a filled volume.
        contacts: how many were dropped for lying between bodies that touch.
        lofted: how many samples were added between curves or very sparse points.
    """

    scan: Scan
    settings: Settings
    sensor: Sensor
    guide: Guide | None
    from_mesh: bool
    graph: Graph
    supplied: bool = False
    trusted: bool = False
    source: NormalSource = field(default_factory=lambda: NormalSource("estimated"))
    noise: Noise = field(init=False)
    input_noise: np.ndarray = field(init=False)
    noise_left: np.ndarray = field(init=False)
    one_sheet: bool = False
    diffuse: float = 0.0
    interior: int = 0
    contacts: int = 0
    lofted: int = 0

    @property
    def may_be_solid(self) -> bool:
        return self.guide is None or self.guide.closed

    def beyond(self, places: np.ndarray) -> np.ndarray:
        """(m,) what the surface outside a tile adds to the winding number at (m, 3) places."""
        return self.guide.winding(places) if self.guide else np.zeros(len(places), np.float32)

    def measure_noise(self, *, walls: bool) -> None:
        """Close layers are noise unless they may be `walls`. A stated noise overrules what is measured."""
        noise, stated = estimate_noise(self.graph, self.sensor, walls=walls), self.settings.noise
        closed_mesh = self.from_mesh and self.settings.surface == "closed" and stated is None
        if closed_mesh and median(noise.sigma) < _SLIGHT * median(self.graph.knn_radius):
            stated = 0
        if stated is not None:
            sigma, layered = np.full_like(noise.sigma, stated), noise.layered and stated > 0
            noise = noise._replace(sigma=sigma, radius=np.zeros_like(sigma), layered=layered)
        self.noise = noise
