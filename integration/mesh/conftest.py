import contextlib
from collections.abc import Iterator
from pathlib import Path

import pytest

from .cluster import Cluster
from .pod import Pod
from .site import Site


@pytest.fixture(scope="module")
def cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Cluster]:
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.kubectl("create namespace web")
        yield cluster


@pytest.fixture
def site(cluster: Cluster, control_plane: Pod, tmp_path: Path) -> Iterator[Site]:
    """Each test module has its own `control_plane`."""
    with contextlib.ExitStack() as stack:
        yield Site(stack, cluster, tmp_path)
