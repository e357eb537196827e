"""Gets what is slow to get. A test would do so on first use, while the other test processes wait."""

from . import keycloak, release

if __name__ == "__main__":
    keycloak.distribution()
    for version in filter(release.is_available, release.COMMITS):
        release.module(version)
