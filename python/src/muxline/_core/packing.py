"""A packed value: JSON in which each typed array stands as a reference, and then those arrays."""

import array
import json
import sys
from typing import Any

from .errors import malformed

_TYPE_CODES = {
    **{"Int8": "b", "Int16": "h", "Int32": "i", "BigInt64": "q", "Float32": "f", "Float64": "d"},
    **{"Uint8": "B", "Uint8Clamped": "B", "Uint16": "H", "Uint32": "I", "BigUint64": "Q"},
}


def _array(code: str, data: memoryview) -> Any:
    try:
        import numpy
    except ImportError:
        plain = array.array(code)
        plain.frombytes(data)
        if sys.byteorder == "big":
            plain.byteswap()
        return plain
    return numpy.frombuffer(data, f"<{code}")


def unpack(packed: bytearray) -> Any:
    end = 4 + int.from_bytes(packed[:4], "little")
    arrays = memoryview(packed)[-(-end // 8) * 8 :]

    def revive(value: Any) -> Any:
        if isinstance(value, list):
            return [revive(each) for each in value]
        if not isinstance(value, dict):
            return value
        tag, first, *rest = value.get("$", ("object", value.items()))
        if tag == "object":
            return {key: revive(each) for key, each in first}
        if tag == "number":
            return float(first)
        if not 0 <= first <= first + rest[0] <= len(arrays):
            raise ValueError("an array lies outside it")
        return _array(_TYPE_CODES[tag.removesuffix("Array")], arrays[first : first + rest[0]])

    try:
        return revive(json.loads(packed[4:end].decode())[0])
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise malformed(f"an item is malformed: {error}") from None
