$defs:
  settings:
    properties:
      sectors:
        description: >-
          The totals of photons or clicks at which to run TVD, XEB and the Bayesian test. auto takes the populated
          ones that a few CPU-minutes allow, which may be none.
        anyOf:
          - const: auto
          - type: array
            items:
              type: integer
              minimum: 1
              maximum: 100
            uniqueItems: true
        default: auto
      estimated_sectors:
        description: >-
          More totals for XEB, at which exact probabilities cost too much and are estimated. For any detector,
          but not for sources with distinguishable parts.
        type: array
        items:
          type: integer
          minimum: 1
          maximum: 100
        uniqueItems: true
        default: []
      tvd_shots:
        description: >-
          The most shots to take from a sampler in a sector that has a TVD. A sector with more patterns than this
          has only XEB.
        type: integer
        minimum: 100
        maximum: 10000000
        default: 1000000
      xeb_shots:
        description: The most shots to take from a sampler in a sector that has only XEB.
        type: integer
        minimum: 100
        maximum: 1000000
        default: 10000
      sector_jobs:
        description: The number of jobs that share a dataset's exact probabilities.
        type: integer
        minimum: 1
        maximum: 10000
        default: 2
      exact_hours:
        description: >-
          The most CPU-hours, by estimate, for the sectors that are asked for by number, and for the exact sampler.
          A larger request is refused.
        type: number
        exclusiveMinimum: 0
        default: 2
