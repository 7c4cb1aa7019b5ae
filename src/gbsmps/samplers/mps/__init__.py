"""The paper's sampler: a matrix product state (MPS) of the pure part Vp, whose sites are displaced at random by W.

It has three stages. `cuts` finds the Schmidt states to keep, `tensors` builds a site between each two cuts, and
`sampling` carries shots along the sites. docs/mps.md describes them.
"""
