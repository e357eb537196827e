"""Under Envoy Gateway with its second scheme for the names of listeners and routes."""

from collections.abc import Iterator

import pytest

from . import control_planes
from .cluster import Cluster
from .pod import Pod
from .site import Site
from .test_envoy_gateway import check_every_listener_with_http3, create_gateway


@pytest.fixture(scope="module")
def control_plane(cluster: Cluster) -> Iterator[Pod]:
    with control_planes.envoy_gateway(cluster, ["XDSNameSchemeV2"]) as controller:
        yield controller


def test_the_patches_find_every_listener(site: Site) -> None:
    create_gateway(site)
    check_every_listener_with_http3(site, "--xds-names v2")
