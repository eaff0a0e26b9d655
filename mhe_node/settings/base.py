"""Settings of a base station."""

from dataclasses import dataclass

from mhe_node.errors import SettingsError
from mhe_node.settings.schema import setting


@dataclass(frozen=True)
class BaseSettings:
    position: tuple[float, ...] = setting(
        (), "Latitude, longitude and ellipsoidal height of its antenna. Empty is what the base states.", element=float
    )

    def __post_init__(self) -> None:
        place = self.position
        if place and not (len(place) == 3 and abs(place[0]) <= 90 and abs(place[1]) <= 360 and abs(place[2]) < 10_000):
            raise SettingsError(
                f"base.position must be [latitude, longitude, height] in degrees and metres, not {list(place)}"
            )
