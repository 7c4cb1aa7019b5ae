"""A sampler's shots for a seed change only with its version. As a script, this records those of each new version."""

import json
from pathlib import Path

import pytest

import gbsmps
from gbsmps.samplers.registry import SAMPLERS

RECORDED = Path(__file__).parents[1] / "fixtures" / "shots-by-version.json"
SHOTS, MOST_FLIPPED = 40, 1  # another processor's rounding may tip a draw that lies on the edge between two counts
#: Each has a sampler's name first.
CASES = {name: {"method": name} for name in SAMPLERS} | {
    "mps": {"chi": 12, "order": "given"},
    "mps, selected": {"chi": 12, "order": "given", "total": 6},
    "cavity, with a fan-out": {"method": "cavity", "detector": "ppnrd", "fanout": 2},
}


def drawn(case):
    circuit = gbsmps.Circuit.random("haar", 4, squeezing=1.0, transmission=0.5, seed=1)
    shots = gbsmps.sample(circuit, SHOTS, seed=1, **CASES[case])
    return {
        "version": SAMPLERS[case.partition(",")[0]].version,
        "shots": " ".join("".join(map(str, shot)) for shot in shots),
    }


@pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")
@pytest.mark.parametrize("case", CASES)
def test_shots_change_only_with_the_version(case):
    found, recorded = drawn(case), json.loads(RECORDED.read_text())[case]
    assert found["version"] == recorded["version"], "record the new version's shots, by running this file"
    flipped = sum(new != old for new, old in zip(found["shots"].split(), recorded["shots"].split(), strict=True))
    assert flipped <= MOST_FLIPPED, "raise the sampler's version in samplers/registry.py"


if __name__ == "__main__":
    old = json.loads(RECORDED.read_text())
    new = {case: drawn(case) for case in CASES}
    kept = {case: old[case] for case in new if old.get(case, {}).get("version") == new[case]["version"]}
    RECORDED.write_text(json.dumps(new | kept, indent=1) + "\n")
