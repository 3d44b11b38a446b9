"""Numbers as operators write them."""

import contextlib
import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from rtopf.arrays import Floats
from rtopf.errors import InputError

_MISSING = {"", "-", "--", "–", "—", "?", "n/a", "n/e", "na", "nan", "null", "none", "#n/a", "#nv", "timeout", "lost"}
_SPACING = str.maketrans({" ": "'", "\u00a0": "'", "\u202f": "'", "’": "'", "−": "-"})
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_MARKED = re.compile(r"^[^\n.,]*[.,].*", re.MULTILINE)
_TELLING = re.compile(r"^(?![-+]?[1-9]\d{0,2}[.,]\d{3}$)[^\n.,]*[.,].*", re.MULTILINE)
_NINES = re.compile(r"-99+(\.9+)?|9999+")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def _marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    plain = cell.translate(_SPACING)
    return [mark for mark, form in _FORMS.items() if form.fullmatch(plain)]


def decimal_mark(cells: np.ndarray, others: Iterable[np.ndarray], separator: str, key: str, notes: list[str]) -> str:
    """The mark that `cells` use. The table's `others` settle it where they all read both ways."""
    text = "\n".join(cells)
    doubtful = next((match[0] for match in _MARKED.finditer(text) if is_number(match[0])), None)
    if doubtful is None:
        return "."
    for column in (cells, *others):
        for match in _TELLING.finditer("\n".join(column)):
            if len(marks := _marks(match[0])) == 1:
                return marks[0]
    if "." in doubtful and separator != ";":
        return "."
    if separator == ",":
        notes.append(f"the comma in '{doubtful}' is read as a thousands mark; {key}decimal changes that.")
        return "."
    raise InputError(f"'{doubtful}' may hold a decimal mark or a thousands mark. Set {key}decimal to '.' or ','.")


def parse_numbers(cells: np.ndarray, mark: str, place: Callable[[int], str]) -> Floats:
    """NaN for an empty cell. `place` says where a row is."""
    text = "\n".join(cells)
    if not re.search(f"[^-+0-9eE{mark}\n]", text):  # the quick way
        with contextlib.suppress(ValueError):
            values = np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
            if not np.isinf(values).any():
                return values
    codes, distinct = pd.factorize(cells)
    values = np.array([_number(cell, mark) for cell in distinct])[codes]
    if (bad := np.isinf(values)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{place(row)}: '{cells[row][:30]}' is not a number with the decimal mark '{mark}'. Correct or empty it."
        )
    return values


def _number(cell: str, mark: str) -> float:
    """Infinite if it is none."""
    if is_missing(cell):
        return np.nan
    plain = cell.translate(_SPACING)
    if not _FORMS[mark].fullmatch(plain):
        return np.inf
    return float(plain.replace("'", "").replace(",."[mark == ","], "").replace(",", "."))


def without_sentinels(values: Floats, notes: list[str]) -> Floats:
    """A run of nines, such as -9999, stands for a missing value if it lies far outside the others."""
    distinct = np.unique(values[~np.isnan(values)])
    ends = np.unique(np.append(distinct[:3], distinct[-3:]))
    nines = np.array([value for value in ends if _NINES.fullmatch(f"{value:.12g}")])
    others = np.setdiff1d(distinct, nines)
    if not len(nines) or not len(others):
        return values
    below = min(others[0] - np.ptp(others) / 2, 2 * others[0]) if others[0] < 0 else 0
    far = nines[(nines < below) | (nines > 5 * np.abs(others).max())]
    notes += [f"{value:.12g} is read as a missing value, in {(values == value).sum()} row(s)." for value in far]
    return np.where(np.isin(values, far), np.nan, values)
