"""A baseline: no real-time steps. The slow OPF's solutions are passed on, and devices hold in between."""

from rtopf.control.model import Model
from rtopf.control.protocol import Tick
from rtopf.signals import Layout, Setpoints


class Hold:
    def __init__(self, model: Model):
        self._model = model

    def start(self, layout: Layout) -> None:
        pass

    def step(self, tick: Tick) -> Setpoints | None:
        model = self._model
        view = model.view(tick)
        if view.reset is None:
            return None
        if not model.takes_every_reset and view.measured is not None:
            offered, held = (model.outcome(point, view.conditions) for point in (view.reset, view.measured))
            if model.value(offered, view.conditions) > model.value(held, view.conditions):
                return None
        tick.note("reset_taken")
        return model.setpoints(view.reset)
