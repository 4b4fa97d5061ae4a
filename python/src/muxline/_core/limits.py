from dataclasses import dataclass

from .values import check_count

MiB = 1024 * 1024


@dataclass(frozen=True)
class Limits:
    """What one connection may hold. docs/reference/limits.md explains each."""

    max_message_bytes: int = 64 * MiB
    max_collected_bytes: int = 128 * MiB
    max_open_streams: int = 2048
    max_buffered_bytes: int = 64 * MiB
    max_pending_bytes: int = 16 * MiB
    max_queued_bytes: int = 256 * MiB
    max_frame_bytes: int = 4 * MiB

    def __post_init__(self) -> None:
        least = {"max_message_bytes": 131072, "max_pending_bytes": 131072, "max_frame_bytes": 16384}
        for name, value in vars(self).items():
            check_count(value, name, least.get(name, 1))
