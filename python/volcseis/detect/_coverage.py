"""Which stretches of a channel have arrived."""

_MOST_SPANS = 1000


class Coverage:
    """Spans in nanoseconds. Those within `slack` of each other count as one."""

    def __init__(self, slack: int) -> None:
        self._slack = slack
        self._spans: list[tuple[int, int]] = []

    @property
    def end(self) -> int:
        return self._spans[-1][1]

    def add(self, start: int, end: int) -> None:
        apart = [s for s in self._spans if s[1] + self._slack < start or end + self._slack < s[0]]
        touching = [(start, end), *set(self._spans) - set(apart)]
        merged = (min(span[0] for span in touching), max(span[1] for span in touching))
        self._spans = sorted([*apart, merged])[-_MOST_SPANS:]

    def unbroken_from(self, time: int) -> int:
        """How far the data goes on from a time without a gap."""
        return next((b for a, b in self._spans if a - self._slack <= time < b), time)

    def lacks(self, start: int, end: int) -> bool:
        return self.unbroken_from(start) + self._slack < end
