"""The one exception, and which of its codes may be passed on."""

import logging
from collections.abc import Collection

_ABOUT_A_REQUEST = ("INVALID_ARGUMENT", "NOT_FOUND", "UNAUTHORIZED", "FORBIDDEN", "LIMIT_EXCEEDED")
_ABOUT_A_MESSAGE = (
    *_ABOUT_A_REQUEST,
    *("HANDLER_FAILED", "CANCELED", "TIMEOUT", "NO_RESPONDER"),
    *("PEER_LOST", "MESSAGES_LOST", "SLOW_CONSUMER"),
)
ENDINGS = ("CONNECTION_LOST", "CLOSED")
CODES = (*_ABOUT_A_MESSAGE, *ENDINGS, "NO_HANDLER", "CONNECTION_FAILED", "PROTOCOL_ERROR")


class MuxlineError(Exception):
    """Any failure. `message` names the cause, and `code` is for programs."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.message} ({self.code})"


def anew(error: MuxlineError) -> MuxlineError:
    """A copy to raise. A stored error that is raised itself keeps the frames of every raise."""
    return caused(error.code, error.message, error.__cause__)


def caused(code: str, message: str, cause: BaseException | None) -> MuxlineError:
    error = MuxlineError(code, message)
    error.__cause__ = cause
    return error


def invalid(message: str) -> MuxlineError:
    return MuxlineError("INVALID_ARGUMENT", message)


def malformed(what: str) -> MuxlineError:
    return MuxlineError("PROTOCOL_ERROR", f"The other side broke the protocol: {what}")


def heard(code: str, message: str, otherwise: str = "HANDLER_FAILED") -> MuxlineError:
    return MuxlineError(code if code in CODES else otherwise, message)


def describe(error: BaseException) -> str:
    if isinstance(error, MuxlineError):
        return error.message
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def reason(error: MuxlineError) -> str:
    """The message as the other side gets it: short, and valid UTF-8."""
    return error.message[:1000].encode(errors="replace").decode()


def handler_failure(name: str, error: BaseException) -> MuxlineError:
    return _passed_on(f'Handler "{name}"', error, _ABOUT_A_MESSAGE)


def responder_failure(name: str, error: BaseException) -> MuxlineError:
    return _passed_on(f'Responder "{name}"', error, _ABOUT_A_REQUEST)


def _passed_on(who: str, error: BaseException, kept: Collection[str]) -> MuxlineError:
    """Any other code would tell the sender something false about its own connection or request."""
    if isinstance(error, MuxlineError) and error.code in kept:
        return error
    logging.getLogger("muxline").info("%s failed", who, exc_info=error)
    return caused("HANDLER_FAILED", f"{who} failed: {describe(error)}", error)
