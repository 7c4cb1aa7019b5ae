"""The sites of the MPS, one for each mode: `dense` matrices, or `factored` into sparse steps. Start at `sites`.

A site is the tensor G[a, (n, b)]. Its *inputs* a are the states of its left bond, and its *outputs* (n, b) are a
photon number with a state of its right bond.
"""
