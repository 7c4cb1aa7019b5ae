# The names and input functions of ../sweep.smk.


def all_sweeps():
    return [ALL.dataset(name) for name in CONFIG.sweeps]


def grid_of(wildcards):
    return CONFIG.grid(wildcards.dataset)


def point_files(wildcards):
    """An input: those of the user's files that the point's circuit is read from."""
    return user_files(circuit_files(grid_of(wildcards).point(wildcards.point).circuit))


def point_download(wildcards):
    """An input: a published circuit, so that its files are fetched here first. A cluster's nodes may have no network."""
    is_published = "published" in grid_of(wildcards).point(wildcards.point).circuit
    return [awaited(ALL.dataset(wildcards.dataset).circuit)] if is_published else []


def point_settings(wildcards):
    return json.dumps(grid_of(wildcards).point(wildcards.point).as_json, sort_keys=True)


def point_label(wildcards):
    """The same point has another label in another grid."""
    return Incidental(grid_of(wildcards).label(wildcards.point))


def point_threads(wildcards):
    """Points run side by side, and share out the cores if they are fewer."""
    return max(1, LAYOUT.machine.cores // len(set(grid_of(wildcards).names)))


def sweep_points(wildcards):
    return [ALL.dataset(wildcards.dataset).sweep_point(name) for name in dict.fromkeys(grid_of(wildcards).names)]
