"""Turning plain values and arrays into JSON and raw bytes, and back.

JSON's own scalars and objects stand for themselves; anything else is ``[kind, ...]``, as
docs/formats.md lists.
"""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


class PlainEncoder:
    """Encodes values, and gathers their arrays by content in ``arrays``.

    ``n_bytes`` counts an array as often as it occurs, as decoding it will.
    """

    def __init__(self) -> None:
        self.arrays: dict[str, bytes] = {}
        self.n_bytes = 0

    def encode(self, value: Any, where: str) -> Any:
        """Return JSON data; ``where`` names the value if it has to be refused."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, range):
            value = list(value)
        if isinstance(value, np.ndarray):
            return self._array(value, where)
        if isinstance(value, Mapping):
            return self._members(value, where)
        if isinstance(value, list | tuple):
            items = [self.encode(item, f"{where}[{i}]") for i, item in enumerate(value)]
            return ["list" if isinstance(value, list) else "tuple", items]
        return self._object(value, where)

    def _object(self, value: Any, where: str) -> Any:
        raise TypeError(f"{where} is a {type(value).__name__}, and no plain value.")

    def _members(self, members: Mapping[str, Any], where: str) -> dict[str, Any]:
        return {name: self.encode(value, f"{where}.{name}") for name, value in members.items()}

    def _array(self, array: np.ndarray, where: str) -> list[Any]:
        if array.dtype.kind not in "biuf":
            return ["objects", list(array.shape), self.encode(array.ravel().tolist(), where)]
        dtype = array.dtype.newbyteorder("<")
        data = array.astype(dtype, copy=False).tobytes()
        name = hashlib.sha256(data).hexdigest()[:24]
        self.arrays[name] = data
        self.n_bytes += len(data)
        return ["array", name, dtype.str, list(array.shape)]


class PlainDecoder:
    """Decodes what `PlainEncoder` wrote. ``read`` returns the bytes of a named array."""

    def __init__(self, read: Callable[[str], bytearray]) -> None:
        self._read = read

    def decode(self, data: Any) -> Any:
        """Return the value."""
        match data:
            case None | bool() | int() | float() | str():
                return data
            case ["array", str() as name, dtype, list() as shape] if np.dtype(dtype).kind in "biuf":
                return np.frombuffer(self._read(name), dtype).reshape(shape)
            # An array in the place of the list would grow to dozens of times its counted size.
            case ["objects", shape, ["list", _] as items]:
                return np.fromiter(self.decode(items), object).reshape(shape)
            case ["list" | "tuple" as kind, items]:
                return (list if kind == "list" else tuple)(map(self.decode, items))
            case (dict() as members) | ["dict", members]:
                return self._members(members)
        return self._object(data)

    def _object(self, data: Any) -> Any:
        raise ValueError(f"unknown entry {str(data)[:60]}")

    def _members(self, members: dict[str, Any]) -> dict[str, Any]:
        return {name: self.decode(value) for name, value in members.items()}
