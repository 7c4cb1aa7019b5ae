$schema: https://json-schema.org/draft/2020-12/schema
properties:
  analysis:
    description: >-
      The paper's analysis of entanglement and cost, as figures in the report. `datasets` analyses the configured
      datasets; `full` adds the cost maps of larger experiments, which take a few minutes.
    enum: [none, datasets, full]
    default: none
