"""Muxline for asyncio. The package `muxline` has the same without `await`."""

from .._core.errors import MuxlineError
from .._core.limits import Limits
from .apps import App, AppInfo, AppOutput, Apps, AppStatus
from .control import Bus, Command, Control, PeerChange
from .data import Data, DataFile
from .dispatcher import Dispatcher, connect
from .evaluator import create_evaluator
from .files import FileEntry, Files, TransferResult
from .handlers import Incoming
from .messages import Identity, Message
from .options import Options
from .peer import About, Peer, join
from .publisher import Publisher
from .responders import Reply, Responder
from .streams import Duplex, Reader
from .subscription import Listening, Subscription
from .this import This

__all__ = [
    "About",
    "App",
    "AppInfo",
    "AppOutput",
    "AppStatus",
    "Apps",
    "Bus",
    "Command",
    "Control",
    "Data",
    "DataFile",
    "Dispatcher",
    "Duplex",
    "FileEntry",
    "Files",
    "Identity",
    "Incoming",
    "Limits",
    "Listening",
    "Message",
    "MuxlineError",
    "Options",
    "Peer",
    "PeerChange",
    "Publisher",
    "Reader",
    "Reply",
    "Responder",
    "Subscription",
    "This",
    "TransferResult",
    "connect",
    "create_evaluator",
    "join",
]
