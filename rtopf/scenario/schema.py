"""Every scenario key with its default and range. The JSON Schema and the reference page come from here."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from rtopf.errors import suggest
from rtopf.scenario.clock import clock_seconds, parse_start

MAX_STEPS = 5_000_000
MAX_DURATION_S = 1e8
MAX_AREAS = 64
MAX_GROUPS = 250
"""A message gives its group in one byte."""
METHODS = ("lbfgsb", "newton", "gradient", "hold", "opf")

Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S)]
Period = Annotated[float, Field(ge=0.001, le=MAX_DURATION_S)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Voltage = Annotated[float, Field(ge=0.5, le=1.5)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, use_attribute_docstrings=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_value_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("true and false are not values of this key")
        return value


def device_name(key: int | str) -> str:
    """A bare id is a `gen`'s."""
    return f"gen {key}" if str(key).lstrip("-").isdecimal() else str(key)


def _is_multiple(length: float, step: float) -> bool:
    return round(length / step) >= 1 and abs(length / step - round(length / step)) < 1e-6


class Time(Section):
    start: str = "06:00"
    """Where the run starts in the profiles: `06:00`, or `2016-02-08 06:00`."""
    duration_s: Period = 21600
    """The length of the run: a whole number of steps."""
    step_s: Period = 6
    """The grid's step, in whole milliseconds. Loads are constant within it."""

    @field_validator("start")
    @classmethod
    def _start_is_a_time(cls, start: str) -> str:
        parse_start(start)
        return start

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if not _is_multiple(self.step_s, 0.001):
            raise ValueError(f"step_s ({self.step_s:g}) must be a whole number of milliseconds")
        if not _is_multiple(self.duration_s, self.step_s):
            raise ValueError(f"duration_s ({self.duration_s:g}) must be a multiple of step_s ({self.step_s:g})")
        if self.steps > MAX_STEPS:
            raise ValueError(
                f"{self.steps:,} steps are over the limit of {MAX_STEPS:,}; shorten duration_s or raise step_s"
            )
        return self

    @property
    def steps(self) -> int:
        return round(self.duration_s / self.step_s)


class SeriesFile(Section):
    file: str | None = None
    """A CSV, TSV, Excel, EPW or GridLAB-D player file, or the output of `ping`."""
    column: str | None = None
    """Any unique part of the value column's header, in any case; `#3` is the third column."""
    select: list[str] | None = None
    """In a long-form table, the zones to add up. Default: all."""
    sheet: str | None = None
    """The Excel sheet, where several hold data."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Settles dates such as 01/02/2020."""
    decimal: Literal[".", ","] | None = None
    """Settles numbers such as 1.234."""
    timezone: str | None = None
    """The zone of times written without one, such as `Europe/Berlin`. Default: found from clock changes."""
    hours: Literal["beginning", "ending"] | None = None
    """Whether a numbered hour 6 begins at 06:00 or ends then. Default: from the header, or from an hour 0 or 24."""
    interval_s: Positive | None = None
    """The time between rows, for a file with no times. Its first row is at 00:00."""
    max_gap_s: Positive | None = None
    """The longest gap to interpolate across. Default: four sampling intervals."""


class Profile(SeriesFile):
    points: list[tuple[float | str, float]] | None = None
    """In place of a file: `[time, value]` pairs, with times as `07:20` or as seconds into the run."""
    interpolation: Literal["linear", "smooth", "previous"] = "linear"
    """`smooth` is a cubic that never overshoots; `previous` holds each value."""
    base: Positive | None = None
    """The value that means a factor of 1. Default: the peak within the run."""
    description: str | None = None
    """What the series is, for `rtopf check` and the report."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.points is None) or self.points == []:
            raise ValueError("give either file or points")
        clocks = [isinstance(time, str) for time, _ in self.points or []]
        if any(clocks) and any(clock_seconds(str(time)) is None for time, _ in self.points or []):
            raise ValueError('write every time in points as "07:20", or every one as seconds')
        return self


class Group(Section):
    elements: list[int | str] = Field(min_length=1)
    """Ids in the pandapower table, or patterns for the names, such as `farm*`."""
    profile: Profile
    """The factor for these elements."""


class Noise(Section):
    amplitude: Fraction = 0.05
    """A load's factor deviates by `amplitude / sqrt(P in MW)`, and by `amplitude` below 1 MW."""
    interval_s: Period = 300
    """The time between the Gaussian knots; the noise is linear between them."""


