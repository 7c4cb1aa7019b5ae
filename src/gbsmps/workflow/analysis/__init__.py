"""The paper's studies of entanglement and cost, and the cavity sampler's limits."""
