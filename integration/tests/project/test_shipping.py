"""The module and the image."""

import json
import subprocess
import sys
import tarfile

from harness.process import ROOT

MODULE = ROOT / "dist/oidc_gate.wasm"


def test_the_module_stays_under_2_mb():
    assert MODULE.stat().st_size < 2_000_000


def test_the_image_holds_the_module(tmp_path):
    """skopeo checks every digest as it copies."""
    subprocess.run([sys.executable, ROOT / "scripts/image.py", MODULE, tmp_path / "image.tar"], check=True)
    subprocess.run(
        ["skopeo", "--insecure-policy", "copy", f"oci-archive:{tmp_path}/image.tar", f"dir:{tmp_path}/out"],
        check=True,
    )
    layer = json.loads((tmp_path / "out/manifest.json").read_text())["layers"][-1]
    assert layer["mediaType"] == "application/vnd.oci.image.layer.v1.tar+gzip"
    with tarfile.open(tmp_path / "out" / layer["digest"].removeprefix("sha256:")) as files:
        assert files.extractfile("plugin.wasm").read() == MODULE.read_bytes()
