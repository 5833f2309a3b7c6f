"""A cache that the threads of one process share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class LruCache(Generic[T]):
    """Keeps the `size` values that were used last. Two threads never compute the same one."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._slots: OrderedDict[Hashable, tuple[threading.Lock, list[T]]] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets an empty cache, since locks cannot be pickled."""
        return LruCache, (self.size,)

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            computing, value = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            while len(self._slots) > self.size:
                self._slots.popitem(last=False)
        with computing:
            if not value:
                value.append(compute())
            return value[0]
