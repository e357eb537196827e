"""Scripts for Node. Each lies in a folder with its `package.json` and `package-lock.json`."""

import hashlib
import shutil
import subprocess
from pathlib import Path

from .process import ROOT, installed


def with_packages(script: Path, folder: Path) -> Path:
    """A copy of `script` in `folder`, beside its packages, since Node looks for them there."""

    def install(home: Path) -> None:
        subprocess.run(["bash", ROOT / "scripts/need", "node:nodejs", "npm:npm"], check=True)
        shutil.copytree(script.parent, home)
        npm = ["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]
        subprocess.run(npm, cwd=home, check=True)

    version = hashlib.sha256(script.with_name("package-lock.json").read_bytes()).hexdigest()[:12]
    packages = installed(f"{script.parent.name}-{version}", install) / "node_modules"
    (folder / "node_modules").symlink_to(packages)
    return Path(shutil.copy(script, folder))
