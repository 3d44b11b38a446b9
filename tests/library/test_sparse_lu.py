import numpy as np
import pytest

from rtopf.powerflow import sparse_lu


@pytest.fixture(params=["klu", "superlu"])
def lu(request, monkeypatch):
    if request.param == "superlu":
        monkeypatch.setattr(sparse_lu, "nbklu", None)
    elif sparse_lu.nbklu is None:
        pytest.skip("nbklu has no wheel here")
    return sparse_lu.SparseLu(*np.divmod(np.arange(36), 6), 6)


@pytest.mark.parametrize("transposed", [False, True])
def test_solutions_stay_right_when_the_kept_pivots_become_tiny(lu, transposed):
    rng = np.random.default_rng(0)
    matrix, right = rng.normal(size=(6, 6)), rng.normal(size=6)
    for diagonal in (50, 40, 1e-15, 0, 50):
        np.fill_diagonal(matrix, diagonal)
        lu.factor(matrix.ravel())
        assert lu.solve(right, transposed) == pytest.approx(np.linalg.solve(matrix.T if transposed else matrix, right))


@pytest.mark.parametrize("value", [0.0, 1.0, np.nan])
def test_a_singular_matrix_raises_and_the_next_one_works(lu, value):
    """Unless it is set up with care, nbklu ends the process here."""
    for _ in range(2):
        with pytest.raises(sparse_lu.SingularMatrix):
            lu.factor(np.full(36, value))
            lu.solve(np.arange(6.0))
        lu.factor(2 * np.eye(6).ravel())
        assert lu.solve(np.ones(6)) == pytest.approx(np.full(6, 0.5))
