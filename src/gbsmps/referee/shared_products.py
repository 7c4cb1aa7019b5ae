"""Tables of products where the modes are few, so that most products stand in the tables of many subsets.

Each different product is then summed once. One of up to six counts is a product of three pairs.
"""

from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.products import Tile, add_products
from gbsmps.runtime.device import Device

_MOST_MODES, _MOST_FACTORS = 24, 6
_LEAST_SHARING = 8  # entries of the tables for each different product. With fewer, whole tables are summed faster.


class SharedProducts(NamedTuple):
    pairs: Indices  #: of a tile's rows, the row of ones among them
    triples: Indices  #: of those pairs, for each different product
    places: Indices  #: subsets × masks: which product each entry of the tables is

    @classmethod
    def of(cls, subsets: Indices, modes: int) -> "SharedProducts | None":
        """None unless it saves time."""
        order = subsets.shape[1]
        if modes > _MOST_MODES or order > _MOST_FACTORS:
            return None
        is_factor = np.arange(2**order)[:, None] >> np.arange(order) & 1
        bit_of_row = np.append(1 << np.arange(modes), 0)
        products, places = np.unique(bit_of_row[subsets] @ is_factor.T, return_inverse=True)
        if places.size < _LEAST_SHARING * len(products):
            return None
        rows = np.where(products[:, None] & bit_of_row[:modes], np.arange(modes), modes)
        factors = np.sort(np.pad(rows, [(0, 0), (0, _MOST_FACTORS)], constant_values=modes))[:, :_MOST_FACTORS]
        pairs, triples = np.unique(factors.reshape(-1, 2), axis=0, return_inverse=True)
        return cls(pairs, triples.reshape(-1, 3), places.reshape(len(subsets), -1))

    def add(self, device: Device, tile: Tile, triples: Indices, sums: Real) -> None:
        """Add each product's sum over a `tile` of counts to `sums`."""
        of_pairs = device.zeros((len(self.pairs), tile.shape[1]), tile.dtype)
        np.multiply(tile[self.pairs[:, 0]], tile[self.pairs[:, 1]], out=of_pairs)
        add_products(device, of_pairs, triples, sums)
