"""The main constants of `robust-mhe`, gathered from the files that use them, so that benchmarks can vary them."""

from mhe_node.numerics import Struct
from mhe_node.positioning.robust.aiding.calibration import CalibrationPriors
from mhe_node.positioning.robust.aiding.health import HealthModel
from mhe_node.positioning.robust.aiding.regression import AlignmentModel
from mhe_node.positioning.robust.ambiguity_resolution import AmbiguityModel
from mhe_node.positioning.robust.factors.attitude_prior import AttitudePriorModel
from mhe_node.positioning.robust.factors.carrier_phase import CarrierPhaseModel
from mhe_node.positioning.robust.factors.doppler import DopplerModel
from mhe_node.positioning.robust.factors.heading import HeadingModel
from mhe_node.positioning.robust.factors.imu import ImuModel
from mhe_node.positioning.robust.factors.motion import MotionModel
from mhe_node.positioning.robust.factors.pseudorange import PseudorangeModel
from mhe_node.positioning.robust.factors.velocity_constraints import VerticalPriorModel
from mhe_node.positioning.robust.factors.wheels import WheelModel
from mhe_node.positioning.robust.factors.zero_velocity import ZeroVelocityModel
from mhe_node.positioning.robust.faults.recovery import RecoveryModel
from mhe_node.positioning.robust.linearisation import ObservationModel
from mhe_node.positioning.robust.priors import Priors


class Tuning(Struct):
    observations: ObservationModel
    priors: Priors
    pseudorange: PseudorangeModel
    doppler: DopplerModel
    carrier_phase: CarrierPhaseModel
    ambiguities: AmbiguityModel
    motion: MotionModel
    vertical_prior: VerticalPriorModel
    zero_velocity: ZeroVelocityModel
    recovery: RecoveryModel
    imu: ImuModel
    wheels: WheelModel
    heading: HeadingModel
    attitude_prior: AttitudePriorModel
    calibration: CalibrationPriors
    health: HealthModel
    alignment: AlignmentModel
