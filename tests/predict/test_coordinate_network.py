"""The network of retention and mobility, against a plain version that takes a residue at a time."""

import numpy as np
import pytest

from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides
from specdb.predict.coordinates.chemistry import Chemistry
from specdb.predict.coordinates.network import Network


def plainly(arrays, sequence, context):
    size = len(sequence)
    state = [
        arrays["letters"][STANDARD_RESIDUES.index(letter)]
        + arrays["before"][min(at, 8)]
        + arrays["after"][min(size - 1 - at, 8)]
        for at, letter in enumerate(sequence)
    ]
    for gap, kernel, bias in zip((1, 2, 4), arrays["kernels"], arrays["biases"], strict=True):
        padded = [0 * state[0]] * gap + state + [0 * state[0]] * gap
        windows = (np.concatenate(padded[at : at + 2 * gap + 1 : gap]) for at in range(size))
        state = [own + np.maximum(window @ kernel + bias, 0) for own, window in zip(state, windows, strict=True)]
    whole = np.concatenate([sum(state) / (4 * size**0.5), state[0], state[-1], context])
    hidden = np.maximum(whole @ arrays["hidden"] + arrays["hidden_bias"], 0)
    return np.maximum(hidden @ arrays["last"] + arrays["last_bias"], 0) @ arrays["output"] + arrays["output_bias"][0]


@pytest.mark.parametrize(("name", "told"), [("retention", 1), ("mobility", 7)])
def test_it_agrees_with_the_plain_version(name, told):
    sequences, network = ["K", "PEK", "LVNELTEFAK", STANDARD_RESIDUES * 2], Network.shipped(name)
    context = np.random.default_rng(0).random((len(sequences), told))
    expected = [plainly(network.arrays, *each) for each in zip(sequences, context, strict=True)]
    assert network.read(Chemistry.of(Peptides.parse(sequences)), context).values == pytest.approx(expected, abs=1e-4)
