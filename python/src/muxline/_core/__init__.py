"""The protocol with no I/O: bytes and the time go in, and bytes and callbacks come out."""
