import pytest

from tests.support.browser import Dashboard, chromium
from tests.support.mosquitto import Mosquitto


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """It denies one request, so that a test can see what the page says."""
    folder = tmp_path_factory.mktemp("broker")
    (folder / "acl").write_text("topic deny aliquot/damp/request/abort\ntopic readwrite #\n")
    (folder / "acl").chmod(0o600)
    with Mosquitto(folder, f"allow_anonymous true\nacl_file {folder / 'acl'}") as broker:
        yield broker


@pytest.fixture(scope="module")
def dashboard(browser, broker, tmp_path_factory):
    with Dashboard(tmp_path_factory.mktemp("dashboard"), "--mqtt", broker.url) as dashboard:
        yield dashboard
        assert dashboard.stop() == 0
        assert dashboard.complaints() == []
        assert list(dashboard.cwd.iterdir()) == []
