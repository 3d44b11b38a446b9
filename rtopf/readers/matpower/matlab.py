"""A MATPOWER `.m` case: its assignments are worked out in order, and any other code that may matter is refused."""

import numpy as np

from rtopf.arrays import Floats
from rtopf.errors import InputError
from rtopf.readers.matpower.matlab_text import Token, statements
from rtopf.readers.matpower.matlab_values import Expression, NotEvaluated, matrix


def _numbered(names: str, *numbers: range) -> dict[str, int]:
    return dict(zip(names.split(), [k for part in numbers for k in part], strict=True))


# What MATPOWER's index functions return, in their order.
_INDICES = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        range(1, 5), range(1, 18),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX "
        "MU_ANGMIN MU_ANGMAX",
        range(1, 12), range(14, 20), range(12, 14), range(20, 22),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        range(1, 11), range(22, 26), range(11, 22),
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", range(1, 3), range(1, 6)),
}  # fmt: skip
_READ = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
_HARMLESS = ("disp", "fprintf", "warning", "clc", "format")
_REACHING = ("eval", "evalc", "evalin", "assignin", "feval", "load", "run")
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_MOST_KEPT = 100_000_000
"""Numbers made by all statements together."""


def read_case(text: str) -> dict[str, Floats | Exception]:
    """The fields of the case. One that is not needed, and could not be worked out, holds the reason."""
    script = _Script()
    for tokens in statements(text):
        try:
            with np.errstate(all="ignore"):
                if not script.run(tokens):
                    break
        except (ValueError, RecursionError) as error:
            shown = "".join(" " * token.spaced + token.text for token in tokens[:40]).strip().partition("\n")[0][:50]
            why = error if isinstance(error, NotEvaluated) else "its sizes do not fit"
            raise InputError(
                f"line {tokens[0].line}: '{shown}' may change a table, and cannot be worked out: {why}. Correct it, or "
                "run the file in MATLAB or Octave: savecase('case.mat', loadcase('case.m'))"
            ) from None
    return {
        name.removeprefix(script.prefix): value
        for name, value in script.variables.items()
        if name.startswith(script.prefix)
    }


class _Script:
    def __init__(self) -> None:
        self.variables: dict[str, Floats | Exception] = {}
        self.prefix, self._begun, self._made = "mpc.", False, 0
        self._branches: list[str] = []
        """For each open `if`: whether its present branch is "taken", or one is still "sought", or all are "past"."""

    def run(self, tokens: list[Token]) -> bool:
        """False once the case's function has ended."""
        word, words, first = tokens[0].text, [token.text for token in tokens], not self._begun
        self._begun = True
        if word == "function":
            if first and "=" in words:  # version 1 returns the tables one by one
                outputs = [token.text for token in tokens[1 : words.index("=")] if token.kind == "name"]
                self.prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
            return first
        if self._steers(word, tokens[1:]):
            return True
        if word in ("return", "end", "endfunction") and len(tokens) == 1:
            return False
        for before, name in zip(["", *words], words, strict=False):
            if name in _REACHING and before != "." and name not in self.variables and words[:2] != [name, "="]:
                raise NotEvaluated(f"it calls {name}")
        if words == ["define_constants"]:
            self.variables |= {name: matrix(k) for indices in _INDICES.values() for name, k in indices.items()}
        elif "=" in words and word not in _BLOCKS:
            self._assign(tokens[: words.index("=")], tokens[words.index("=") + 1 :])
        elif word not in _HARMLESS:
            raise NotEvaluated("only assignments and `if` are read")
        return True

    def _steers(self, word: str, rest: list[Token]) -> bool:
        """Follow `if`. True if the statement needs nothing more."""
        branches = self._branches
        skipping = any(state != "taken" for state in branches)
        if word == "if" or (skipping and word in _BLOCKS):
            branches.append("past" if skipping else self._chosen(rest))
        elif branches and word in ("else", "elseif"):
            sought = branches[-1] == "sought"
            branches[-1] = "past" if not sought else self._chosen(rest) if word == "elseif" else "taken"
            if word == "else" and rest:
                self.run(rest)
        elif branches and word in ("end", "endif"):
            branches.pop()
        else:
            return skipping
        return True

    def _chosen(self, condition: list[Token]) -> str:
        value = Expression(condition, self.variables).whole()
        return "taken" if value.size and value.all() else "sought"

    def _assign(self, left: list[Token], right: list[Token]) -> None:
        if left and left[0].text == "[":
            names = [token.text for token in left[1:-1] if token.text != ","]
            source = "".join(token.text for token in right).removesuffix("()")
            if source not in _INDICES or any("." in name or f"{name}." == self.prefix for name in names):
                raise NotEvaluated("only MATPOWER's idx_ functions may give several values")
            self.variables |= dict(zip(names, map(matrix, _INDICES[source].values()), strict=False))
            return
        name = "".join(token.text for token in left).partition("(")[0].partition("{")[0]
        if f"{name}." == self.prefix and "".join(token.text for token in right) in ("struct", "struct()", "[]"):
            self.variables = {key: value for key, value in self.variables.items() if not key.startswith(self.prefix)}
            return
        try:
            self.variables[name] = value = self._value(left, right)
            self._made += value.size
        except ValueError as error:
            field = name.removeprefix(self.prefix).partition(".")[0] if name.startswith(self.prefix) else None
            if f"{name}." == self.prefix or field in (*_READ, ""):
                raise
            self.variables = {key: value for key, value in self.variables.items() if not key.startswith(f"{name}.")}
            self.variables[name] = NotEvaluated(
                f"'{name}' comes from line {left[0].line if left else '?'}, where {error}"[:200]
            )
        if self._made > _MOST_KEPT:
            raise NotEvaluated(f"the file makes more than {_MOST_KEPT:,} numbers")

    def _value(self, left: list[Token], right: list[Token]) -> Floats:
        name, where = Expression(left, self.variables).target()
        value = Expression(right, self.variables).whole()
        if f"{name}." == self.prefix:
            raise NotEvaluated("it replaces the whole case")
        if where is None:
            return value
        table, (rows, columns) = matrix(self.variables[name]).copy(), where
        if [token.text for token in right] == ["[", "]"] and len(columns) == table.shape[1]:
            return np.delete(table, rows, axis=0)
        shape = (len(rows), len(columns))
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise NotEvaluated("its sizes do not fit")
        table[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        return table
