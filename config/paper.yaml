# The paper's own settings for its 16 datasets: the detectors' order, dense tensors, and its χ and local cutoffs.
# The largest runs need a cluster: snakemake --profile pbs --configfile config/paper.yaml --config account=PROJECT
# The three Jiuzhang 3 circuits need files that you supply. See docs/circuits.md.
order: given
engine: dense
decomposition: dual
cutoff: 4
chi: 10000
shots: 1e6
analysis: full

datasets:
  # The paper takes a million shots from each sector for its TVD, and states no cutoff here.
  B-M16: {chi: [2, 5, 10, 20], cutoff: 6, shots: 2e7}
  B-M72: {chi: [120, 160, 200, 240], cutoff: 6}
  B-M216-l: {chi: 600}
  B-M216-h: {shots: 1e7}
  B-M288: {shots: 1e7}
  J2-P65-1: {chi: 1000}
  J2-P65-2: {chi: 2000}
  J2-P65-3: {}
  J2-P65-4: {}
  J2-P65-5: {shots: 2e7}
  J3-high: {shots: 2e7}
  # The paper decomposes these for its Table I, but builds no MPS for them.
  J1: {chi: []}
  J2-P125-1: {chi: []}
  J2-P125-2: {chi: []}
  J3-low: {chi: []}
  J3-median: {chi: []}
