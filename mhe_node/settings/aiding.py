"""These settings describe the aiding sensors: wheel odometry and an IMU's gyro."""

import math
from dataclasses import dataclass

from mhe_node.errors import SettingsError
from mhe_node.settings.schema import setting

Axis = tuple[float, float, float]
UPRIGHT: Axis = (0.0, 0.0, 1.0)

_MAX_OFFSET_M = 50.0


@dataclass(frozen=True)
class AidingSettings:
    odometry_file: str = setting("", "CSV of wheel speeds and optional yaw rates, for a replay. Empty is none.")
    imu_file: str = setting("", "CSV of an IMU's gyro rates, for a replay. Empty is none.")
    odometry_topic: str = setting(
        "", "Topic of wheel odometry (Odometry or a stamped twist), live or in a bag. Empty is none."
    )
    imu_topic: str = setting("", "Topic of the IMU (sensor_msgs/Imu), live or in a bag. Empty is none.")
    antenna_offset: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "Lever arm from `base_link` to the antenna: forward, left and up, in metres.", element=float
    )
    imu_rpy_deg: tuple[float, ...] = setting(
        (), "Roll, pitch and yaw of the IMU in `base_link`. Empty uses tf, or else assumes it upright.", element=float
    )
    imu_offset: tuple[float, ...] = setting(
        (), "From `base_link` to the IMU: forward, left and up, in metres. Empty is at `base_link`.", element=float
    )
    heading_topic: str = setting("", "Topic of an absolute yaw (sensor_msgs/Imu), live or in a bag. Empty is none.")
    initial_heading_deg: tuple[float, ...] = setting(
        (), "Heading at the start, clockwise from north. Empty is unknown.", element=float
    )
    max_dead_reckoning_s: float = setting(
        180.0, "Longest dead reckoning on odometry alone, after which there is no fix.", limits=(0.0, 3600.0)
    )
    use_recorded: bool = setting(True, "Use the odometry and gyro samples that are stored in the node's recordings.")
    publish_tf: bool = setting(False, "Broadcast `map` → `odom`, and `map` → `gps_enu`.")
    two_d_mode: bool = setting(False, "Keep `odometry/fused` and `map` → `odom` at height 0, for a flat costmap.")

    def __post_init__(self) -> None:
        if len(self.antenna_offset) != 3 or math.hypot(*self.antenna_offset) > _MAX_OFFSET_M:
            raise SettingsError(
                f"aiding.antenna_offset must be [x, y, z] in metres, within {_MAX_OFFSET_M:g} m,"
                f" not {list(self.antenna_offset)}"
            )
        if len(self.imu_rpy_deg) not in (0, 3):
            raise SettingsError(
                f"aiding.imu_rpy_deg must be [roll, pitch, yaw] in degrees, not {list(self.imu_rpy_deg)}"
            )

    @property
    def files(self) -> dict[str, str]:
        """The configured CSV files, by sensor (`odometry` or `imu`)."""
        return {sensor: name for sensor, name in (("odometry", self.odometry_file), ("imu", self.imu_file)) if name}

    @property
    def topics(self) -> dict[str, str]:
        """The configured topics, by sensor (`odometry` or `imu`)."""
        return {sensor: name for sensor, name in (("odometry", self.odometry_topic), ("imu", self.imu_topic)) if name}

    @property
    def has_odometry(self) -> bool:
        return bool(self.odometry_file or self.odometry_topic)

    @property
    def has_sensors(self) -> bool:
        """Whether any aiding sensor is configured."""
        return bool(self.files or self.topics or self.heading_topic)

    @property
    def first_heading_deg(self) -> float | None:
        """The setting `initial_heading_deg`, or None if it is not given."""
        return self.initial_heading_deg[0] if self.initial_heading_deg else None

    @property
    def imu_up(self) -> Axis | None:
        """The z axis of `base_link` expressed in the IMU's frame, or None if `imu_rpy_deg` is not set."""
        if not self.imu_rpy_deg:
            return None
        roll, pitch, _ = map(math.radians, self.imu_rpy_deg)
        return -math.sin(pitch), math.cos(pitch) * math.sin(roll), math.cos(pitch) * math.cos(roll)

    def check(self) -> None:
        """Check the rules that involve several settings. Raises SettingsError."""
        if (self.imu_file or self.imu_topic) and not self.has_odometry:
            raise SettingsError(
                "an IMU is of use only beside odometry, since there is no inertial navigation;"
                " add --odometry or aiding.odometry_topic, or leave the IMU out"
            )
