"""Short ways to a chain and to a site's product."""

import numpy as np

from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.runtime.device import CPU
from gbsmps.runtime.tiles import from_tiles, to_tiles
from gbsmps.samplers.mps.cuts.assemble import assemble, sweep_orders
from gbsmps.samplers.mps.tensors.dense import DenseSite, run_dense
from gbsmps.samplers.mps.tensors.tile_operations import run_factored


def chain_of(circuit, chi, order="auto", cutoff=None):
    if isinstance(circuit, np.ndarray):
        circuit = circuit_from_arrays(circuit)
    parts = decompose_circuit(circuit)
    return assemble(circuit, parts, sweep_orders(parts, order), chi, cutoff=cutoff)


def published_chain(name, mirror, chi, order="auto"):
    return chain_of(load_circuit({"published": name}, mirror), chi, order)


def product(site, vectors):
    """vectors × (n, b), with zeros where the site keeps no output."""
    work, tiles = CPU.zeros((site.program.rows, 2, CPU.lanes), site.program.precision), []
    for tile in to_tiles(vectors):
        work[:] = np.nan  # nothing may depend on what was left there
        (run_dense if isinstance(site, DenseSite) else run_factored)(site.program, tile, work)
        tiles.append(work[: site.widths.sum()].copy())
    pieces = np.split(from_tiles(np.array(tiles))[: len(vectors)], np.cumsum(site.widths)[:-1], axis=1)
    return np.stack([np.pad(piece, [(0, 0), (0, site.widths[0] - piece.shape[1])]) for piece in pieces], axis=1)
