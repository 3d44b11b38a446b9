"""YAML as users expect it.

PyYAML follows YAML 1.1: it reads 5e6 as text, 12:00 as 720 and `off` as false, and keeps the last of two
equal keys. This loader resolves plain values as YAML 1.2 does, and refuses a repeated key.
"""

import re
from typing import Any

import yaml

from rtopf.errors import InputError

_MOST_COPIES = 200_000
"""Values that aliases may add. A few nested ones can stand for billions."""
_BACKSLASHES = "within double quotes, backslashes start escapes. Put the path in single quotes, or use forward slashes"


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers = {}

    def construct_document(self, node: Any) -> Any:
        sizes: dict[int, int | None] = {}
        if _expanded(node, sizes) - len(sizes) > _MOST_COPIES:
            raise yaml.MarkedYAMLError(problem=f"its aliases stand for more than {_MOST_COPIES:,} values; write fewer")
        return super().construct_document(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' appears twice; keep one", problem_mark=key.start_mark
                    )
                seen.add(key.value)
                _check_meaning(key.value, value)
        return super().construct_mapping(node, deep)


def _expanded(node: Any, sizes: dict[int, int | None]) -> int:
    """The number of values with every alias written out."""
    if id(node) not in sizes:
        sizes[id(node)] = None
        parts = [] if isinstance(node, yaml.ScalarNode) else node.value
        sizes[id(node)] = 1 + sum(
            _expanded(each, sizes) for part in parts for each in (part if isinstance(part, tuple) else [part])
        )
    if (size := sizes[id(node)]) is None:
        raise yaml.MarkedYAMLError(
            problem="an alias refers to itself; write the values out", problem_mark=node.start_mark
        )
    return size


def _check_meaning(key: str, node: Any) -> None:
    """Refuse what is valid, and not what its author meant."""
    mark, problem = node.start_mark, None
    if not isinstance(node, yaml.ScalarNode):
        return
    if key in ("file", "network", "method") and node.style == '"' and not node.value.isprintable():
        problem = _BACKSLASHES
    elif (
        key == "column"
        and not node.value
        and (number := re.match(r" *(#\d+)", mark.buffer[mark.pointer : mark.pointer + 40]))
    ):
        problem = f'# starts a comment. Write column: "{number[1]}"'
    if problem:
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


class _Dumper(yaml.SafeDumper):
    """Quotes any text that either YAML version would read as something else."""


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    for _class in (_Loader, _Dumper):
        _class.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)


def parse(text: str, source: str) -> Any:
    """The data in `text`. `source` names it in errors."""
    try:
        return yaml.load(text.replace("\u00a0", " "), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Use spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        problem = _BACKSLASHES if "escape" in str(error.problem) else error.problem
        invalid = "not valid YAML: " * (type(error) is not yaml.MarkedYAMLError)
        raise InputError(f"{source}{line}: {invalid}{problem}.{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}.") from None


def dump(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
