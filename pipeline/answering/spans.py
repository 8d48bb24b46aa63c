"""Which stretches of time a windowed sketch answers for."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipeline.state.plan import SketchPlan


class Span(NamedTuple):
    """The panes from `start` up to `end`. Where it is asked for, the window before begins at `earlier`."""

    start: int
    end: int
    period: str | None = None
    earlier: int | None = None


def _span(plan: SketchPlan, time: int, period: str | None) -> Span:
    assert plan.panes is not None
    assert plan.config.window is not None
    count = plan.config.window.panes
    compares = plan.config.estimator.windows_kept > 1 and period != "previous"
    earlier = plan.panes.start(time, 1 - 2 * count) if compares else None
    return Span(plan.panes.start(time, 1 - count), plan.panes.start(time, 1), period, earlier)


def spans_at(plan: SketchPlan, now: int) -> list[Span]:
    if plan.config.window and plan.config.window.tumbles:
        current = _span(plan, now, "current")
        return [current, _span(plan, current.start - 1, "previous")]
    return [_span(plan, now, None)]


def every_span(plan: SketchPlan, filled_panes: Iterable[int], now: int) -> Iterator[Span]:
    """Each window up to `now` that holds one of the panes, oldest first."""
    time = 0
    for pane in sorted(filled_panes):
        time = max(time, pane)
        while time <= now and (span := _span(plan, time, None)).start <= pane:
            yield span
            time = span.end
