"""A scenario with its network read: what each federate starts from."""

import copy
import logging
import warnings
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rtopf.arrays import Floats, stream
from rtopf.network.areas import Areas
from rtopf.problem.objective import Problem
from rtopf.readers.networks import checked, read_net
from rtopf.readers.pandapower.areas import read_areas
from rtopf.readers.pandapower.build import build_network
from rtopf.readers.pandapower.choices import Choices
from rtopf.readers.pandapower.tables import Net
from rtopf.scenario.schema import Scenario
from rtopf.study.unused_settings import unused_settings

if TYPE_CHECKING:
    from rtopf.schedule.schedule import Schedule


class Study:
    def __init__(self, scenario: Scenario, net: Net | None = None, single_opf: bool = False):
        """`net` stands in for the scenario's `network`, and is left unchanged."""
        # pandapower's advice on numba concerns solvers that are not used here.
        logging.getLogger("pandapower.auxiliary").addFilter(_not_about_numba)
        self.scenario = scenario
        inverters, slack_voltage = scenario.inverters.capacity > 0, scenario.grid.slack_voltage
        choices = Choices(scenario.limits, scenario.pv, scenario.storage, inverters, slack_voltage, single_opf)
        with warnings.catch_warnings(action="ignore"):
            self.net = read_net(scenario.network) if net is None else copy.deepcopy(checked(net, "net"))
            self.network, self.case = build_network(self.net, scenario.network, choices)
        self.problem = Problem(self.network, scenario.penalty)

    def with_seed(self, seed: int) -> "Study":
        """With no need to read the network again."""
        other = copy.copy(self)
        other.__dict__ = {name: vars(self)[name] for name in ("net", "network", "case")}
        other.scenario = self.scenario.model_copy(update={"seed": seed})
        other.problem = Problem(self.network, self.scenario.penalty)
        return other

    @cached_property
    def model(self) -> Problem:
        """The problem as the controller and the slow OPF know it."""
        scenario, network = self.scenario, self.network

        def factors(name: str, deviation: float, count: int) -> Floats:
            return np.maximum(1 + deviation * stream(scenario.seed, name).standard_normal(count), 0.1)

        if error := scenario.imperfections.impedance_error:
            network = network.with_impedances(factors("impedances", error, len(network.branches.names)))
        if error := scenario.imperfections.load_model_error:
            power = network.loads.power * factors("nominal loads", error, len(network.loads.ids))
            network = replace(network, loads=replace(network.loads, power=power))
        return self.problem if network is self.network else Problem(network, scenario.penalty)

    @cached_property
    def areas(self) -> Areas | None:
        """Of the `model`. None if one controller has the whole network."""
        setting = self.scenario.controller.areas
        return None if setting == 1 else read_areas(self.model.network, self.net, setting)

    @cached_property
    def schedule(self) -> "Schedule":
        """The true loads, which only the grid reads."""
        from rtopf.schedule.schedule import Schedule

        s = self.scenario
        return Schedule(self.network, self.net, s.time, s.loads, s.pv, s.inverters, s.events, s.seed)

    @property
    def warnings(self) -> list[str]:
        return [
            *self.network.warnings,
            *self.schedule.warnings,
            *unused_settings(self.scenario, self.network, self.areas is not None),
        ]


def _not_about_numba(record: logging.LogRecord) -> bool:
    return "numba" not in record.getMessage()
