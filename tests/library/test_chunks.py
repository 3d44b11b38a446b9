from pathlib import Path

import numpy as np

from rtopf.store.chunks import chunks, write_small_chunk


def test_a_small_chunk_keeps_every_bit():
    wild = np.random.default_rng(0).normal(size=(50, 6)) * [1e-300, 1, 1e300, np.nan, np.inf, -0.0]
    arrays = {"wild": wild, "turned": wild.T, "none": wild[:0], "narrow": wild[:, :0], "one": wild[:1], "row": wild[0]}
    write_small_chunk(Path("0.npz"), arrays)
    (read,) = (dict(chunk) for chunk in chunks(Path()))
    assert {name: (a.shape, a.tobytes()) for name, a in read.items()} == {
        name: (a.shape, a.tobytes()) for name, a in arrays.items()
    }


def test_smooth_columns_take_under_two_thirds():
    table = 1 + np.sin(np.arange(200)[:, None] / 600 + np.arange(100)) / 20
    write_small_chunk(Path("0.npz"), {"vm_pu": table})
    assert Path("0.npz").stat().st_size < 2 / 3 * table.nbytes
