"""The modules of earlier releases, built from this repository's history."""

import shutil
import subprocess
from pathlib import Path

from .process import ROOT, TOOLS, installed

COMMITS = {"0.1.0": "22e488a", "0.2.0": "e0eef39"}


def is_available(version: str) -> bool:
    if (TOOLS / f"release-{version}.wasm").exists():
        return True
    find = ["git", "cat-file", "-e", f"{COMMITS[version]}^{{commit}}"]
    return bool(shutil.which("git")) and subprocess.run(find, cwd=ROOT, capture_output=True).returncode == 0


def module(version: str) -> Path:
    return installed(f"release-{version}.wasm", lambda destination: _build(COMMITS[version], destination))


def _build(commit: str, destination: Path) -> None:
    source = destination.parent
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)

    # It shares today's compiled dependencies. Under the same name it would overwrite today's module.
    manifest = source / "Cargo.toml"
    manifest.write_text(manifest.read_text() + '\n[lib]\nname = "released"\n')
    options = ["--lib", "--crate-type", "cdylib", "--release", "--no-default-features"]
    subprocess.run(
        ["bash", ROOT / "scripts/wasm-cargo", "rustc", "--manifest-path", manifest, *options], check=True
    )
    shutil.copy(ROOT / "target/wasm/wasm32-wasip1/release/released.wasm", destination)
