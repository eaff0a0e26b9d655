"""Has every kernel compiled, or loaded from its cache, before the first real epoch."""

from mhe_node.positioning.pipeline import Pipeline
from mhe_node.settings import Settings
from mhe_node.settings.solver import ESTIMATORS
from mhe_node.simulation.drive import Drive
from mhe_node.ublox.decoder import UbxDecoder


def warm_up() -> None:
    """Solve a few made-up epochs with each estimator."""
    records = UbxDecoder().feed(Drive(duration_s=8).to_bytes())
    for name in ESTIMATORS:
        list(Pipeline(Settings().updated({"estimator.type": name, "estimator.horizon": 1})).run(records))


if __name__ == "__main__":
    warm_up()
