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
  - Start: [index.md, check-a-claim.md, design-an-experiment.md, compare-your-sampler.md, why-does-my-device-fail.md]
  - Guides: [circuits.md, sampling.md, judging.md, calibration.md, workflow.md, gpu.md, cluster.md]
  - Theory: [mps.md, cavity.md, statistics.md]
  - Evidence: [paper.md, benchmarks.md]
  - Reference: [api.md, configuration.md, formats.md, glossary.md, architecture.md]
