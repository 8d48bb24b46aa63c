"""Makes up a shop's traffic for the demo, skewed as real traffic is."""

import msgspec
import numpy as np

_COUNTRIES = ("US", "DE", "IN", "BR", "JP", "FR", "NO", "NG")
_PAGES = ("/", "/search", "/cart", "/login", "/checkout")


class Click(msgspec.Struct):
    """One request to the shop."""

    ts: int
    user: str
    country: str
    path: str
    status: int
    bytes: int


class Traffic:
    """A seeded source of clicks, whose users and pages follow Zipf's law."""

    def __init__(self, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)

    def clicks(self, count: int, now: int) -> list[Click]:
        """Returns the next `count` clicks, all with the time `now`, in milliseconds."""
        users = self._random.zipf(1.15, count) % 1_000_000
        pages = self._random.zipf(1.3, count) % 20_000
        statuses = self._random.choice([200, 404, 503], count, p=[0.95, 0.03, 0.02])
        sizes = self._random.lognormal(8, 1, count).astype(int)
        columns = (column.tolist() for column in (users, pages, statuses, sizes))
        return [
            Click(
                ts=now,
                user=f"user-{user}",
                country=_COUNTRIES[min(user % 11, user % 13) % len(_COUNTRIES)],
                path=_PAGES[page - 1] if 0 < page <= len(_PAGES) else f"/product/{page}",
                status=status,
                bytes=size,
            )
            for user, page, status, size in zip(*columns, strict=True)
        ]
