"""An app that prints until it is stopped, and then leaves a result."""

import time

import muxline

with muxline.This.init() as this:
    this.handle_stop()
    this.set_running()
    count = 0
    while not this.is_stopping():
        count += 1
        print(f"line {count}")
        time.sleep(0.05)
    this.set_result(f"printed {count} lines")
