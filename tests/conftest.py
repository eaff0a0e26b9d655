from mhe_node.threads import hold_blas_to_one_thread

hold_blas_to_one_thread()

import os  # noqa: E402
from pathlib import Path  # noqa: E402

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from mhe_node.cli.main import run  # noqa: E402
from mhe_node.simulation.drive import Drive  # noqa: E402
from tests.support import decode, missing  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames and item.path.parent.name == "positioning":
            item.add_marker("accuracy")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = Path(os.environ.get("MHE_NODE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "cases.json").is_file():
        missing(f"no real recordings in {folder}; set MHE_NODE_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def drive_bytes():
    """A minute of the default synthetic drive. `Drive()` knows its track."""
    return Drive(duration_s=60).to_bytes()


@pytest.fixture(scope="session")
def drive_records(drive_bytes):
    return decode(drive_bytes)


@pytest.fixture
def drive_log(tmp_path, drive_bytes):
    (path := tmp_path / "drive.ubx").write_bytes(drive_bytes)
    return path


@pytest.fixture
def cli(capsys):
    """Runs `gnss-mhe`, and gives its exit status, standard output and standard error."""
    return lambda *words: (run([str(word) for word in words]), *capsys.readouterr())
