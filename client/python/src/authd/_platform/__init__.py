"""Where the socket is, and how to connect to it, on this system."""

import sys

if sys.platform == "linux" or sys.platform == "darwin":
    from authd._platform.unix import connect, default_home
else:
    from authd._platform.unsupported import connect, default_home

__all__ = ["connect", "default_home"]
