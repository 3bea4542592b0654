import pytest
from hypothesis import HealthCheck, settings

from tercet_cli.bench.span_sink import run_span_sink
from tercet_cli.embedded.stack import run_stack
from tests.support.background import Background
from tests.support.servers import outside_servers
from tests.support.system import QUICK, System

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def background():
    with Background() as loop:
        yield loop


@pytest.fixture(scope="session")
def spans(background):
    with background.enter(run_span_sink()) as sink:
        yield sink


@pytest.fixture(scope="session")
def stack(background, spans, tmp_path_factory):
    with outside_servers(background) as servers:
        overrides = QUICK | servers | {"otlp_endpoint": spans.url}
        with background.enter(run_stack(tmp_path_factory.mktemp("stack"), None, overrides)) as it:
            yield it


@pytest.fixture(scope="session")
def system(background, stack):
    """All of Tercet, running. Whatever the tests did to it, its books must agree in the end."""
    with System.watching(background, stack.settings, stack.sandbox) as running:
        yield running
        assert running.audit().differences == {}


@pytest.fixture
def shop(system):
    """A merchant that no other test uses."""
    return system.board()
