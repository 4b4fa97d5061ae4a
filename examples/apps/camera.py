"""An app whose publisher waits for its subscriber."""

import muxline

with muxline.This.init() as this, this.peer.publisher("frames", wait_for_subscribers=1) as frames:
    for frame in ["one", "two", "three"]:
        frames.send(frame)
