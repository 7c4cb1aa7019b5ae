"""A run's folder is named after what it was asked for: chi40, error0.01, cavity or tvd0.01."""

import re
from typing import Any

_NUMBER = r"\d*\.?\d+(?:e-?\d+)?"

#: The runs that are an MPS by their name, and those whose sampler a pilot settles.
MPS_RUN, PILOTED_RUN = rf"chi[1-9]\d*|error{_NUMBER}", rf"cavity|tvd{_NUMBER}"
RUN_PATTERN = f"{MPS_RUN}|{PILOTED_RUN}"


def run_settings(run: str) -> dict[str, Any]:
    """The one keyword of `gbsmps.build` that the name stands for."""
    if found := re.fullmatch(r"(chi|error|tvd)(.+)", run):
        return {found[1]: (int if found[1] == "chi" else float)(found[2])}
    return {"method": run}
