"""The public names and their parameters, against their record. RECORD=1 takes in an addition."""

import inspect
import os
import re

import muxline
import muxline.aio
from rig import ROOT


def parameters(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    text = str(found.replace(parameters=bare, return_annotation=found.empty))
    return re.sub("=<function .*? at \\w+>", "=...", text)


def surface(module):
    for name in sorted(module.__all__):
        thing, full = getattr(module, name), f"{module.__name__}.{name}"
        if not inspect.isclass(thing):
            yield full + parameters(thing)
            continue
        yield full
        ours = [each for each in thing.__mro__ if each.__module__.startswith("muxline")]
        members = {key for each in ours for key in (*vars(each), *inspect.get_annotations(each))}
        for key in sorted(key for key in members if not key.startswith("_")):
            member = getattr(thing, key, None)
            is_call = inspect.isfunction(member) or inspect.ismethod(member)
            yield f"{full}.{key}{parameters(member) if is_call else ''}"


def test_the_api_is_as_recorded():
    record = ROOT / "test/promises/api/python.txt"
    lines = [*surface(muxline), *surface(muxline.aio)]
    if os.environ.get("RECORD"):
        record.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    assert lines == record.read_text(encoding="utf-8").splitlines()
