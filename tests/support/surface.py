"""Everything that a user's program can lean on, as plain data. Run as a script, it prints a release's record."""

import dataclasses
import inspect
import json

import click
import numpy as np

import federates
import rtopf
from federates.cli import commands
from federates.messaging.messages import Codec, Message
from rtopf.scenario.load import BUNDLED, load_scenario
from rtopf.scenario.schema import Scenario
from rtopf.signals import Reset
from support.processes import ROOT

LAYOUT = rtopf.Layout("0123456789abcdef", (7, 3), ("gen 1",), (3,), ("line 0",))


def _parameters(function):
    return [
        [
            p.name,
            p.kind.name,
            "required" if p.default is p.empty else "a function" if callable(p.default) else p.default,
        ]
        for p in inspect.signature(function).parameters.values()
    ]


def calls():
    """Each public function, constructor and method, with its parameters in order."""
    found = {}
    for package in (rtopf, federates):
        for name in package.__all__:
            thing, label = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
                found[label] = _parameters(thing)
            if inspect.isclass(thing):
                methods = {k: v for k, v in vars(thing).items() if inspect.isfunction(v) and not k.startswith("_")}
                found |= {f"{label}.{key}": _parameters(method) for key, method in methods.items()}
    return found


def flags():
    """Each command's arguments and flags, with their defaults and choices."""
    found = {}
    for name, command in commands.commands.items():
        for place, parameter in enumerate(command.params):
            default = parameter.default if isinstance(parameter.default, str | int | float) else None
            facts = {"default": default, "required": parameter.required}
            facts |= {f"takes {choice}": True for choice in getattr(parameter.type, "choices", ())}
            spellings = parameter.opts if isinstance(parameter, click.Option) else [f"argument {place}"]
            found |= {f"{name} {spelling}": facts for spelling in spellings}
    return found


def _leaves(data, prefix=""):
    if isinstance(data, dict) and data:
        return {k: v for key, value in data.items() for k, v in _leaves(value, f"{prefix}.{key}".lstrip(".")).items()}
    return {prefix: data}


def scenario_keys():
    """Each dotted key, with its default and the words that it takes."""
    schema = Scenario.model_json_schema()

    def walk(field, path):
        for option in field.get("anyOf", [field]):
            option = schema["$defs"][option["$ref"].rpartition("/")[2]] if "$ref" in option else option
            yield from ((f"{path} takes {word}", True) for word in option.get("enum", ()))
            if isinstance(option.get("items"), dict):
                yield from walk(option["items"], f"{path}.0")
            for key, inner in option.get("properties", {}).items():
                default = "a section" if "$ref" in inner else inner.get("default", "required")
                yield f"{path}.{key}".lstrip("."), default
                yield from walk(inner, f"{path}.{key}".lstrip("."))

    return dict(walk(schema, ""))


def bundled():
    """What each bundled scenario sets."""
    found = {}
    for path in sorted(BUNDLED.glob("*.yaml")):
        data = load_scenario(path.stem).model_dump(mode="json", exclude_defaults=True)
        found[path.stem] = _leaves(data | {"network": data["network"].replace(str(BUNDLED), "").lstrip("/\\")})
    return found


def examples():
    paths = (path for path in (ROOT / "examples").rglob("*") if path.suffix in (".py", ".json", ".yaml"))
    return sorted(path.relative_to(ROOT).as_posix() for path in paths if "results" not in path.parts)


def messages():
    """One of each kind and shape."""
    one, two = np.array([1.25]), np.array([1.0, 0.96875])
    setpoints = {"p_mw": 8 * one, "q_mvar": -one, "vm_pu": one}
    bare = rtopf.Measurement(
        time_s=12.0, vm_pu=None, va_degree=None, load_p_mw=3 * two, load_q_mvar=two / 4, p_mw=one, q_mvar=2 * one,
        p_min_mw=0 * one, p_max_mw=4 * one, q_min_mvar=-3 * one, q_max_mvar=3 * one,
    )  # fmt: skip
    usual = dataclasses.replace(bare, vm_pu=two, va_degree=-two, command_time_s=6.0)
    limited = dataclasses.replace(usual, vm_min_pu=two / 2, vm_max_pu=2 * two, max_loading_percent=64 * one)
    reset = Reset(**setpoints, measurement_time_s=12.0, solve_time_s=2.5, bus_vm_pu=two, bus_va_degree=-two)
    return {
        "unsolved measurement": Message("measurement", 12.0, bare, True),
        "measurement": Message("measurement", 12.0, usual, True),
        "measurement with limits": Message("measurement", 12.0, limited, True),
        "command": Message("command", 12.0, rtopf.Setpoints(**setpoints), False),
        "reset": Message("reset", 12.0, reset, True),
        "reset_request": Message("reset_request", 12.0, None, True),
    }


def message_bytes():
    return {
        f"{name}, {encoding}": Codec(LAYOUT, encoding).encode(message).hex()
        for name, message in messages().items()
        for encoding in ("binary", "json")
    }


def record():
    names = [f"{package.__name__}.{name}" for package in (rtopf, federates) for name in package.__all__]
    parts = (calls, flags, scenario_keys, bundled, examples, message_bytes)
    return json.loads(json.dumps({"names": names} | {part.__name__: part() for part in parts}))


if __name__ == "__main__":
    parts = []
    for name, part in record().items():
        pairs = part.items() if isinstance(part, dict) else ((item, True) for item in part)
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in pairs)
        parts.append(f' "{name}": {{\n{lines}\n }}')
    print("{\n" + ",\n".join(parts) + "\n}")
