from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.bench import ClockedBench
from tests.support.mosquitto import Mosquitto
from tests.support.needs import need

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of other people's recordings and schemas, kept beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    need((folder / "recordings").is_dir(), "../shared, with other people's recordings and schemas, is absent")
    return folder


@pytest.fixture
def mosquitto(tmp_path_factory) -> Iterator[Mosquitto]:
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as broker:
        yield broker


@pytest.fixture
def new_bench(tmp_path):
    """Makes a bench whose room has been watched long enough."""
    made = []

    def make(**keys):
        made.append(ClockedBench(tmp_path, **keys))
        return made[-1].wait(12)

    yield make
    for bench in made:
        bench.kill()


@pytest.fixture
def bench(new_bench):
    return new_bench()
