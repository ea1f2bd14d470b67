import pytest
from hypothesis import HealthCheck, settings

from support import QUICK, own_mosquitto, run_json

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def quick_points(tmp_path_factory):
    """What every back end must give for QUICK."""
    return run_json(*QUICK, "--on=sim", cwd=tmp_path_factory.mktemp("sim"))["points"]


@pytest.fixture
def open_broker(tmp_path):
    with own_mosquitto(tmp_path, "allow_anonymous true") as port:
        yield port
