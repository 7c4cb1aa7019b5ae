# The names and input functions of ../report.smk.


def of_all_datasets(*files):
    return [str(file).replace("{dataset}", dataset) for dataset in CONFIG.datasets for file in files]


def of_all_samplers(name):
    return [RESULTS / dataset / sampler / name for dataset in CONFIG.datasets for sampler in samplers(dataset)]


def reported_datasets(wildcards):
    """A param: each dataset's samplers, and the published circuit that it is."""
    described = {
        name: {"samplers": samplers(name), "published": CONFIG.dataset(name)["circuit"].get("published")}
        for name in CONFIG.datasets
    }
    return json.dumps(described)


def table_inputs(wildcards):
    return of_all_datasets(DATASET / "parameters.json") if wildcards.number == "1" else of_all_samplers("scores.json")
