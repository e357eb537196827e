"""The module, the image and the demo."""

import json
import re
import signal
import subprocess
import sys
import tarfile
from urllib.parse import urlsplit

from playwright.sync_api import expect

from harness.client import request
from harness.process import ROOT, Process, is_free

MODULE = ROOT / "dist/oidc_gate.wasm"


def test_the_module_stays_under_1_5_mb():
    assert MODULE.stat().st_size < 1_500_000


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


def test_the_demo_prints_what_works_and_stops_on_ctrl_c(tmp_path, tab):
    with Process(
        [sys.executable, "-m", "demo", "mock"], tmp_path / "log", {"PYTHONPATH": "integration"}
    ) as demo:
        try:
            demo.wait_until(lambda: "Ctrl-C" in demo.log, "the demo")
            header, url = re.search(r"curl -H 'Authorization: (.*)' (\S+)", demo.log).groups()
            assert request(url, {"authorization": header}).seen["x-osmo-roles"] == "osmo-user,osmo-admin"
            tab.goto(re.search(r"Open (\S+)", demo.log)[1])
            provider_port = urlsplit(tab.url).port
            tab.click("button:text-is('member')")
            expect(tab.locator("#user")).to_have_text("member")
        finally:
            demo.child.send_signal(signal.SIGINT)
            status = demo.child.wait(10)
    assert status == 0 and is_free(urlsplit(url).port) and is_free(provider_port)
