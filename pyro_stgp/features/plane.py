"""The plane on which the kernel measures distance."""

from dataclasses import dataclass

import numpy as np
from pyproj import Proj


@dataclass(frozen=True)
class Plane:
    """An azimuthal equidistant projection about (`lon`, `lat`), in units of `km` kilometres."""

    lon: float
    lat: float
    km: float

    @classmethod
    def around(cls, lon: np.ndarray, lat: np.ndarray) -> "Plane":
        """Centred on the places, with their root-mean-square distance from there as the unit."""
        # Averaged as unit vectors, so that places on both sides of 180 degrees are close.
        equatorial = (np.cos(np.radians(lat)) * np.exp(1j * np.radians(lon))).mean()
        polar = np.sin(np.radians(lat)).mean()
        centre = np.degrees([np.angle(equatorial), np.arctan2(polar, abs(equatorial))]).tolist()
        offsets = cls(centre[0], centre[1], 1.0).project(lon, lat)
        return cls(centre[0], centre[1], max(float(np.sqrt((offsets**2).sum(-1).mean())), 1e-3))

    def project(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        return np.stack(self._projection()(lon, lat), axis=-1) / self.km  # [I, 2]

    def unproject(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.moveaxis(points * self.km, -1, 0)
        return self._projection()(x, y, inverse=True)

    def _projection(self) -> Proj:
        return Proj(proj="aeqd", lon_0=self.lon, lat_0=self.lat, R=6_371_000, units="km")
