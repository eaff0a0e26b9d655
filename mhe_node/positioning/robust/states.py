"""The states of a stage, in ECEF, metres and seconds. With aiding, the attitude follows these.

    0, 1, 2   position         4, 5, 6   velocity        8   the carrier phases' clock
    3         clock bias       7         clock drift

So the rate of each of the first four lies RATES further on.
"""

from mhe_node.numerics import Floats, kernel

CLOCK_BIAS, RATES, CLOCK_DRIFT = 3, 4, 7
PHASE_CLOCK = 8
"""The phases have a clock of their own, new at each epoch: receivers steer or step the pseudoranges' clock alone."""
STATES = 9
ATTITUDE, YAW, AIDED_STATES = STATES, STATES + 2, STATES + 3
"""`aiding/attitude.py` defines the three states of the attitude."""
POSITION, VELOCITY = slice(0, 3), slice(RATES, RATES + 3)


@kernel
def along(direction: Floats, x: Floats, first: int) -> float:
    """Return the dot product of `direction` with the three values of `x` from `first` on."""
    return direction[0] * x[first] + direction[1] * x[first + 1] + direction[2] * x[first + 2]
