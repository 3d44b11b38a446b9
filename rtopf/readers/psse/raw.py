"""A PSS/E case as a MATPOWER case. Taps and switched shunts stay where they are, and there are no costs."""

from typing import Any

import numpy as np

from rtopf.errors import InputError, listing
from rtopf.readers.psse.records import Line, Record, read_sections
from rtopf.readers.psse.solved import add_solved_injections

_UNMODELLED = {
    "VSC DC": ("_ status", "bus"),
    "multi-terminal DC": ("_ converters _ _ status", "bus"),
    "FACTS": ("_ bus other status", ""),
    "induction machine": ("bus _ status", ""),
    "GNE": ("", ""),
}
"""Devices with no model here: the fields of the first line, and those of the lines that name a converter's bus."""
_PD, _QD, _GS, _BS, _AREA, _VM, _KV = 2, 3, 4, 5, 6, 7, 9
_STAR_VM = (0.5, 1.5)
"""The star point of a three-winding transformer is no bus, and has no limits of its own."""


def read_case(text: str) -> dict[str, Any]:
    version, base_mva, sections = read_sections(text)
    if not sections["bus"] or not sections["generator"] or base_mva <= 0:
        raise InputError("it needs a base above 0, buses and a generator. Check that it is a PSS/E power-flow case.")
    case = _Case(version, base_mva, [record[0] for record in sections["bus"]])
    readers = {
        "load": case.load,
        "fixed shunt": case.shunt,
        "switched shunt": case.switched_shunt,
        "generator": case.generator,
        "branch": case.branch,
        "switching device": case.switch,
    }
    for name, add in readers.items():
        for record in sections[name]:
            add(record[0])
    with np.errstate(all="ignore"):
        for record in sections["transformer"]:
            case.transformer(record)
        for record in sections["two-terminal DC"]:
            case.dc_line(record)
    for name in _UNMODELLED:
        for record in sections[name]:
            case.unmodelled(name, record)
    tables = {"bus": list(case.buses.values()), "gen": case.gens, "branch": case.branches, "dcline": case.dc_lines}
    if case.unmodelled_at:
        add_solved_injections(tables, base_mva, case.unmodelled_at)
    warnings = [f"Line {listing(lines)}: {text}." for text, lines in case.remarks.items()]
    return tables | {"baseMVA": base_mva, "warnings": warnings}


