"""As much of an OCI registry as a pull needs."""

import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from harness.process import ROOT
from harness.server import Answer, Call, Server

PORT = 5000


class Registry(Server):
    def __init__(self) -> None:
        self.answers = {"/v2/": Answer(200, {})}
        super().__init__(PORT)

    def push(self, module: Path, tag: str) -> str:
        """Packs the module as `make image` does, and gives the image's name."""
        with tempfile.NamedTemporaryFile() as archive:
            subprocess.run([sys.executable, ROOT / "scripts/image.py", module, archive.name], check=True)
            with tarfile.open(archive.name) as tar:
                files = {entry.name: file.read() for entry in tar if (file := tar.extractfile(entry))}

        blobs = {name.replace("blobs/sha256/", "sha256:"): content for name, content in files.items()}
        self.answers |= {f"/v2/oidc-gate/blobs/{digest}": Answer(200, blob) for digest, blob in blobs.items()}
        [manifest] = json.loads(files["index.json"])["manifests"]
        headers = {"content-type": manifest["mediaType"], "docker-content-digest": manifest["digest"]}
        for name in (tag, manifest["digest"]):
            self.answers[f"/v2/oidc-gate/manifests/{name}"] = Answer(200, blobs[manifest["digest"]], headers)
        return f"oci://127.0.0.1:{PORT}/oidc-gate:{tag}"

    def handle(self, call: Call) -> Answer:
        answer = self.answers.get(call.path, Answer(404, {"errors": [{"code": "MANIFEST_UNKNOWN"}]}))
        # A kept connection would lead a control plane to this registry after the next has started.
        return Answer(answer.status, answer.body, answer.headers | {"connection": "close"})
