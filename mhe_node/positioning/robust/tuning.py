"""The constants of `robust-mhe`, gathered from the files that use them. benchmarks/fragility.py varies each one."""

from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class Tuning:
    sights: SightModel = field(default_factory=SightModel.new)
    priors: Priors = field(default_factory=Priors.new)
    ranges: RangeModel = field(default_factory=RangeModel.new)
    rates: RateModel = field(default_factory=RateModel.new)
    carriers: CarrierModel = field(default_factory=CarrierModel.new)
    fixing: FixModel = field(default_factory=FixModel.new)
    motion: MotionModel = field(default_factory=MotionModel.new)
    level: LevelModel = field(default_factory=LevelModel.new)
    standstill: StandstillModel = field(default_factory=StandstillModel.new)
    odometry: OdometryModel = field(default_factory=OdometryModel.new)
    rival: RivalModel = field(default_factory=RivalModel.new)
