"""The constants of `robust-mhe`, gathered from the files that use them. benchmarks/fragility.py varies each one."""

from mhe_node.numerics import Struct
from mhe_node.positioning.robust.carriers import CarrierModel
from mhe_node.positioning.robust.fixing import FixModel
from mhe_node.positioning.robust.motion import MotionModel
from mhe_node.positioning.robust.odometry.factor import OdometryModel
from mhe_node.positioning.robust.parameters import Priors
from mhe_node.positioning.robust.profile import LevelModel
from mhe_node.positioning.robust.ranges import RangeModel
from mhe_node.positioning.robust.rates import RateModel
from mhe_node.positioning.robust.rival import RivalModel
from mhe_node.positioning.robust.sights import SightModel
from mhe_node.positioning.robust.standstill import StandstillModel


class Tuning(Struct):
    sights: SightModel
    priors: Priors
    ranges: RangeModel
    rates: RateModel
    carriers: CarrierModel
    fixing: FixModel
    motion: MotionModel
    level: LevelModel
    standstill: StandstillModel
    odometry: OdometryModel
    rival: RivalModel
