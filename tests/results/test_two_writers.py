import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gbsmps.results.members import read_member, tidy, write_member
from gbsmps.results.samples import SampleStore, write_samples


def test_writers_of_one_member_all_succeed_and_leave_it_whole(tmp_path):
    def write(writer):
        for _ in range(100):
            write_member(tmp_path / "00000", np.full(100, writer, complex), {"writer": writer})
            tidy(tmp_path, 1)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, range(3)))
    values, about = read_member(tmp_path / "00000")
    assert (values == about["writer"]).all()
    assert os.listdir(tmp_path) == ["00000"]  # noqa: PTH208


def test_a_second_writer_of_the_samples_leaves_the_firsts_draft_alone(tmp_path):
    path, shots = tmp_path / "samples.zarr", np.ones((2**21 + 1, 2), np.int32)  # two chunks

    def interrupted():
        yield shots[:-1]
        write_samples(path, [shots[:5]], (5, 2), {})
        yield shots[-1:]

    write_samples(path, interrupted(), shots.shape, {})
    np.testing.assert_array_equal(np.concatenate(list(SampleStore(path).chunks())), shots)
