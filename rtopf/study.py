"""A scenario with its network read: what each federate starts from."""

import copy
import logging
import warnings
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rtopf.arrays import stream
from rtopf.errors import InputError
from rtopf.network.build import build_network
from rtopf.network.read import checked, read_net
from rtopf.network.tables import Net
from rtopf.problem.objective import Problem
from rtopf.problem.state import Point
from rtopf.scenario.schema import Scenario

if TYPE_CHECKING:
    from rtopf.profiles.schedule import Schedule


class Study:
    def __init__(self, scenario: Scenario, net: Net | None = None):
        """`net` stands in for the scenario's `network`, and is left unchanged."""
        # pandapower's advice on numba concerns solvers that are not used here.
        logging.getLogger("pandapower.auxiliary").addFilter(_not_about_numba)
        self.scenario = scenario
        with warnings.catch_warnings(action="ignore"):
            self.net = read_net(scenario.network) if net is None else copy.deepcopy(checked(net, "net"))
            self.network, self.case = build_network(self.net, scenario)
        self.problem = Problem(self.network, scenario.penalty)

    @cached_property
    def model(self) -> Problem:
        """The problem as the controller and the slow OPF know it."""
        if not (error := self.scenario.imperfections.impedance_error):
            return self.problem
        draws = stream(self.scenario.seed, "impedances").standard_normal(len(self.network.branches.names))
        return Problem(self.network.with_impedances(np.maximum(1 + error * draws, 0.1)), self.scenario.penalty)

    @cached_property
    def schedule(self) -> "Schedule":
        """The true loads, which only the grid reads."""
        from rtopf.profiles.schedule import Schedule

        return Schedule(self.network, self.scenario, self.net)

    @cached_property
    def start(self) -> Point:
        """x*(0), at which the model has been checked against `runpp`."""
        from rtopf.opf.solver import Dispatcher, OpfFailed
        from rtopf.plant.agreement import check_against_runpp

        conditions, settings = self.schedule.at(0).conditions, self.scenario.controller
        try:
            point = Dispatcher(self.problem, settings.limits == "hard", settings.margin).solve(conditions)
        except OpfFailed as error:
            raise InputError(
                f"{self.scenario.network}: {error} at the first step. "
                "Check that the network can carry its loads, and loads.profile.base."
            ) from None
        check_against_runpp(self.net, self.network, point, conditions, self.scenario.network)
        return point


def _not_about_numba(record: logging.LogRecord) -> bool:
    return "numba" not in record.getMessage()
