"""A cache that threads can share."""

from __future__ import annotations

import os
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


@dataclass
class _Slot(Generic[Value]):
    """The place of one value. Its lock is held while the value is being built."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Value | None = None
    weight: float = 0.0


class Memo(Generic[Value]):
    """A bounded cache, in which each value is built once for as long as it is held.

    The values that were used longest ago go when the total weight passes `capacity`. Without `weigh`, each
    weighs 1. A pickled cache carries only the values whose attribute `portable` is true.
    """

    def __init__(self, capacity: float, weigh: Callable[[Value], float] | None = None) -> None:
        self._capacity = capacity
        self._weigh = weigh
        self._total_weight = 0.0
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, _Slot[Value]] = OrderedDict()
        _memos.add(self)

    def __reduce__(self) -> tuple[object, ...]:
        with self._lock:
            portable = {
                key: slot.value for key, slot in self._slots.items() if getattr(slot.value, "portable", False)
            }
        return Memo, (self._capacity, self._weigh), portable

    def __setstate__(self, portable: dict[Hashable, Value]) -> None:
        for key, value in portable.items():
            self.put(key, value)

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """Return a key's value, and build it if there is none. Other threads that want it wait for that."""
        with self._lock:
            slot = self._slots.get(key) or self._slots.setdefault(key, _Slot())
            self._slots.move_to_end(key)
        with slot.lock:
            if slot.value is None:
                slot.value = build()
                self._make_room(key, slot, slot.value)
            return slot.value

    def put(self, key: Hashable, value: Value) -> None:
        """Hold a value, unless the key has one already."""
        self.get(key, lambda: value)

    def busy(self, key: Hashable) -> bool:
        """Tell whether some thread is building a key's value."""
        slot = self._slots.get(key)
        return slot is not None and slot.value is None and slot.lock.locked()

    def unlock(self) -> None:
        """Drop what other threads were in the middle of. In a forked child they do not exist."""
        self._lock = threading.Lock()
        built = [(key, slot) for key, slot in self._slots.items() if slot.value is not None]
        self._slots = OrderedDict((key, replace(slot, lock=threading.Lock())) for key, slot in built)
        self._total_weight = sum(slot.weight for _, slot in built)

    def _make_room(self, key: Hashable, slot: _Slot[Value], value: Value) -> None:
        """Count a new value's weight, and drop the oldest values until the rest fit. The last one stays."""
        with self._lock:
            if self._slots.get(key) is slot:  # it may have been dropped while it was being built
                slot.weight = self._weigh(value) if self._weigh else 1.0
                self._total_weight += slot.weight
            while self._total_weight > self._capacity and len(self._slots) > 1:
                _, oldest = self._slots.popitem(last=False)
                self._total_weight -= oldest.weight


_memos: weakref.WeakSet[Memo[Any]] = weakref.WeakSet()


def _unlock_all() -> None:
    """Free every cache of a forked child."""
    for memo in list(_memos):
        memo.unlock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_all)
