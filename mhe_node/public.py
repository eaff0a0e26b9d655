"""These are the library's public names, which `mhe_node` re-exports. docs/library.md describes them."""

from mhe_node.errors import InputError as InputError
from mhe_node.errors import MheError as MheError
from mhe_node.errors import SettingsError as SettingsError
from mhe_node.estimation.ekf import ExtendedKalmanFilter as ExtendedKalmanFilter
from mhe_node.estimation.mhe import MovingHorizonEstimator as MovingHorizonEstimator
from mhe_node.estimation.model import Estimate as Estimate
from mhe_node.estimation.model import Measurement as Measurement
from mhe_node.estimation.model import Transition as Transition
from mhe_node.gnss.samples import GyroSample as GyroSample
from mhe_node.gnss.samples import HeadingSample as HeadingSample
from mhe_node.gnss.samples import ImuSample as ImuSample
from mhe_node.gnss.samples import WheelSample as WheelSample
from mhe_node.gnss.time import GpsTime as GpsTime
from mhe_node.positioning.pipeline import Pipeline as Pipeline
from mhe_node.positioning.solution import Fix as Fix
from mhe_node.positioning.solution import ImuState as ImuState
from mhe_node.positioning.solution import OdometryState as OdometryState
from mhe_node.positioning.solution import Quality as Quality
from mhe_node.positioning.solution import SensorTest as SensorTest
from mhe_node.positioning.solution import Solution as Solution
from mhe_node.positioning.solution import Status as Status
from mhe_node.positioning.solution import Verdict as Verdict
from mhe_node.recording.decoder import UbxDecoder as UbxDecoder
from mhe_node.replay import solve as solve
from mhe_node.settings import Settings as Settings
from mhe_node.storage.config import read_config as read_config
