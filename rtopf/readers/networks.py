"""From a network's name or file to a pandapower net."""

import copy
import importlib
import inspect
import io
import json
import pkgutil
import random
import re
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
import pypower

from rtopf.errors import InputError, cause, suggest
from rtopf.files import read_bytes, read_text
from rtopf.readers.matpower import case as matpower
from rtopf.readers.matpower import matlab
from rtopf.readers.pandapower.tables import Net
from rtopf.readers.psse import raw as psse
from rtopf.scenario.load import is_network_file

_PICKLES = (".p", ".pkl", ".pickle")


def read_net(source: str) -> Net:
    """The net that a scenario's `network` names."""
    try:
        if is_network_file(source):
            return _from_file(Path(source))
        library, _, name = source.rpartition(":")
        return {"pandapower": _from_pandapower, "simbench": _from_simbench}.get(library, _from_pypower)(
            name if library in ("pandapower", "simbench") else source
        )
    except InputError as error:
        raise (error if str(error).startswith(source) else InputError(f"{source}: {error}")) from None
    except Exception as error:  # the readers of other libraries raise anything
        raise InputError(
            f"{source}: cannot be read as a network ({cause(error)}). "
            "Check that it opens in pandapower or MATPOWER, and save it again."
        ) from None


def net_as_json(net: Net) -> str:
    """All that the model is built from. Users' own objects and a year of SimBench profiles are left out."""
    bare = copy.copy(net)
    for name, value in net.items():
        if (
            name != "user_pf_options"
            and name != "std_types"
            and not isinstance(value, pd.DataFrame | str | float | int)
        ):
            del bare[name]
    bare["controller"] = net.controller.iloc[:0]
    return pp.to_json(bare)


def _from_pypower(name: str) -> Net:
    known = [module.name for module in pkgutil.iter_modules(pypower.__path__) if re.match(r"case\d", module.name)]
    if name not in known:
        raise InputError(
            f"network is no MATPOWER case name, pandapower:NAME, simbench:CODE or file. {suggest(name, known)}"
        )
    return matpower.to_net(getattr(importlib.import_module(f"pypower.{name}"), name)())


def _from_pandapower(name: str) -> Net:
    import pandapower.networks as library

    known = {
        key: maker
        for key, maker in vars(library).items()
        if inspect.isfunction(maker) and maker.__module__.startswith("pandapower.networks")
    }
    if name not in known:
        raise InputError(f"pandapower.networks has no such network. {suggest(name, known)}")
    # Some of them draw cable types at random, and every federate must get the same net.
    state = random.getstate()
    random.seed(0)
    try:
        return checked(known[name]())
    finally:
        random.setstate(state)


def _from_simbench(code: str) -> Net:
    try:
        import simbench
    except ImportError:
        raise InputError('SimBench is not installed. In the rtopf folder: pip install ".[simbench]"') from None
    if code not in (known := simbench.collect_all_simbench_codes()):
        raise InputError(f"no such SimBench code. {suggest(code, known)}")
    return simbench.get_simbench_net(code)


def _from_file(path: Path) -> Net:
    suffix = path.suffix.lower()
    if suffix in _PICKLES:
        raise InputError(
            "pickles are refused, because opening one can run any code. If you trust it, convert it in Python: "
            f"pandapower.to_json(pandapower.from_pickle({path.name!r}), {path.stem + '.json'!r})"
        )
    if suffix == ".json":
        text = read_text(path)
        if "bus" not in (content := json.loads(text)).get("_object", content):
            raise InputError("this JSON is no pandapower net. Save the net with pandapower.to_json.")
        return checked(pp.from_json_string(text, convert=True))
    if suffix in (".xlsx", ".xls"):
        read_bytes(path)
        return checked(pp.from_excel(str(path)))
    if suffix == ".m":
        return matpower.to_net(matlab.read_case(read_text(path)))
    if suffix == ".raw":
        return matpower.to_net(psse.read_case(read_text(path)))
    if suffix == ".mat":
        from scipy.io import loadmat

        content = loadmat(io.BytesIO(read_bytes(path)), simplify_cells=True)
        cases = [value for value in content.values() if isinstance(value, dict) and "bus" in value]
        if len(cases) > 1:
            raise InputError("it holds several cases. Save the one you want alone.")
        return matpower.to_net(cases[0] if cases else content)
    raise InputError(
        "unknown kind of network file. Use pandapower's .json or .xlsx, MATPOWER's .m or .mat, or PSS/E's .raw."
    )


def checked(net: Any, label: str = "it") -> Net:
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{label} is not a pandapower net.")
    return net
