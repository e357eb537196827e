"""Runs the oidc-gate command."""

import json
import os
import subprocess

from harness.envoy import COOKIE_SECRET
from harness.keys import Key
from harness.process import ROOT, free_port

EXAMPLES = sorted((ROOT / "examples").glob("*.*"))
ENV = {
    "ETCD_PASSWORD": "s3cret-of-etcd",
    "ASSERTION_KEY": Key("ES256").private_pem,
    "CLIENT_SECRET": "s3cret+of~the/client",
    "COOKIE_SECRET": COOKIE_SECRET,
    "KUBERNETES_TOKEN": "s3cret-of-the-service-account",
}


def command(*arguments, settings=None, env=ENV, status=0):
    """With `settings`, the file `-` holds them. A `status` of None takes any."""
    text, program = json.dumps(settings), ROOT / "target/debug/oidc-gate"
    done = subprocess.run(
        [program, *map(str, arguments)], input=text, env=os.environ | env, capture_output=True, text=True
    )
    assert status in (None, done.returncode), done.stderr
    return done


def envoy_for(source, app, *flags, settings=None):
    ports = ["--listen", f"127.0.0.1:{free_port()}", "--admin", f"127.0.0.1:{free_port()}"]
    return command(
        "envoy", source, "--upstream", f"http://127.0.0.1:{app.port}", *ports, *flags, settings=settings
    )