class Loads(Section):
    profile: Profile | None = None
    """The factor on every load's P and Q. Default: 1, or a SimBench network's own profiles."""
    groups: list[Group] = []
    """Profiles for some loads, in place of `profile`."""
    noise: Noise = Noise()


class Pv(Section):
    control: Literal["flagged", "all", "none"] = "flagged"
    """Which `sgen`s are controlled: those with `controllable` set, all or none."""
    profile: Profile | None = None
    """The factor on every `sgen`'s available power. Default: 1, or a SimBench network's own profiles."""
    groups: list[Group] = []
    """Profiles for some `sgen`s, in place of `profile`."""
    curtailment_cost: NonNegative | None = None
    """Per MWh curtailed. Default: the network's typical price, or 0 for an `sgen` with its own cost."""


class Inverters(Section):
    capacity: NonNegative = 0.1
    """Each load bus has an inverter with reactive power up to this share of its real load. 0: none."""


class Grid(Section):
    generators: Literal["voltage", "fixed_q"] = "voltage"
    """Generators hold the commanded voltage within their Q range, or hold the commanded Q."""
    solver: Literal["auto", "pandapower", "runpp"] = "auto"
    """Newton's method on a factorisation that is kept, pandapower's own Newton solver, or full `runpp`."""
    slack_voltage: Literal["network", "free", "fixed"] | Voltage = "network"
    """A control, fixed at its `vm_pu`, or fixed at a number. `network` follows `ext_grid.controllable`."""
    balancing: Literal["slack", "shared"] = "slack"
    """Who makes up for what the commands leave unbalanced: the slack alone, or all generators and slacks."""
    participation: dict[int | str, NonNegative] = {}
    """Weights for `shared`, by `gen` id or as `ext_grid 0`. Those left out take no part. Default: by `max_p_mw`."""

    @field_validator("participation")
    @classmethod
    def _some_weight(cls, weights: dict[int | str, float]) -> dict[int | str, float]:
        if weights and not sum(weights.values()):
            raise ValueError("the weights add up to 0; give at least one generator a weight")
        return {device_name(key): weight for key, weight in weights.items()}


class SocCost(Section):
    empty: float
    """Per MWh that an empty battery delivers. It is earned for each MWh that it takes in."""
    full: float
    """The same when it is full, with a straight line between."""

    @model_validator(mode="after")
    def _falls(self) -> Self:
        if self.empty < self.full:
            raise ValueError("empty must be at least full, or batteries are driven to their limits")
        return self


class Storage(Section):
    control: Literal["none", "flagged", "all"] = "none"
    """Which `storage`s are controlled: none, those with `controllable` set, or all."""
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    """Of charging, and again of discharging. Default: the table's `efficiency_percent`, or 0.95."""
    soc_cost: SocCost | None = None
    """A cost that depends on the state of charge, and so steers it. Default: none."""


class Limits(Section):
    vm_min_pu: Voltage | None = None
    """For every bus. Default: the network's, or 0.9 where it has none."""
    vm_max_pu: Voltage | None = None
    """For every bus. Default: the network's, or 1.1 where it has none."""
    max_loading_percent: Positive | None = None
    """For every rated branch. Default: the network's, or no limit where it has none."""


AreaLists = Annotated[list[Annotated[list[int], Field(min_length=1)]], Field(min_length=1, max_length=MAX_AREAS)]


