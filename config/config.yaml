# The demo: generated circuits, so it needs no network. See docs/workflow.md.
# Its settings stand inside the datasets, so that they do not reach a published circuit named in a target.
datasets:
  demo-pnr:
    random: {ensemble: xanadu, modes: 10, squeezers: 6, squeezing: 0.8, transmission: 0.5, seed: 1}
    chi: [3, 30]
    method: cavity
    baselines: [thermal-approximation, squashed]
    sectors: [2, 3, 4]
  demo-threshold:
    random: {ensemble: ustc, modes: 16, squeezers: 4, squeezing: 1.0, transmission: 0.5, seed: 2}
    sources: two-mode
    detector: threshold
    chi: 30
    method: cavity
    baselines: [thermal]
    sectors: [2, 3, 4]
