"""The real oauth2-proxy."""

import os
import shutil
import subprocess
from pathlib import Path

from .process import installed

VERSION, PACKAGED_VERSION = "v7.15.6", "7.15.1"


def built() -> Path | None:
    """Built with Go on first use, which takes minutes. `None` where there is no Go."""

    def install(folder: Path) -> None:
        module = f"github.com/oauth2-proxy/oauth2-proxy/v7@{VERSION}"
        subprocess.run(["go", "install", module], env=os.environ | {"GOBIN": str(folder)}, check=True)

    if not shutil.which("go"):
        return None
    return installed(f"oauth2-proxy-{VERSION}", install) / "oauth2-proxy"


def program() -> Path | None:
    """From conda-forge where there is micromamba, or else built."""

    def install(folder: Path) -> None:
        package = f"oauth2-proxy={PACKAGED_VERSION}"
        subprocess.run(
            ["micromamba", "create", "-qy", "-p", folder, "-c", "conda-forge", package], check=True
        )

    if not shutil.which("micromamba"):
        return built()
    return installed(f"oauth2-proxy-{PACKAGED_VERSION}", install) / "bin/oauth2-proxy"
