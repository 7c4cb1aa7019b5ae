import math
from types import SimpleNamespace

import pytest

from gbsmps.plotting.winners import TESTS, Entry, Verdict, judge


def test_a_win_takes_two_standard_errors():
    assert judge({"a": Entry(1.0, 0.03), "b": Entry(0.89, 0.04)}).winners == ["b"]
    assert judge({"a": Entry(1.0, 0.03), "b": Entry(0.91, 0.04), "c": Entry(2, 0.1)}).winners == ["b", "a"]


def test_the_exact_sampler_does_not_compete():
    assert judge({"exact": Entry(0, 0), "a": Entry(1, 0), "b": Entry(2, 0)}).winners == ["a"]
    assert judge({"exact": Entry(0, 0), "a": Entry(1, 0)}) == Verdict([], "no contest")


def test_nobody_wins_without_the_experiment():
    assert judge({"experiment": None, "a": Entry(1, 0), "b": Entry(2, 0)}) == Verdict([], "no data")


@pytest.mark.parametrize(
    ("many", "few", "handicap", "winners"),
    [(1, 2, 1.5, ["many", "few"]), (1, 2, 0.5, ["many"]), (2, 1, math.inf, ["few"])],
)
def test_extra_shots_alone_cannot_win(many, few, handicap, winners):
    entries = {"many": Entry(many, 0, 1000, handicap), "few": Entry(few, 0, 100, handicap)}
    assert judge(entries).winners == winners


def test_distances_are_compared_without_their_noise():
    def scores(distance, corrected):
        return {"two_point": {"distance": distance, "corrected_distance": corrected, "corrected_distance_error": 0.001}}

    dataset = SimpleNamespace(scores={"experiment": scores(0.05, 0.05), "chi9": scores(0.09, 0.02)})
    assert judge(TESTS["Two-point distance"](dataset)).winners == ["chi9"]


def test_sectors_that_a_sampler_lacks_count_for_nobody():
    def sector(**xebs):
        return {"scores": {name: {"xeb": xeb, "xeb_error": 0.01} for name, xeb in xebs.items()}}

    dataset = SimpleNamespace(samplers=["a", "b"], sectors=[sector(a=0.2, b=0.1), sector(a=None, b=0.9)])
    assert judge(TESTS["XEB"](dataset)).winners == ["a"]
