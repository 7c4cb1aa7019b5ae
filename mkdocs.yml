site_name: gbsmps
site_description: Lossy Gaussian boson sampling, simulated and judged
use_directory_urls: false # so that site/index.html opens from a disk
theme:
  name: readthedocs # which needs nothing from a network
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            filters: ["!^_"]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Tutorials: [check-a-claim.md, design-an-experiment.md, compare-your-sampler.md, why-does-my-device-fail.md]
  - Using it: [library.md, states.md, rare-outcomes.md, circuits.md, configuration.md, outputs.md, planning.md, cluster.md, parallel.md]
  - Samplers: [cavity.md, large-circuits.md, method.md, factored.md, speed.md]
  - Judging: [referee.md, calibration.md, scores.md, sectors.md, report.md, results.md]
  - Reference: [api.md, paper.md, glossary.md, architecture.md]
