"""Checks of what users give us, and of the JSON that the wire does."""

from __future__ import annotations

import json
import math
import re
from functools import cache
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Any,
    TypeAlias,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

from .errors import MuxlineError, describe, heard, invalid, malformed

if TYPE_CHECKING:
    from typing_extensions import Buffer

T = TypeVar("T")
Payload: TypeAlias = "str | Buffer"

MAX_META_BYTES = 32768
MAX_DEPTH = 256
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def _plain(value: Any) -> Any:
    if type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0:
        return value.item()
    raise TypeError(f"it holds a value of type {type(value).__name__}")


_encode = json.JSONEncoder(
    ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_plain
).encode


def to_json(value: object, what: str) -> bytes:
    try:
        return _encode(value).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise invalid(f"{what} cannot be sent as JSON: {error}") from None


def from_json(text: bytes, what: str) -> Any:
    """Nothing at all is None."""
    try:
        return json.loads(text.decode()) if text else None
    except (ValueError, RecursionError) as error:
        raise invalid(f"{what} is not JSON: {error}") from None


def present(**fields: object) -> dict[str, object]:
    """The protocol's own JSON has no null."""
    return {key: value for key, value in fields.items() if value is not None}


def meta_json(meta: object, most: int = MAX_META_BYTES) -> bytes:
    if meta is None:
        return b""
    text = to_json(meta, "A meta")
    if len(text) > most:
        raise invalid(f"A meta may take {most} bytes as JSON, and this one takes {len(text)}")
    level: list[Any] = [meta] if text.count(b"[") + text.count(b"{") > MAX_DEPTH else []
    for _ in range(MAX_DEPTH):
        if not level:
            break
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for each in inner for item in each if isinstance(item, dict | list | tuple)]
    if level:
        raise invalid(f"A meta may nest {MAX_DEPTH} levels deep")
    return text


def whole_of(value: Any) -> bytes | None:
    """Text as UTF-8, or a copy of a buffer that could change. None for anything else."""
    if type(value) is bytes:
        return value
    try:
        if isinstance(value, str):
            return value.encode()
        view = memoryview(value)
    except TypeError:
        return None
    except ValueError as error:
        raise invalid(f"The payload cannot be sent: {describe(error)}") from None
    # NumPy's numbers are buffers too, and its arrays of objects are buffers of addresses.
    return None if view.ndim == 0 or view.format == "O" else view.tobytes()


def payload_of(value: object) -> bytes:
    whole = whole_of(value)
    if whole is None:
        raise invalid(f"A payload must be text or bytes, not {type(value).__name__}")
    return whole


def check_size(size: int, most: int) -> None:
    if size > most:
        why = f"A message of {size} bytes is more than max_message_bytes ({most}). Send a stream"
        raise MuxlineError("LIMIT_EXCEEDED", why)


def check_type(value: object, kind: type[T], what: str) -> T:
    if isinstance(value, kind):
        return value
    raise invalid(f"{what} must be {kind.__name__}, not {type(value).__name__}")


def check_name(name: object, what: str, most: int = 255) -> str:
    if isinstance(name, str) and 0 < len(name) <= most and not _CONTROL.search(name):
        return name
    raise invalid(f"{what} must be 1 to {most} characters, with no control character")


def check_count(value: object, what: str, least: int = 0, most: int = 2**53 - 2) -> int:
    if type(value) is int and least <= value <= most:
        return value
    raise invalid(f"{what} must be a whole number from {least} to {most}, not {value!r}")


def check_seconds(value: object, what: str = "timeout") -> float:
    """None is for ever."""
    if value is None:
        return math.inf
    if isinstance(value, int | float) and value >= 0:
        return value
    raise invalid(f"{what} must be a number of seconds, not {value!r}")


def check_choice(value: T, what: str, choices: tuple[T, ...]) -> T:
    if value in choices:
        return value
    raise invalid(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def read_as(kind: type[T], value: Any, key: str = "a value") -> T:
    """The other side's JSON as that type. A dataclass's fields are in camel case there."""
    return cast(T, _read(kind, value, key))


def required(fields: object, key: str, kind: type[T]) -> T:
    return read_as(kind, read_as(dict, fields).get(key), key)


def optional(fields: object, key: str, kind: type[T]) -> T | None:
    value = read_as(dict, fields).get(key)
    return None if value is None else read_as(kind, value, key)


def failure_in(fields: object, otherwise: str = "HANDLER_FAILED") -> MuxlineError:
    return heard(required(fields, "code", str), required(fields, "message", str), otherwise)


def _read(kind: Any, value: Any, key: str) -> Any:
    if type(value) is kind or (kind is float and type(value) is int):
        return value
    if get_origin(kind) is UnionType:
        return None if value is None else _read(get_args(kind)[0], value, key)
    if get_origin(kind) is list and type(value) is list:
        return [_read(get_args(kind)[0], each, key) for each in value]
    if hasattr(kind, "__dataclass_fields__") and type(value) is dict:
        return kind(*(_read(hint, value.get(k), k) for k, hint in _fields_of(kind)))
    raise malformed(f"{key} is {'missing' if value is None else 'of the wrong type'}")


@cache
def _fields_of(kind: Any) -> list[tuple[str, Any]]:
    hints = get_type_hints(kind).items()
    return [(re.sub("_(.)", lambda found: found[1].upper(), name), hint) for name, hint in hints]
