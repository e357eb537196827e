"""The module, the image and the release."""

import json
import subprocess
import sys
import tarfile

from harness.process import ROOT

MODULE = ROOT / "dist/oidc_gate.wasm"


def test_the_module_stays_under_3_mb():
    assert MODULE.stat().st_size < 3_000_000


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


def test_a_release_names_what_each_program_contains(tmp_path):
    image, release = tmp_path / "image.tar", tmp_path / "release"
    subprocess.run([sys.executable, ROOT / "scripts/image.py", MODULE, image], check=True)
    files = [MODULE, image, ROOT / "target/debug/oidc-gate", release]
    subprocess.run([sys.executable, ROOT / "scripts/release.py", *files], check=True)
    checked = subprocess.check_output(["sha256sum", "--check", "SHA256SUMS"], cwd=release)
    assert checked.count(b": OK") == len(list(release.iterdir())) - 1

    in_module, in_command = (
        {crate["name"] for crate in json.loads((release / f"{name}.cdx.json").read_text())["components"]}
        for name in ("oidc_gate.wasm", "oidc-gate")
    )
    assert "rsa" in in_module & in_command and "clap" in in_command - in_module
    assert "proptest" not in in_module | in_command
    notices = (release / "THIRD-PARTY-NOTICES").read_text()
    assert all(f"\n{name} " in notices for name in in_module | in_command)