class Controller(Section):
    method: str = "lbfgsb"
    """`lbfgsb`, `newton`, `gradient`, `hold`, `opf`, or your own class as `module:Class` or `file.py:Class`."""
    areas: Annotated[int, Field(ge=1, le=MAX_AREAS)] | Literal["zone"] | AreaLists = 1
    """A controller for each area: how many to cut the network into, `zone` for its own, or lists of bus ids."""
    interval_s: Period | None = None
    """The time between updates, a multiple of `time.step_s`. Default: every step."""
    predict: bool = False
    """Aim each command at the loads expected while it is in force."""
    limits: Literal["penalty", "hard"] = "penalty"
    """`hard` makes voltage, branch and slack limits constraints. `newton` and `opf` only."""
    margin: Annotated[float, Field(ge=0, le=0.1)] = 0
    """How far inside hard limits to stay: in pu for voltages, as a share of branch and slack limits."""
    iterations: Annotated[int, Field(ge=1, le=10)] = 1
    """The least number of Newton iterations an update."""
    max_iterations: Annotated[int, Field(ge=1, le=1000)] = 50
    """The most, for an update that does not settle sooner. Set it to `iterations` for exactly that many."""
    compute_time_s: Seconds = 0
    """The simulated time that an update takes. It delays the command, and no other update starts within it."""
    memory: Annotated[int, Field(ge=1, le=100)] = 12
    """Correction pairs that `lbfgsb` keeps."""
    safeguard: bool = True
    """False runs `lbfgsb` as published, without its defence against a singular Jacobian."""
    options: dict[str, Any] = {}
    """Keyword arguments for your own class."""

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str) -> str:
        if method not in METHODS and ":" not in method:
            raise ValueError(f"no such method, nor an import path (module:Class). {suggest(method, METHODS)}")
        return method

    @model_validator(mode="after")
    def _options_fit_the_method(self) -> Self:
        if self.limits == "hard" and self.method in ("lbfgsb", "gradient"):
            raise ValueError(f"limits: hard needs method: newton, not {self.method}")
        if self.method != "newton" and self.areas != 1 and not (isinstance(self.areas, list) and len(self.areas) == 1):
            raise ValueError(f"only method: newton can be split into areas, not {self.method}")
        if self.max_iterations < self.iterations:
            raise ValueError(f"max_iterations ({self.max_iterations}) is below iterations ({self.iterations})")
        if self.options and self.method in METHODS:
            raise ValueError(f"options are for your own class, and {self.method} takes none")
        return self


class Penalty(Section):
    voltage: Positive | None = None
    """Weight on squared voltage outside its limits. Default: 5e6, scaled to the network's prices."""
    slack: Positive | None = None
    """Weight on slack P and Q, in pu of 100 MVA. Default: 1e6, scaled to the network's prices and size."""
    branch: Positive | None = None
    """Weight on squared current, in pu of 100 MVA. Default: 1e6, scaled like `slack`."""
    exponent: Annotated[float, Field(ge=2, le=6)] = 2.5
    """The power of each violation."""


class SlowOpf(Section):
    enabled: bool = True
    """False leaves the federate out of `rtopf run`, and sends it nothing."""
    period_s: Period = 1800
    """The time between resets."""
    solve_time_s: Seconds = 0
    """The simulated time that a solve takes."""
    accept: Literal["better", "always"] = "better"
    """Whether the controller takes a reset only if it beats its own point."""
    early: bool = True
    """Whether a controller that has lost track may ask for a reset."""


class Burst(Section):
    enter: Fraction
    """Gilbert–Elliott: the chance, each grid step, that a good link turns bad."""
    leave: Annotated[float, Field(gt=0, le=1)]
    """The chance, each grid step, that a bad link turns good."""
    loss: Fraction = 1
    """The chance that a message is lost while the link is bad."""


class Trace(SeriesFile):
    unit: Literal["s", "ms"] | None = None
    """The unit of the latencies. Default: that in the column's header, or else `s`."""

    @model_validator(mode="after")
    def _has_file(self) -> Self:
        if self.file is None:
            raise ValueError("give the file")
        return self


