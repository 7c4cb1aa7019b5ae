import re
from dataclasses import fields

import pytest

from gbsmps.runtime.errors import InputError
from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.cluster.description import Cluster, load_cluster
from gbsmps.workflow.cluster.dispatch import reservation_for
from gbsmps.workflow.cluster.job_folder import Step
from gbsmps.workflow.cluster.schedulers.pbs import Pbs
from gbsmps.workflow.config.schema import load_schema


def test_a_site_starts_plain_unless_it_is_like_another(tmp_path):
    (tmp_path / "site.yaml").write_text("cores: 8\naccount: 007\n")
    assert load_cluster(str(tmp_path / "site.yaml")) == Cluster(cores=8, account="007")

    site = load_cluster({"like": "polaris", "filesystems": "home", "queues": {"demand": {"hours": "1"}}}, "x", "demand")
    assert (site.filesystems, site.cores, site.account) == ("home", 32, "x")
    assert site.limits("demand").minutes(1) == 60
    assert [site.limits("prod").minutes(nodes) for nodes in (24, 25, 100)] == [180, 360, 1440]


@pytest.mark.parametrize(
    ("site", "queue", "message"),
    [
        ("polaris", "debgu", "no queue 'debgu'. Choose one of debug"),
        ("nosuch.yaml", None, "nosuch.yaml"),
        ({"core": 2}, None, "cores"),
        ({"cores": 0}, None, "at least 1"),
        ({"mpiexec": "mpiexec -n {n}"}, None, "in braces"),
        ({"queues": {"workq": {"min_nodes": 2}}}, None, "above max_nodes"),
    ],
)
def test_a_bad_site_is_refused(site, queue, message):
    with pytest.raises(InputError, match=message):
        load_cluster(site, queue=queue)


@pytest.mark.parametrize(
    ("site", "queue", "select", "filesystems"),
    [
        ("crux", "workq-route", "1:system=crux", "home:eagle"),
        ("aurora", "capacity", "1", "flare"),
        ("sophia", "by-node", "1:system=sophia", "home:eagle"),
    ],
)
def test_each_shipped_site_asks_for_one_node_in_its_own_words(site, queue, select, filesystems):
    cluster = load_cluster({"like": site}, "myproject")
    assert cluster == load_cluster(site, "myproject")
    words = Pbs(cluster).options(reservation_for(cluster, [Step("job", "true", minutes=1)]))
    assert {queue, f"select={select}", f"filesystems={filesystems}"} <= set(words)


@pytest.mark.parametrize(
    ("site", "queue", "nodes", "hours"),
    [
        ("aurora", "capacity", 16, 168),
        ("aurora", "debug-scaling", 256, 1),
        ("aurora", "prod", 1024, 12),
        ("crux", "debug", 8, 2),
        ("crux", "workq-route", 184, 24),
    ],
)
def test_the_queues_have_the_limits_of_the_user_guide(site, queue, nodes, hours):
    limits = load_cluster(site).limits(queue)
    assert (limits.max_nodes, limits.minutes(limits.min_nodes)) == (nodes, 60 * hours)


def test_the_schema_the_class_and_the_manual_have_the_same_settings():
    names = {field.name for field in fields(Cluster)} | {"like"}
    assert set(load_schema().definitions["site"]["properties"]) == names
    assert names <= set(re.findall(r"`(\w+)`", (ROOT / "docs" / "cluster.md").read_text()))
