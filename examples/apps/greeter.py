"""An app with a responder. Having no stop handler, it is stopped by SIGTERM."""

import muxline

this = muxline.This.init()
this.peer.respond("greet", lambda request: f"hello {request.text()}, says {this.name} in Python")
this.peer.wait_closed()
