"""The random numbers that are made on a device."""

import numpy as np
from reference_states import LEAST_P
from scipy import stats

from gbsmps.runtime.device import CPU
from gbsmps.runtime.randoms import Key, normals, uniforms

KEY = Key(np.uint64(2**63 + 12345), np.uint64(678))


def test_a_row_has_the_numbers_of_numpys_philox_whichever_rows_are_beside_it():
    rows = np.array([5, 1, 9_999_999_999, *range(100, 140)])
    for row, found in zip(rows.tolist(), uniforms(CPU, KEY, rows, 11), strict=True):
        theirs = np.random.Philox(counter=(row << 64) - 1, key=np.array(KEY))  # it counts on before its first draw
        np.testing.assert_array_equal(found, np.random.Generator(theirs).random(11))


def test_the_normals_are_normal_and_independent():
    found = normals(CPU, KEY, np.arange(2000), 201).astype(float)
    assert stats.kstest(found.ravel(), "norm").pvalue > LEAST_P
    assert stats.kstest(1.02 * found.ravel(), "norm").pvalue < LEAST_P
    first, second = found[:, :100].ravel(), found[:, 101:].ravel()  # these share a radius
    assert max(abs(np.corrcoef(first**power, second**power)[0, 1]) for power in (1, 2)) < 0.01
