"""Settings to try the generators on."""

import yaml

from harness.process import ROOT
from harness.server import Json

ODD_ISSUERS = ["https://id_legacy.example.com", "https://id.example.com.", "https://ID.example.com:8443"]


def all_settings() -> dict[str, Json]:
    """Every example under the default name, and hosts that Kubernetes has no names for."""
    found = {file.name: yaml.safe_load(file.read_text()) for file in sorted((ROOT / "examples").glob("*.*"))}
    found |= {issuer: {"providers": [{"issuer": issuer, "audiences": ["app"]}]} for issuer in ODD_ISSUERS}
    return {name: settings | {"name": "oidc_gate"} for name, settings in found.items()}