class Link(Section):
    delay_s: Seconds = 0
    """The one-way delay, to 10 µs."""
    jitter_s: Seconds = 0
    """Each delay moves by a uniform draw within plus or minus this, and never below 0."""
    loss: Fraction = 0
    """The chance that a message is lost."""
    outages: list[tuple[Seconds, Seconds]] = []
    """`[from, to]` pairs, in seconds into the run. A message sent within one is lost."""
    burst: Burst | None = None
    """Loss in bursts."""
    trace: Trace | None = None
    """Measured latencies, added to `delay_s`, and repeated if the run is longer."""

    @field_validator("outages")
    @classmethod
    def _ordered(cls, outages: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(start >= end for start, end in outages):
            raise ValueError("write each outage as [from, to], with from before to")
        return outages


class LinkGroup(Link):
    buses: list[int] = []
    """The meters and the devices at these buses."""
    devices: list[int | str] = []
    """These devices, such as `sgen 4`, whatever group their bus is in. A bare id is a `gen`'s."""
    uplink: Link = Link()
    """For their measurements alone."""
    downlink: Link = Link()
    """For their commands alone."""

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        if not self.buses and not self.devices:
            raise ValueError("give its buses or its devices")
        return self


class Links(Link):
    uplink: Link = Link()
    """Grid to controller and slow OPF. Like the next three, it overrides the keys above."""
    downlink: Link = Link()
    """Controller to grid."""
    reset: Link = Link()
    """Between the slow OPF and the controller."""
    peer: Link = Link()
    """Between the areas' controllers. Each pair and direction has its own draws."""

    per_device: bool = False
    """Whether each device's command has its own jitter and loss."""
    groups: Annotated[list[LinkGroup], Field(max_length=MAX_GROUPS)] = []
    """Other links for some meters and devices. A group takes any link key, and inherits the rest."""

    def layers(self, name: str, group: int | None = None) -> dict[str, Link]:
        """The sections that set one link, by their keys. A later one overrides an earlier."""
        found = {"links": self, f"links.{name}": getattr(self, name)}
        if group is not None:
            own, key = self.groups[group], f"links.groups.{group}"
            found |= {key: own, f"{key}.{name}": getattr(own, name)}
        return found

    def of(self, name: str, group: int | None = None) -> Link:
        """The settings in force on one link."""
        layers = self.layers(name, group).values()
        return Link(
            **{key: getattr(each, key) for each in layers for key in each.model_fields_set & Link.model_fields.keys()}
        )


class Imperfections(Section):
    vm_noise_pu: Annotated[float, Field(ge=0, le=0.1)] = 0
    """Standard deviation of measured voltage magnitudes."""
    va_noise_degree: Annotated[float, Field(ge=0, le=10)] = 0
    """Standard deviation of measured angles."""
    power_noise: Fraction = 0
    """Relative standard deviation of measured loads and device outputs."""
    device_error: Fraction = 0
    """Relative standard deviation of the P and Q that a device makes of each command."""
    device_lag_s: Seconds = 0
    """Time constant with which devices approach their set points."""
    impedance_error: Annotated[float, Field(ge=0, le=0.3)] = 0
    """Relative standard deviation of branch impedances in the controller's and the slow OPF's model."""


class Fault(Section):
    at_s: Seconds = 0
    """It acts from the first step that starts at or after this time."""
    until_s: Seconds | None = None
    """When it ends. Default: never."""
    bus: int | None = None
    """The bus whose meter fails."""
    device: str | None = None
    """Or the device, such as `gen 3`."""
    reading: Literal["vm_pu", "va_degree", "load_p_mw", "load_q_mvar", "p_mw", "q_mvar"]
    """The last two are a device's."""
    stuck: bool = False
    """It repeats what it read when the fault began."""
    offset: Annotated[float, Field(ge=-1e6, le=1e6)] | None = None
    """Or it is wrong by this much, in the reading's unit."""

    @model_validator(mode="after")
    def _one_meter_and_one_fault(self) -> Self:
        place = "device" if self.reading in ("p_mw", "q_mvar") else "bus"
        if [key for key in ("bus", "device") if getattr(self, key) is not None] != [place]:
            raise ValueError(f"for {self.reading}, give the {place} alone")
        if self.stuck == bool(self.offset):
            raise ValueError("give either stuck: true, or an offset other than 0")
        if self.until_s is not None and self.until_s <= self.at_s:
            raise ValueError("until_s must be after at_s")
        return self


class Meters(Section):
    share: Fraction = 1
    """The metered share of the buses that have no generator or slack, drawn from the seed. The others always are."""
    buses: list[int] | None = None
    """In place of `share`: their ids."""
    angles: bool = True
    """False: no angle is measured."""
    faults: list[Fault] = []
    """Meters that stick or read wrongly."""

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if self.share < 1 and self.buses is not None:
            raise ValueError("give either share or buses; share: 1 clears the first")
        return self


class Event(Section):
    at_s: Seconds
    """It acts from the first step that starts at or after this time."""
    until_s: Seconds | None = None
    """When it ends. Default: never."""
    trip: int | None = None
    """The id of a `gen` to disconnect."""
    load_factor: NonNegative | None = None
    """A factor on loads."""
    buses: list[int] | None = None
    """Where `load_factor` acts. Default: everywhere."""

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.trip is None) == (self.load_factor is None) or (self.trip is not None and self.buses):
            raise ValueError("give either trip, or load_factor with optional buses")
        if self.until_s is not None and self.until_s <= self.at_s:
            raise ValueError("until_s must be after at_s")
        return self


