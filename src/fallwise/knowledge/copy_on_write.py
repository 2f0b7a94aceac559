"""A mapping that is copied only if it is changed."""

from collections.abc import Iterator, Mapping, MutableMapping, ValuesView
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class CopyOnWrite(MutableMapping[K, V]):
    """Reads a shared mapping until its own first change, and never changes that one."""

    def __init__(self, shared: Mapping[K, V]) -> None:
        self._items = shared
        self._own: dict[K, V] | None = None

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def values(self) -> ValuesView[V]:
        return self._items.values()

    def __setitem__(self, key: K, value: V) -> None:
        self._owned()[key] = value

    def __delitem__(self, key: K) -> None:
        del self._owned()[key]

    def _owned(self) -> dict[K, V]:
        if self._own is None:
            self._items = self._own = dict(self._items)
        return self._own
