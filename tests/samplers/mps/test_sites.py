"""Dense sites against hafnians and state vectors, and factored sites against dense ones."""

from dataclasses import replace

import numpy as np
import pytest
from chains import chain_of, product, published_chain
from reference_states import haar, side_by_side, state
from scipy.special import factorial
from thewalrus import hafnian_repeated, quantum

from gbsmps.gaussian.states import reduced
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.mps.tensors import factored, recurrence
from gbsmps.samplers.mps.tensors.dense import build_dense
from gbsmps.samplers.mps.tensors.sites import build_site


def tensor(site, recipe):
    return product(site, np.eye(recipe.left.size))


def difference_from_dense(site, recipe):
    """On random unit vectors, over the outputs that the site keeps."""
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(4, recipe.left.size, 2)) @ [1, 1j]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    kept = np.arange(site.widths[0]) < site.widths[:, None]
    dense = product(build_dense(recipe, share=0)[0], vectors)[:, : len(kept)]
    return np.linalg.norm((product(site, vectors) - dense)[:, kept], axis=1).max()


@pytest.mark.parametrize(
    ("squeezing", "chi", "cutoff", "averaged"),
    [([0.5, 0.4, -0.3, 0.6, 0.2], 12, 3, False), ([0.9, -0.9, 0.0], 9, 5, True)],
)
def test_elements_are_hafnians(squeezing, chi, cutoff, averaged):
    recipe = chain_of(state(squeezing), chi, "given", cutoff).recipes[len(squeezing) // 2]
    inputs, right = recipe.left.occupations(), recipe.right.occupations()
    most = inputs.sum(axis=1).max() + right.sum(axis=1).max() + cutoff - 1
    assert (most > recurrence.AVERAGE_ABOVE) == averaged
    elements = tensor(build_dense(recipe, share=0)[0], recipe)
    for a, n, b in np.ndindex(elements.shape):
        repeats = np.concatenate([[n], right[b], inputs[a]]).astype(int)
        hafnian = hafnian_repeated(recipe.generator, repeats.tolist()) if repeats.sum() % 2 == 0 else 0
        assert elements[a, n, b] == pytest.approx(
            recipe.amplitude * hafnian / np.sqrt(factorial(repeats).prod()), abs=1e-6
        )


@pytest.mark.parametrize("engine", ["dense", "factored"])
def test_the_sites_contract_to_the_state_vector(engine):
    pure = state([0.3, 0.2, -0.25, 0.1], seed=4)
    chain = chain_of(pure, 200, cutoff=6)
    vector = np.ones(1)
    for recipe in chain.recipes:
        site, _ = build_site(recipe, engine, share=0)
        assert site.engine == engine
        vector = np.tensordot(vector, tensor(site, recipe), 1)
    expected = quantum.state_vector(np.zeros(8), reduced(pure, chain.readout.outputs), cutoff=6)
    global_phase = vector.flat[0] / abs(vector.flat[0])
    np.testing.assert_allclose(vector[..., 0] / global_phase, expected, atol=2e-6)


def test_strong_squeezing_needs_the_averaged_recurrence_and_is_checked():
    recipe = chain_of(state([2.0, 2.0, 2.0]), 100).recipes[1]
    site, _ = build_site(recipe)
    norms = (np.abs(tensor(site, recipe)) ** 2).sum(axis=(1, 2))
    assert 0.99 < norms[0] <= norms.max() < 1 + 1e-5
    with pytest.raises(InputError, match="squared norm"):
        build_dense(replace(recipe, amplitude=1.1 * recipe.amplitude))


PAIR = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
HARD = {
    "lossless": state([0.4] * 8),
    "degenerate": state([0.8] * 8, 0.5),
    "vacuum inputs": state([0.9, 0, 0, 0.9, 0, 0, 0, 0], 0.6),
    "nested pairs": reduced(
        side_by_side(*(state([r, r], unitary=PAIR) for r in (0.2, 0.3, 0.25, 0.35))), [0, 2, 4, 6, 7, 5, 3, 1]
    ),
    "equal crossing pairs": reduced(side_by_side(*[state([0.3, 0.3], unitary=PAIR)] * 4), [0, 2, 4, 6, 1, 3, 5, 7]),
    "real": state([0.7] * 6, 0.7, unitary=np.linalg.qr(haar(6, 1).real)[0] * np.exp(0.5j * np.pi * (np.arange(6) % 2))),
}


@pytest.mark.parametrize("name", HARD)
def test_factored_equals_dense_on_hard_states(name):
    for recipe in chain_of(HARD[name], 150, "given").recipes:
        site, _ = build_site(recipe, "factored")
        assert site.engine == "factored"
        assert difference_from_dense(site, recipe) < 1e-4


def test_factored_equals_dense_at_every_site_of_borealis(mirror):
    for recipe in published_chain("B-M216-l", mirror, 600).recipes:
        site, _ = build_site(recipe, "factored")
        assert site.engine == "factored"
        assert difference_from_dense(site, recipe) < 1e-4


def test_a_site_too_large_for_short_indices_gives_the_same_outputs():
    recipe = chain_of(state([0.5] * 40, 0.4), 12_000, "given", cutoff=6).recipes[20]
    narrow, wide = (factored.factorise(recipe, np.full(cutoff, recipe.right.size), 1) for cutoff in (1, 6))
    assert [site.program.create.entries.itemsize for site in (narrow, wide)] == [2, 4]
    vectors = np.sqrt(recipe.left.weights()) * np.exp(2j * np.pi * np.random.default_rng(0).random((2, 12_000)))
    outputs = product(wide, vectors)
    np.testing.assert_allclose(outputs[:, :1], product(narrow, vectors), atol=1e-5)
    np.testing.assert_allclose((np.abs(outputs) ** 2).sum(axis=(1, 2)), 1, atol=1e-2)


def with_small_pivot(pivot):
    """A site that passes its bond's two strongest modes on almost exchanged."""
    recipe = chain_of(state([0.4] * 8), 150, "given").recipes[4]
    recipe = replace(recipe, right=recipe.left, amplitude=1.0)
    modes = recipe.left.modes_used()
    mixing = np.eye(modes, dtype=complex)
    mixing[:2, :2] = [[pivot, np.sqrt(1 - pivot**2)], [np.sqrt(1 - pivot**2), -pivot]]
    generator = np.pad(np.kron([[0, 1], [1, 0]], mixing), [(1, 0), (1, 0)])
    return replace(recipe, generator=generator)


@pytest.mark.parametrize("pivot", [0, 1e-9, 1e-6, 1e-3, 0.04, 0.2])
def test_a_small_pivot_never_gives_a_wrong_site(pivot):
    recipe = with_small_pivot(pivot)
    site, _ = build_site(recipe, "factored")
    assert site.engine == "factored"
    assert difference_from_dense(site, recipe) < 1e-4


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(("pivot", "rescue"), [(0.1, ("factored", True)), (1e-4, ("dense", False))])
def test_without_pivoting_the_guard_raises_the_precision_or_goes_dense(pivot, rescue, monkeypatch):
    recipe = with_small_pivot(pivot)
    unguarded = factored.factorise(recipe, np.array([recipe.right.size]), np.inf)
    assert not difference_from_dense(unguarded, recipe) < 1e-4
    monkeypatch.setattr(factored, "_GROWTH_LIMITS", (np.inf,))
    site, _ = build_site(recipe, "factored")
    assert (site.engine, getattr(site, "double", False)) == rescue
    assert difference_from_dense(site, recipe) < 1e-4


def test_dropped_columns_weigh_what_is_reported():
    recipe = chain_of(state([1.0] * 24, 0.4), 60).recipes[12]
    site, columns = build_dense(recipe)

    def weight(site):
        return recipe.left.weights() @ (np.abs(tensor(site, recipe)) ** 2).sum(axis=(1, 2))

    whole = weight(build_dense(recipe, share=0)[0])
    assert site.widths.sum() < 0.8 * recipe.cutoff * recipe.right.size
    assert columns.truncated == pytest.approx(recipe.left.weights().sum() - whole, abs=2e-7)
    assert columns.dropped == pytest.approx(whole - weight(site), abs=2e-7)
    assert 0 < columns.dropped <= 0.02 * max(columns.truncated, recipe.typical_loss)
