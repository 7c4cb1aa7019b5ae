"""One job's share of an audit's evidence, as an .npz file."""

from pathlib import Path
from typing import Any, get_type_hints

from gbsmps.results.records import read_arrays, write_arrays
from gbsmps.runtime.errors import DamagedError
from gbsmps.samplers.audit.evidence import Blocks, Evidence


def write_evidence(path: Path, blocks: Blocks, origin: dict[str, Any]) -> None:
    """`origin` says which sampler, seed and settings the evidence belongs to."""
    arrays = {
        f"{number}.{part}.{name}.{field}": array
        for number, parts in blocks.items()
        for part, evidence in enumerate(parts)
        for name, record in evidence._asdict().items()
        for field, array in record._asdict().items()
    }
    write_arrays(path, arrays, {"origin": origin, "blocks": list(blocks)})


def read_evidence(path: Path, parts: int, origin: dict[str, Any]) -> Blocks:
    arrays, about = read_arrays(path)
    if about["origin"] != origin:
        raise DamagedError(f"{path}: it belongs to another sampler, seed or audit_shots. Delete it.")

    def evidence(prefix: str) -> Evidence:
        kinds = get_type_hints(Evidence).items()
        return Evidence(
            *(kind(*(arrays[f"{prefix}.{name}.{field}"] for field in kind._fields)) for name, kind in kinds)
        )

    return {number: [evidence(f"{number}.{part}") for part in range(parts)] for number in about["blocks"]}
