"""The code in the manual, so that tests can run it as it is printed."""

import re

from harness.process import ROOT


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
