# Every sampler against the ground truth. See docs/scores.md.


include: "inputs/score.smk"


wildcard_constraints:
    sampler="|".join([RUN_PATTERN, *BASELINES, "exact", "experiment", r"rival-[A-Za-z0-9_.+-]+"]),


rule compute_truth:
    input:
        circuit=DATASET / "circuit.npz",
    output:
        truth=DATASET / "truth.npz",
    log:
        LOGS / "{dataset}" / "compute_truth.log",
    conda:
        ENVIRONMENT
    params:
        splits=setting("splits"),
    shell:
        "step compute_truth --log {log:q} --circuit {input.circuit:q} --splits {params.splits:q} --out {output.truth:q}"


rule compute_truth_orders:
    input:
        circuit=DATASET / "circuit.npz",
    output:
        truth=DATASET / "truth_orders.npz",
    log:
        LOGS / "{dataset}" / "compute_truth_orders.log",
    conda:
        ENVIRONMENT
    params:
        highest_order=setting("highest_order"),
        subsets=setting("subsets"),
    shell:
        "step compute_truth_orders --log {log:q} --circuit {input.circuit:q} "
        "--highest-order {params.highest_order:q} --subsets {params.subsets:q} --out {output.truth:q}"


rule score_sampler:
    input:
        circuit=DATASET / "circuit.npz",
        truth=DATASET / "truth.npz",
        samples=shots_file,
        summary=sampler_summary,
    output:
        scores=SAMPLER / "scores.json",
        statistics=SAMPLER / "statistics.npz",
        scatter=SAMPLER / "two_point.png",
        findings=SAMPLER / "findings.json",
    log:
        LOGS / "{dataset}" / "{sampler}" / "score_sampler.log",
    conda:
        ENVIRONMENT
    params:
        samples=shots_name,
        contents=contents(shots_file),
        layout=shots_layout,
        published=stand_in,
    shell:
        "step score_sampler --log {log:q} --truth {input.truth:q} --samples {params.samples:q} "
        '--layout={params.layout:q} --published={params.published:q} --mirror="$MIRROR" '
        "--summary {input.summary:q} --threads {threads} --out {output.scores:q} --statistics {output.statistics:q} "
        "--scatter {output.scatter:q}"


rule rank_cumulants:
    input:
        circuit=DATASET / "circuit.npz",
        variances=DATASET / "truth.npz",
        truth=DATASET / "truth_orders.npz",
        samples=shots_file,
    output:
        spearman=SAMPLER / "spearman.json",
        findings=SAMPLER / "findings_orders.json",
    log:
        LOGS / "{dataset}" / "{sampler}" / "rank_cumulants.log",
    conda:
        ENVIRONMENT
    params:
        samples=shots_name,
        contents=contents(shots_file),
        layout=shots_layout,
        published=stand_in,
    shell:
        "step rank_cumulants --log {log:q} --truth {input.truth:q} --samples {params.samples:q} "
        '--layout={params.layout:q} --published={params.published:q} --mirror="$MIRROR" '
        "--threads {threads} --out {output.spearman:q}"


rule fit_truth:
    input:
        circuit=DATASET / "circuit.npz",
        truth=DATASET / "truth.npz",
        statistics=SAMPLER / "statistics.npz",
        samples=shots_file,
    output:
        fit=SAMPLER / "fit.json",
    log:
        LOGS / "{dataset}" / "{sampler}" / "fit_truth.log",
    conda:
        ENVIRONMENT
    params:
        samples=shots_name,
        layout=shots_layout,
        published=stand_in,
    shell:
        "step fit_truth --log {log:q} --circuit {input.circuit:q} --truth {input.truth:q} "
        "--statistics {input.statistics:q} --samples {params.samples:q} --layout={params.layout:q} "
        '--published={params.published:q} --mirror="$MIRROR" --out {output.fit:q}'


rule judge_samplers:
    input:
        shots=of_each_sampler("findings.json"),
        orders=of_each_sampler("findings_orders.json"),
        sectors=DATASET / "sectors" / "findings.json",
        fitted=fitted_experiment,
    output:
        table=DATASET / "verdicts.csv",
    log:
        LOGS / "{dataset}" / "judge_samplers.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "step judge_samplers --log {log:q} --findings {input.shots:q} {input.orders:q} {input.sectors:q} "
        "--fitted {input.fitted:q} --out {output.table:q}"


rule plot_scores:
    input:
        truth=DATASET / "truth.npz",
        scores=of_each_sampler("scores.json"),
        statistics=of_each_sampler("statistics.npz"),
    output:
        figures=[DATASET / "figures" / f"{name}.png" for name in COMPARISONS],
    log:
        LOGS / "{dataset}" / "plot_scores.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "step plot_scores --log {log:q} --title {wildcards.dataset:q} --truth {input.truth:q} "
        "--scores {input.scores:q} --statistics {input.statistics:q} --out {output.figures:q}"


rule plot_spearman:
    input:
        records=of_each_sampler("spearman.json"),
    output:
        figure=DATASET / "figures" / "spearman.png",
    log:
        LOGS / "{dataset}" / "plot_spearman.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "step plot_spearman --log {log:q} --title {wildcards.dataset:q} --records {input.records:q} "
        "--out {output.figure:q}"
