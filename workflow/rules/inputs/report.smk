# The names and input functions of ../report.smk.


def all_samplers():
    return [dataset.sampler(name) for dataset in all_datasets() for name in samplers(dataset.name)]


def judged_runs():
    """The samplers that have an audit, whether their shots are selected or not."""
    return [sampler.dataset.run(sampler.name) for sampler in all_samplers() if re.fullmatch(RUN_PATTERN, sampler.name)]


def dataset_figures():
    """All that the three plotting rules draw, for every dataset."""
    figures = [*rules.plot_scores.output, *rules.plot_spearman.output, *rules.plot_sectors.output]
    return expand(figures, dataset=list(CONFIG.datasets))


def reported_datasets(wildcards):
    """A param: each dataset's samplers, the published circuit that it is, and the user's own shots."""
    described = {
        name: {
            "samplers": samplers(name),
            "published": CONFIG.dataset(name)["circuit"].get("published"),
            "sources": {sampler: str(source.file) for sampler, source in given_by_sampler(name).items()},
            "calibrated": is_calibrated(name),
        }
        for name in CONFIG.datasets
    }
    return json.dumps(described)


def table_inputs(wildcards):
    if wildcards.number == "1":
        return [dataset.parameters for dataset in all_datasets()]
    return [sampler.scores for sampler in all_samplers()]
