import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mhe_node.threads import hold_blas_to_one_thread

hold_blas_to_one_thread()

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings. Without it a test skips, or in CI fails."""
    folder = Path(os.environ.get("MHE_NODE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "cases.json").is_file():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no real recordings in {folder}; set MHE_NODE_DATA")
    return folder.resolve()
