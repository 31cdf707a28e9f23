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
    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Value | None = None
    weight: float = 0.0


class Memo(Generic[Value]):
    """A bounded cache: each value is built once while it is held. It pickles empty, but for values that
    say they are `portable`."""

    def __init__(self, capacity: float, weigh: Callable[[Value], float] | None = None) -> None:
        self._capacity = capacity
        self._weigh = weigh
        self._load = 0.0
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, _Slot[Value]] = OrderedDict()
        _memos.add(self)

    def unlock(self) -> None:
        """Drop what other threads were in the middle of. In a forked child they do not exist."""
        self._lock = threading.Lock()
        built = [(key, slot) for key, slot in self._slots.items() if slot.value is not None]
        self._slots = OrderedDict((key, replace(slot, lock=threading.Lock())) for key, slot in built)
        self._load = sum(slot.weight for _, slot in built)

    def __reduce__(self) -> tuple[object, ...]:
        with self._lock:
            kept = {
                key: slot.value for key, slot in self._slots.items() if getattr(slot.value, "portable", False)
            }
        return Memo, (self._capacity, self._weigh), kept

    def __setstate__(self, kept: dict[Hashable, Value]) -> None:
        for key, value in kept.items():
            self.put(key, value)

    def busy(self, key: Hashable) -> bool:
        """Whether some thread is building a value."""
        slot = self._slots.get(key)
        return slot is not None and slot.value is None and slot.lock.locked()

    def put(self, key: Hashable, value: Value) -> None:
        self.get(key, lambda: value)

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        with self._lock:
            slot = self._slots.get(key) or self._slots.setdefault(key, _Slot())
            self._slots.move_to_end(key)
        with slot.lock:
            if slot.value is None:
                slot.value = value = build()
                with self._lock:
                    if self._slots.get(key) is slot:
                        slot.weight = self._weigh(value) if self._weigh else 1.0
                        self._load += slot.weight
                    while self._load > self._capacity and len(self._slots) > 1:
                        self._load -= self._slots.popitem(last=False)[1].weight
            return slot.value


_memos: weakref.WeakSet[Memo[Any]] = weakref.WeakSet()


def _unlock_all() -> None:
    for memo in list(_memos):
        memo.unlock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_all)
