# The names and input functions of ../sectors.smk.

SECTOR_FIGURES = [THE_DATASET.figure(name) for name in ("probabilities", "sectors", "bayes")]


def shots_by_sampler(dataset):
    return {sampler: shots_source(dataset, sampler) for sampler in samplers(dataset)}


def given_by_sampler(dataset):
    """The user's own files of shots."""
    return {name: source for name, source in shots_by_sampler(dataset).items() if source and not is_drawn(name)}


def all_sources(wildcards):
    return json.dumps(shots_by_sampler(wildcards.dataset), default=str)


def all_shots_files(wildcards):
    return files_of(shots_by_sampler(wildcards.dataset).values())


def given_sources(wildcards):
    return json.dumps(given_by_sampler(wildcards.dataset), default=str)


def counted_files(wildcards):
    """The choice of sectors and their cost depend on the shots that the user's files hold in each."""
    return files_of(given_by_sampler(wildcards.dataset).values())


def drawn_shots(wildcards):
    """The number of shots of each sampler that the workflow runs itself."""
    shots = CONFIG.dataset(wildcards.dataset)["shots"]
    return json.dumps([shots for sampler in samplers(wildcards.dataset) if is_drawn(sampler)])


def sector_request(wildcards):
    settings = CONFIG.dataset(wildcards.dataset)
    keys = ("sectors", "estimated_sectors", "tvd_shots", "xeb_shots", "exact_hours")
    return json.dumps({key: settings[key] for key in keys})


def probability_receipts(wildcards):
    jobs = CONFIG.dataset(wildcards.dataset)["sector_jobs"]
    return [ALL.dataset(wildcards.dataset).probability_receipt(job, jobs) for job in range(jobs)]
