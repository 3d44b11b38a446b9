"""Asymmetric loads and sgens as the balanced ones that `runpp` makes of them."""

import pandapower as pp

from rtopf.errors import listing
from rtopf.readers.pandapower.tables import Net, flags, labels, numbers

_SHARES = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


def balance_phases(net: Net) -> list[str]:
    """Replace each by an ordinary element with the sum of its phases, and say which."""
    notes = []
    for name, create in (("load", pp.create_loads), ("sgen", pp.create_sgens)):
        table = net[f"asymmetric_{name}"]
        if not len(table := table[flags(table, "in_service", True)]):
            continue
        columns = {
            "sn_mva": numbers(table, "sn_mva"),
            "scaling": numbers(table, "scaling", 1),
            "name": list(labels(table)),
        }
        if name == "load":  # runpp takes the mean of the shares of a bus's loads, which must stay as it is
            running = net.load[flags(net.load, "in_service", True)]
            shares = running.groupby("bus")[list(_SHARES)].mean().reindex(table.bus).fillna(0)
            columns |= {share: shares[share].to_numpy() for share in _SHARES}
        p_mw, q_mvar = (
            sum(numbers(table, form.format(phase), 0) for phase in "abc") for form in ("p_{}_mw", "q_{}_mvar")
        )
        ids = create(net, table.bus.to_numpy(), p_mw, q_mvar, **columns)
        net[f"asymmetric_{name}"] = net[f"asymmetric_{name}"].drop(table.index)
        notes.append(
            f"asymmetric_{name} {listing(table.index)}: the phases are added up, as in runpp, and become {name} "
            f"{listing(ids)}."
        )
    return notes
