"""Packs the module as an OCI image archive whose only layer holds plugin.wasm, as Istio expects.

Usage: image.py MODULE ARCHIVE. The same module always gives the same bytes.
"""

import gzip
import hashlib
import io
import json
import sys
import tarfile
import tomllib
from pathlib import Path

MEDIA = "application/vnd.oci.image."


def tar(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def image(module: bytes, version: str) -> bytes:
    files: dict[str, bytes] = {}

    def add(kind: str, content: object) -> dict[str, object]:
        blob = content if isinstance(content, bytes) else json.dumps(content).encode()
        digest = hashlib.sha256(blob).hexdigest()
        files[f"blobs/sha256/{digest}"] = blob
        return {"mediaType": MEDIA + kind, "digest": f"sha256:{digest}", "size": len(blob)}

    layer = tar({"plugin.wasm": module})
    filesystem = {"type": "layers", "diff_ids": [f"sha256:{hashlib.sha256(layer).hexdigest()}"]}
    # Registries want a platform. Istio does not look at it.
    config = {"architecture": "amd64", "os": "linux", "config": {}, "rootfs": filesystem}
    manifest = {
        "schemaVersion": 2,
        "mediaType": MEDIA + "manifest.v1+json",
        "config": add("config.v1+json", config),
        "layers": [add("layer.v1.tar+gzip", gzip.compress(layer, mtime=0))],
    }
    tagged = add("manifest.v1+json", manifest) | {
        "annotations": {"org.opencontainers.image.ref.name": version}
    }
    files["index.json"] = json.dumps({"schemaVersion": 2, "manifests": [tagged]}).encode()
    files["oci-layout"] = json.dumps({"imageLayoutVersion": "1.0.0"}).encode()
    return tar(files)


if __name__ == "__main__":
    module, archive = map(Path, sys.argv[1:])
    package = tomllib.loads((Path(__file__).parents[1] / "Cargo.toml").read_text())["package"]
    archive.write_bytes(image(module.read_bytes(), package["version"]))
