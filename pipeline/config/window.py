"""Validates a sketch's `window` key."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pipeline.config.section import Section
from pipeline.config.units import Duration, DurationKey, ZoneKey, format_duration, parse_duration
from pipeline.core.clock import DAY, HOUR, SECOND
from pipeline.core.errors import OptionError

_DEFAULT_PANES = 12
_MAX_PANES = 1440
# Each period's longest duration, and its shortest in milliseconds. Daylight saving time is ignored.
_CALENDAR = {"day": ("1d", DAY), "week": ("7d", 7 * DAY), "month": ("31d", 28 * DAY)}


class WindowConfig(Section):
    """A sliding or tumbling window of time. A duration alone is the short form.

    With a `calendar`, `size` and `slide` are both filled in with the period's longest duration.
    """

    size: DurationKey = Field(default_factory=lambda: Duration(0, ""))
    slide: DurationKey | None = None
    calendar: Literal["day", "week", "month"] | None = None
    timezone: ZoneKey | None = None
    offset: DurationKey | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, str):
            if data in _CALENDAR:
                raise ValueError(f"for calendar periods, write {{calendar: {data}}}")
            parse_duration(data)
            return {"size": data}
        if not isinstance(data, dict) or data.get("calendar") is None:
            return data
        for key in ("size", "slide"):
            if data.get(key) is not None:
                raise OptionError(key, "a calendar period has its own length, and tumbles; remove this")
        length, _ = _CALENDAR.get(str(data["calendar"]), _CALENDAR["day"])
        return data | {"size": length, "slide": length}

    @property
    def label(self) -> str:
        return self.calendar or self.size.text

    @property
    def covers(self) -> tuple[int, int] | None:
        """The least and the most milliseconds that a sliding window covers, or None if it tumbles.

        The two differ because the newest pane is still filling.
        """
        size = self.size.milliseconds
        return None if self.tumbles else (size - size // self.panes, size)

    @property
    def offset_milliseconds(self) -> int:
        return self.offset.milliseconds if self.offset else 0

    @property
    def panes(self) -> int:
        """The number of panes in the window."""
        return self.size.milliseconds // self.slide.milliseconds if self.slide else _DEFAULT_PANES

    @property
    def tumbles(self) -> bool:
        return self.panes == 1

    @model_validator(mode="after")
    def _check_panes(self) -> Self:
        if not self.size.milliseconds:
            raise OptionError("size", "is required; add it, or a calendar")
        if self.offset and not self.tumbles:
            raise OptionError("offset", f"moves a tumbling window's boundaries; add slide: {self.size.text}")
        shortest = _CALENDAR[self.calendar][1] if self.calendar else self.size.milliseconds
        if self.offset_milliseconds >= shortest:
            raise OptionError("offset", f"must be less than {format_duration(shortest)}")
        if self.size.milliseconds < SECOND:
            raise OptionError("size", "a window lasts at least 1s")
        if self.slide and self.size.milliseconds % self.slide.milliseconds:
            raise OptionError("slide", f"must divide the size, {self.size.text}, into whole panes")
        if self.panes > _MAX_PANES:
            raise OptionError(
                "slide", f"makes {self.panes:,} panes and the limit is {_MAX_PANES:,}; raise it"
            )
        if self.timezone:
            if self.slide is None:
                raise OptionError(
                    "timezone", f"needs a slide; add slide: {self.size.text}, or use a calendar"
                )
            # Any other pane could be cut in two when the clocks go back.
            if HOUR % self.slide.milliseconds and self.slide.milliseconds % HOUR:
                raise OptionError(
                    "slide", "with a timezone, use whole hours or a length that divides an hour"
                )
        return self
