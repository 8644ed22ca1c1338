"""An instrument's memory of what it has worked out."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """The values last used. A key must hold all that its value depends on. Pickles and deep copies start empty."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._size,)

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            value = self._values.pop(key) if key in self._values else make()
            self._values[key] = value  # at the end, so that the first is the one longest unused
            if len(self._values) > self._size:
                del self._values[next(iter(self._values))]
            return value
