# Lossy Gaussian boson sampling with matrix product states. See docs/workflow.md.


include: "workflow/rules/common.smk"
include: "workflow/rules/site.smk"
include: "workflow/rules/shell.smk"
include: "workflow/rules/circuit.smk"
include: "workflow/rules/mps.smk"
include: "workflow/rules/sample.smk"
include: "workflow/rules/score.smk"
include: "workflow/rules/sectors.smk"
include: "workflow/rules/calibration.smk"
include: "workflow/rules/analysis.smk"
include: "workflow/rules/sweep.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/self_test.smk"


rule all:
    default_target: True
    input:
        ALL.report,
