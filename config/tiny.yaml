# Two very small generated circuits, to try an installation or a cluster profile.
datasets:
  tiny-pnr:
    random: {modes: 4, squeezers: 3, squeezing: 0.6, transmission: 0.6, seed: 1}
    chi: 8
    shots: 4000
  tiny-threshold:
    random: {ensemble: ustc, modes: 6, squeezers: 2, squeezing: 0.8, transmission: 0.5, seed: 2}
    sources: two-mode
    detector: threshold
    chi: 8
    shots: 4000
