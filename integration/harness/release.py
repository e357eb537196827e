"""The module of release 0.1.0, built from this repository's history."""

import shutil
import subprocess
from pathlib import Path

from .process import ROOT, TOOLS, installed

COMMIT = "22e488a"
FILE = "release-0.1.0.wasm"


def is_available() -> bool:
    if (TOOLS / FILE).exists():
        return True
    find = ["git", "cat-file", "-e", f"{COMMIT}^{{commit}}"]
    return bool(shutil.which("git")) and subprocess.run(find, cwd=ROOT, capture_output=True).returncode == 0


def module() -> Path:
    return installed(FILE, _build)


def _build(destination: Path) -> None:
    source = destination.parent
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)

    # It shares today's compiled dependencies. Under the same name it would overwrite today's module.
    manifest = source / "Cargo.toml"
    manifest.write_text(manifest.read_text() + '\n[lib]\nname = "released"\n')
    options = ["--lib", "--crate-type", "cdylib", "--release", "--no-default-features"]
    subprocess.run(
        ["bash", ROOT / "scripts/wasm-cargo", "rustc", "--manifest-path", manifest, *options], check=True
    )
    shutil.copy(ROOT / "target/wasm/wasm32-wasip1/release/released.wasm", destination)