class Evaluation(Section):
    every: Annotated[int, Field(ge=0)] = 11
    """The longest distance, in steps, between two solved optima. Those between are estimated. 0: no gap at all."""
    traces: Literal["all", "evaluated"] = "all"
    """The steps whose per-bus and per-device values are stored: all, or the multiples of `every`."""

    def keeps(self, step: int) -> bool:
        return self.traces == "all" or (self.every > 0 and step % self.every == 0)


Name = Annotated[str, Field(min_length=1)]


class Endpoints(Section):
    grid: Name = "grid/messages"
    """Sends measurements, receives commands."""
    controller: Name = "controller/messages"
    """Receives measurements and resets, sends commands and reset requests."""
    slow_opf: Name = "slow_opf/messages"
    """Receives measurements and reset requests, sends resets."""
    grid_log: Name = "grid/log"
    """Receives the other two federates' timings and counts, for the results."""
    controller_log: Name = "controller/log"
    """Sends them."""
    slow_opf_log: Name = "slow_opf/log"
    """Sends them."""


class Federation(Section):
    prefix: str = ""
    """Put before the default federate names, every endpoint and every published key."""
    endpoints: Endpoints = Endpoints()
    encoding: Literal["binary", "json"] = "binary"
    """How messages are sent. Both are always understood."""
    poll_s: Period = 0.1
    """How often, in simulated time, a federate looks for a measurement that is overdue."""
    join_timeout_s: Positive = 60
    """How long, in real time, to wait for the broker and the other federates."""
    stall_timeout_s: Positive = 600
    """How long, in real time, to wait for one time grant."""
    realtime: bool = False
    """Keep to the wall clock. HELICS's own `realtime` flag, in the federate's config, does the same."""
    realtime_lag_s: Positive | None = None
    """How far behind the clock to wait for the other federates. Default: the config's `rt_lag`, or HELICS's 0.2."""

    def endpoints_of(self, role: str) -> tuple[str, str]:
        """The full names of its endpoints for messages and for the log. An area's follow from its role."""
        named = dict(self.endpoints)
        return (
            self.prefix + named.get(role, f"{role}/messages"),
            self.prefix + named.get(f"{role}_log", f"{role}/log"),
        )


class Value(Section):
    key: Name
    """The HELICS name."""
    element: Literal["bus", "load", "sgen", "gen", "ext_grid", "inverter", "storage", "line", "trafo", "branch"] = "bus"
    """The pandapower table. An inverter has its bus's id."""
    index: int | list[int] | None = None
    """The element's id, or a list of ids for a vector. Default: all of them, as a vector."""
    unit: str | None = None
    """Such as `kW`, `MVA`, `V`, `pu` or `%`. An input uses it if the publisher declares none that is known."""
    base_kv: Positive | None = None
    """The voltage that is 1 pu. Default: the bus's `vn_kv`, line to line."""


class Publication(Value):
    quantity: Literal["vm", "va", "voltage", "loading", "p", "q", "objective"]
    """`voltage` is complex; `p` and `q` are a device's output."""


class Input(Value):
    scale: float = 1
    """A factor after the unit's: -1 where consumption is negative."""
    required: bool = True
    """Whether a missing publisher is an error."""
    force_unit: bool = False
    """Use `unit` even where the publisher declares another."""

    @model_validator(mode="after")
    def _has_the_unit(self) -> Self:
        if self.force_unit and not self.unit:
            raise ValueError("force_unit needs a unit")
        return self


class Subscription(Input):
    quantity: Literal[
        "power", "p", "q", "available", "p_min", "p_max", "q_min", "q_max", "vm_min", "vm_max", "max_loading"
    ]
    """`power` is complex or `[P, Q]`. With `p` and `q`, it replaces a `load` or adds to a `bus`."""