class _Case:
    def __init__(self, version: int, base_mva: float, buses: list[Line]):
        self._version, self._base = version, base_mva
        self.buses: dict[float, list[float]] = {}
        self.gens: list[list[float]] = []
        self.branches: list[list[float]] = []
        self.dc_lines: list[list[float]] = []
        self.unmodelled_at: dict[float, str] = {}
        self.remarks: dict[str, list[int]] = {}
        for line in buses:
            names = (
                "i _ baskv ide area zone _ vm va nvhi nvlo" if version > 30 else "i _ baskv ide gl bl area zone vm va"
            )
            defaults = {"ide": 1, "area": 1, "zone": 1, "vm": 1, "nvhi": 1.1, "nvlo": 0.9, "gl": 0, "bl": 0}
            f = defaults | line.get(names, **defaults)
            if f["i"] in self.buses:
                raise InputError(f"line {line.number}: bus {f['i']:.0f} appears twice. Renumber it.")
            rest = ("area", "vm", "va", "baskv", "zone", "nvhi", "nvlo")
            self.buses[f["i"]] = [f["i"], f["ide"], 0, 0, f["gl"], f["bl"], *(f[name] for name in rest)]
        self._last_id = max(self.buses)

    def load(self, line: Line) -> None:
        own = " _ _ _ dgenp dgenq dgenm" * (self._version >= 34)
        f = line.get(f"i _ status _ _ pl ql ip iq yp yq{own}", status=1)
        bus = self._bus(f["i"], line)
        if f["status"]:
            vm, running = bus[_VM], f.get("dgenm", 0) > 0
            bus[_PD] += f["pl"] + f["ip"] * vm + f["yp"] * vm * vm - running * f.get("dgenp", 0)
            bus[_QD] += f["ql"] + f["iq"] * vm - f["yq"] * vm * vm - running * f.get("dgenq", 0)
            if any(f[name] for name in ("ip", "iq", "yp", "yq")):
                self._remark(line, "loads of constant current or admittance draw what they do at the file's voltage")

    def shunt(self, line: Line) -> None:
        f = line.get("i _ status gl bl", status=1)
        self._admittance(f["i"], (f["status"] != 0) * complex(f["gl"], f["bl"]) / self._base, line)

    def switched_shunt(self, line: Line) -> None:
        names = {
            29: "i modsw _ _ _ _",
            30: "i modsw _ _ _ _ _",
            31: "i modsw _ _ _ _ _",
            35: "i _ modsw _ stat" + " _" * 6,
        }
        f = {"stat": 1} | line.get(names.get(self._version, "i modsw _ stat _ _ _ _ _") + " binit", stat=1, modsw=1)
        self._admittance(f["i"], 1j * (f["stat"] != 0) * f["binit"] / self._base, line)
        if f["stat"] and f["modsw"]:
            self._remark(line, "switched shunts stay at BINIT")

    def generator(self, line: Line) -> None:
        names = f"i _ pg qg qt qb vs _ {'_ ' * (self._version >= 35)}mbase _ _ _ _ _ stat _ pt pb"
        f = line.get(names, qt=9999, qb=-9999, vs=1, mbase=self._base, stat=1, pt=9999, pb=-9999)
        self._bus(f["i"], line)
        self.gens.append([f[name] for name in ("i", "pg", "qg", "qt", "qb", "vs", "mbase", "stat", "pt", "pb")])

    def branch(self, line: Line) -> None:
        rates = "_ rate" + " _" * 11 if self._version >= 34 else "rate _ _"
        f = line.get(f"i j _ r x b {rates} gi bi gj bj st", st=1)
        self._add(f["i"], f["j"], complex(f["r"], f["x"]), f["st"] != 0, line, f["rate"], b=f["b"])
        for end in "ij" if f["st"] else "":
            self._admittance(f[end], complex(f[f"g{end}"], f[f"b{end}"]), line)

    def switch(self, line: Line) -> None:
        f = line.get("i j _ x rate" + " _" * 11 + " stat", x=1e-4, stat=1)
        self._add(f["i"], f["j"], 1j * f["x"], f["stat"] != 0, line, f["rate"])

    def transformer(self, record: Record) -> None:
        """PSS/E has an ideal ratio at each end of the impedance. That at the far end moves into the impedance."""
        first, impedances, *lines = record
        f = first.get("i j k _ cw cz cm mag1 mag2 _ _ stat", cw=1, cz=1, cm=1, stat=1)
        ends = [f[name] for name in "ijk"[: len(lines)]]
        windings = [
            self._winding(line, self._bus(end, first)[_KV], f["cw"], far=len(lines) == 2 and line is lines[1])
            for line, end in zip(lines, ends, strict=True)
        ]
        pairs = ("12", "23", "31")[: 1 if len(lines) == 2 else 3]
        names = " ".join(f"r{pair} x{pair} s{pair}" for pair in pairs) + " vm va" * (len(lines) == 3)
        g = impedances.get(names, s12=self._base, s23=self._base, s31=self._base, vm=1)
        z = [self._impedance(g[f"r{pair}"], g[f"x{pair}"], g[f"s{pair}"], f["cz"]) for pair in pairs]
        running = [f["stat"] not in (0, off) for off in (4, 2, 3)]
        magnetising = complex(f["mag1"], f["mag2"])
        if f["cm"] == 2:  # watts, and a current on the winding's own base
            loss, current = f["mag1"] / 1e6 / self._base, f["mag2"] * g["s12"] / self._base
            magnetising = complex(loss, -np.sqrt(max(current * current - loss * loss, 0))) / windings[0]["nominal"] ** 2
        self._admittance(ends[0], running[0] * magnetising, first)
        if len(lines) == 2:
            near, far = windings
            self._add(
                ends[0],
                ends[1],
                z[0] * far["ratio"] ** 2,
                running[0],
                first,
                near["rate"],
                0,
                near["ratio"] / far["ratio"],
                near["ang"],
            )
            return
        self._last_id += 1
        star, area = self._last_id, self._bus(ends[0], first)[_AREA]
        self.buses[star] = [star, 1 if f["stat"] else 4, 0, 0, 0, 0, area, g["vm"], g["va"], 1, 1, *_STAR_VM[::-1]]
        for k, (end, winding) in enumerate(zip(ends, windings, strict=True)):
            own = sum(z) / 2 - z[(k + 1) % 3]
            self._add(end, star, own, running[k], first, winding["rate"], 0, winding["ratio"], winding["ang"])

    def dc_line(self, record: Record) -> None:
        """It holds its schedule. A converter's power factor is its DC voltage over the ideal one at no load."""
        f = record[0].get("_ mdc rdc setvl vschd _ rcomp")
        kv, mw = f["vschd"], abs(f["setvl"])
        if not (f["mdc"] and mw):
            return
        ohm = (f["rdc"] if f["setvl"] > 0 else 0) - f[
            "rcomp"
        ]  # from where the voltage is scheduled to where the power is
        ka = mw / 1000 if f["mdc"] == 2 else 2 * mw / (kv + np.sqrt(kv * kv + 4 * ohm * mw))
        buses, powers = [], []
        for line, side, dc_kv in zip(
            record[1:], (1, -1), kv + ka * (np.array([f["rdc"], 0]) - f["rcomp"]), strict=True
        ):
            g = line.get("i bridges _ angle r x", bridges=1)
            ideal_kv = (dc_kv + g["bridges"] * ka * (3 / np.pi * g["x"] + 2 * side * g["r"])) / np.cos(
                np.radians(g["angle"])
            )
            p_mw = ka * (dc_kv + 2 * side * g["bridges"] * g["r"] * ka)
            buses.append(self._bus(g["i"], line)[0])
            powers.append((p_mw, -np.sqrt(max((ka * ideal_kv) ** 2 - p_mw**2, 0))))
        (sent, q_from), (given, q_to) = powers
        self.dc_lines.append(
            [*buses, 1, sent, given, q_from, q_to, 1, 1, sent, sent, q_from, q_from, q_to, q_to, sent - given, 0]
        )
        self._remark(
            record[0], "two-terminal DC lines hold their schedule, and draw the Q of their least firing angles"
        )

    def unmodelled(self, name: str, record: Record) -> None:
        """Note its buses, if it is in service."""
        first, (own, converter) = record[0], _UNMODELLED[name]
        f = first.get(own, status=float(name != "multi-terminal DC"), converters=0)
        if not f.get("status", 1):
            return
        label = f"line {first.number}: {name} {first.fields[0][:20]}"
        buses = [line.get(converter)["bus"] for line in record[1 : 1 + int(f.get("converters", 2))]]
        if not (buses := [bus for bus in (*buses, f.get("bus"), f.get("other")) if bus]):
            raise InputError(f"{label} is not supported. Take it out of service, and put its P and Q in as loads.")
        self.unmodelled_at |= {self._bus(bus, first)[0]: label for bus in buses}
        self._remark(first, f"{name} devices hold the powers that the file's solved voltages show")

    def _winding(self, line: Line, base_kv: float, code: float, far: bool) -> dict[str, float]:
        """With its `ratio` and `nominal` voltage in pu of its bus."""
        rates = "rate" + " _" * (11 if self._version >= 34 else 2)
        control = f"cod _ {'_ ' * (self._version >= 35)}_ _ _ _ _ tab"
        f = line.get("windv nomv" if far else f"windv nomv ang {rates} {control}")
        f["windv"] = f["windv"] or (base_kv if code == 2 else 1)
        f["nominal"] = f["nomv"] / base_kv if f["nomv"] > 0 and base_kv > 0 else 1
        f["ratio"] = np.divide(f["windv"], base_kv) if code == 2 else f["windv"] * (f["nominal"] if code == 3 else 1)
        if not 1e-3 < f["ratio"] < 1e3:
            raise InputError(f"line {line.number}: WINDV gives no usable ratio. Check it, CW, and the bus's base kV.")
        if f.get("cod", 0) > 0:
            self._remark(line, "taps and phase shifts stay where they are")
        if f.get("tab"):
            self._remark(line, "impedance correction tables are not applied")
        return f

    def _impedance(self, r: float, x: float, own_mva: float, code: float) -> complex:
        if code == 3:  # watts, and the impedance's size
            r = np.divide(r / 1e6, own_mva)
            x = np.sqrt(x * x - r * r)
        return complex(r, x) * (1 if code == 1 else np.divide(self._base, own_mva))

    def _add(
        self,
        i: float,
        j: float,
        z: complex,
        running: bool,
        line: Line,
        rate: float,
        b: float = 0,
        tap: float = 0,
        shift: float = 0,
    ) -> None:
        if not np.isfinite(z):
            raise InputError(f"line {line.number}: its impedance is no number. Check R, X and their base.")
        if abs(z) < 1e-9:  # the star equivalent may leave a winding with none
            z = 1e-6j
        ends = [self._bus(end, line)[0] for end in (i, j)]
        self.branches.append([*ends, z.real, z.imag, b, rate, 0, 0, tap, shift, running, 0, 0])

    def _admittance(self, bus: float, y: complex, line: Line) -> None:
        row = self._bus(bus, line)
        row[_GS] += y.real * self._base
        row[_BS] += y.imag * self._base

    def _bus(self, number: float, line: Line) -> list[float]:
        """A minus sign marks the metered end."""
        if abs(number) not in self.buses:
            raise InputError(f"line {line.number}: there is no bus {abs(number):.0f}. Correct the number.")
        return self.buses[abs(number)]

    def _remark(self, line: Line, text: str) -> None:
        self.remarks.setdefault(text, []).append(line.number)
