"""Numbers as operators write them."""

import re
from collections.abc import Iterable

import numpy as np

from rtopf.errors import InputError

_MISSING = {"", "-", "--", "–", "—", "?", "n/a", "n/e", "na", "nan", "null", "none", "#n/a", "#nv"}
_SPACING = str.maketrans({" ": "'", "\u00a0": "'", "\u202f": "'", "’": "'", "−": "-"})
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def _marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    plain = cell.translate(_SPACING)
    return [mark for mark, form in _FORMS.items() if form.fullmatch(plain)]


def decimal_mark(cells: list[str], others: Iterable[str], separator: str, key: str, notes: list[str]) -> str:
    """The mark that `cells` use. The table's `others` settle it where they all read both ways."""
    for group in (cells, others):
        for cell in group:
            if len(marks := _marks(cell)) == 1:
                return marks[0]
        doubtful = next((cell for cell in cells if is_number(cell) and re.search("[.,]", cell)), None)
        if doubtful is None:
            return "."
    if "." in str(doubtful) and separator != ";":
        return "."
    if separator == ",":
        notes.append(f"the comma in '{doubtful}' is read as a thousands mark; {key}decimal changes that.")
        return "."
    raise InputError(f"'{doubtful}' may hold a decimal mark or a thousands mark. Set {key}decimal to '.' or ','.")


def parse_number(cell: str, mark: str, place: str) -> float:
    """NaN for an empty cell."""
    if is_missing(cell):
        return np.nan
    plain = cell.translate(_SPACING)
    if _FORMS[mark].fullmatch(plain):
        value = float(re.sub(f"[^-+0-9eE{mark}]", "", plain).replace(",", "."))
        if np.isfinite(value):
            return value
    raise InputError(f"{place}: '{cell[:30]}' is not a number with the decimal mark '{mark}'. Correct or empty it.")
