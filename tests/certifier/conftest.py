import pytest

from bnbhil.harness import proof
from bnbhil.model import load_model

SMALL_BOX = {"level": (1.6, 2.6), "demand": (0.2, 0.2)}
TANK = """
format = 1
name = "tank"
dt = 1.0
horizon = 2

[states]
level = { min = 0, max = 4, range = [-0.5, 4], target = 2, weight = 1, unit = "m" }

[inputs]
valve = { min = 0, max = 0.3, weight = 0.5 }
pump = { binary = true, weight = 0.2 }

[disturbances]
demand = { min = 0, max = 1.5 }

[dynamics]
time = "discrete"

[dynamics.equations]
level = "0.95 * level + 0.7 * pump - valve - demand"
"""


@pytest.fixture(scope="session")
def tank_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("certify") / "tank.toml"
    path.write_text(TANK)
    return path


@pytest.fixture(scope="session")
def tank(tank_file):
    return load_model(tank_file)


@pytest.fixture(autouse=True)
def few_probes(monkeypatch):
    monkeypatch.setattr(proof, "HUNT_SECONDS", 0.05)
    monkeypatch.setattr(proof, "MOST_SAMPLE", 4000)
    monkeypatch.setattr("bnbhil.certifier.conclusion.EMULATED_STATES", 20)