class Reading(Input):
    quantity: Literal[
        "vm", "va", "voltage", "power", "p", "q", "soc",
        "available", "p_min", "p_max", "q_min", "q_max", "vm_min", "vm_max", "max_loading",
    ]  # fmt: skip
    """`power`, `p` and `q` are a `bus`'s whole load, one `load`, or a device's output."""


class Command(Value):
    quantity: Literal["p", "q", "power", "vm"]
    """A device's set point. `power` is complex."""
    scale: float = 1
    """A factor before the unit's: -1 where generation is negative."""


class Iteration(Section):
    tolerance: Positive = 0.001
    """The change in any input that counts as settled: in MW or Mvar, and in % for a limit on voltage or loading."""
    max_rounds: Annotated[int, Field(ge=1, le=1000)] = 20
    """The most solves in a step. A step that has not settled by then is recorded."""
    at_start: bool = True
    """Whether to iterate at initialisation too."""


class Values(Section):
    publish: list[Publication] = []
    """Values that the grid publishes each step."""
    subscribe: list[Subscription] = []
    """Values that the grid reads each step."""
    grid_goes: Literal["second", "first"] = "second"
    """At a step's start, the grid sees its partners' values of that time, or they see its."""
    iterate: Iteration | None = None
    """Solve and publish again within each step, until the inputs settle. `{}` takes the defaults."""
    measure: list[Reading] = []
    """With `command`, for a controller with no grid federate: the values that are its measurements."""
    command: list[Command] = []
    """The values that it publishes its set points on."""

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if bool(self.measure) != bool(self.command):
            raise ValueError("give both measure and command, or neither")
        if self.measure and (self.publish or self.subscribe):
            raise ValueError(
                "measure and command are for a study with no grid federate; take out publish and subscribe"
            )
        if self.iterate and not (self.publish and self.subscribe):
            raise ValueError("iterate needs something to publish and something to subscribe to")
        return self


class Scenario(Section):
    """An rtopf study."""

    network: Name
    """A MATPOWER case name, `pandapower:NAME`, `simbench:CODE`, or a file."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the loads, each link and each imperfection separately."""
    time: Time = Time()
    loads: Loads = Loads()
    pv: Pv = Pv()
    inverters: Inverters = Inverters()
    storage: Storage = Storage()
    grid: Grid = Grid()
    limits: Limits = Limits()
    controller: Controller = Controller()
    penalty: Penalty = Penalty()
    slow_opf: SlowOpf = SlowOpf()
    links: Links = Links()
    imperfections: Imperfections = Imperfections()
    meters: Meters = Meters()
    events: list[Event] = []
    """Load steps and generator trips."""
    evaluation: Evaluation = Evaluation()
    federation: Federation = Federation()
    values: Values = Values()

    @model_validator(mode="after")
    def _interval_is_whole_steps(self) -> Self:
        if not _is_multiple(self.interval_s, self.time.step_s):
            raise ValueError(
                f"controller.interval_s ({self.interval_s:g}) must be a multiple of time.step_s ({self.time.step_s:g})"
            )
        if self.values.measure and self.controller.areas != 1:
            raise ValueError("controller.areas: a controller on values alone cannot be split. Set it to 1")
        return self

    @property
    def interval_s(self) -> float:
        return self.controller.interval_s or self.time.step_s

    def profiles(self) -> dict[str, Profile]:
        """Every profile, by its key."""
        found: dict[str, Profile] = {}
        sections: dict[str, Loads | Pv] = {"loads": self.loads, "pv": self.pv}
        for name, section in sections.items():
            found |= {f"{name}.profile": section.profile} if section.profile else {}
            found |= {f"{name}.groups.{k}.profile": group.profile for k, group in enumerate(section.groups)}
        return found

    def as_dict(self) -> dict[str, Any]:
        """Every key with its value. A link lists only its overrides, so that it still inherits the rest."""
        data = self.model_dump(mode="json")
        for name in ("uplink", "downlink", "reset", "peer"):
            data["links"][name] = getattr(self.links, name).model_dump(mode="json", exclude_unset=True)
        data["links"]["groups"] = [group.model_dump(mode="json", exclude_unset=True) for group in self.links.groups]
        return data
