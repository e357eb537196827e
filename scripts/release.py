"""Gathers a release: release.py MODULE IMAGE COMMAND FOLDER.

FOLDER gets those three files, a CycloneDX bill of materials for the module and for the command, the
licences of the crates in them, and checksums.
"""

import hashlib
import json
import re
import shutil
import subprocess
import sys
import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
MODULE_BUILD = ["--target", "wasm32-wasip1", "--no-default-features"]
LICENCE_FILE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.I)
RULE = "=" * 78

Crate = dict[str, Any]
"""A package of `cargo metadata`."""


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--locked"]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def linked_crates(build: list[str]) -> list[Crate]:
    """Ours first. `cargo metadata` alone would add what only tests, macros or other platforms use."""
    tree = cargo("tree", "--edges", "normal,no-proc-macro", "--prefix", "none", *build)
    linked = dict.fromkeys(re.findall(r"^(\S+) v(\S+)", tree, re.M))
    packages = json.loads(cargo("metadata", "--format-version", "1"))["packages"]
    by_name = {(crate["name"], crate["version"]): crate for crate in packages}
    return [by_name[name] for name in linked]


def sha256(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def component(crate: Crate, kind: str, digest: str) -> dict[str, object]:
    return {
        "type": kind,
        "name": crate["name"],
        "version": crate["version"],
        "purl": f"pkg:cargo/{crate['name']}@{crate['version'].replace('+', '%2B')}",
        "licenses": [{"expression": re.sub(" ?/ ?", " OR ", crate["license"])}],
        "hashes": [{"alg": "SHA-256", "content": digest}],
    }


def bill_of_materials(program: Path, crates: list[Crate]) -> dict[str, object]:
    locked = tomllib.loads((ROOT / "Cargo.lock").read_text())["package"]
    checksums = {(each["name"], each["version"]): each.get("checksum") for each in locked}
    own, *others = crates
    return {
        "bomFormat": "CycloneDX",
        "specVersion": "1.5",
        "version": 1,
        "metadata": {"component": component(own, "application", sha256(program))},
        "components": [
            component(each, "library", checksums[each["name"], each["version"]]) for each in others
        ],
    }


def notices(crates: list[Crate]) -> str:
    """Each text once, below the crates that it came with."""
    users: dict[str, set[str]] = defaultdict(set)
    for crate in crates:
        folder = Path(crate["manifest_path"]).parent
        files = [file for file in folder.rglob("*") if file.is_file() and LICENCE_FILE.match(file.name)]
        texts = [file.read_text(errors="replace").strip() for file in files]
        for text in texts or [f"The crate has no licence file. See {crate['repository']}"]:
            users[text].add(f"{crate['name']} {crate['version']} ({crate['license']})")

    heading = (
        "oidc-gate contains the crates below, and Rust's standard library (MIT OR Apache-2.0).\n"
        "The module also contains parts of wasi-libc (MIT OR Apache-2.0)."
    )
    sections = sorted("\n".join([RULE, *sorted(names), RULE, "", text]) for text, names in users.items())
    return "\n\n".join([heading, *sections]) + "\n"


def gather(module: Path, image: Path, command: Path, folder: Path) -> None:
    folder.mkdir(parents=True)
    for file in (module, image, command, ROOT / "LICENSE"):
        shutil.copy(file, folder)

    others = []
    for program, build in ((module, MODULE_BUILD), (command, [])):
        crates = linked_crates(build)
        bill = json.dumps(bill_of_materials(program, crates), indent=2)
        (folder / f"{program.name}.cdx.json").write_text(bill + "\n")
        others += crates[1:]
    (folder / "THIRD-PARTY-NOTICES").write_text(notices(others))

    sums = [f"{sha256(file)}  {file.name}\n" for file in sorted(folder.iterdir())]
    (folder / "SHA256SUMS").write_text("".join(sums))


if __name__ == "__main__":
    gather(*map(Path, sys.argv[1:]))
