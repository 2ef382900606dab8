"""`fwave demo`."""

from fwave.commands.options import Duration
from fwave.runtime import run


def demo(duration: Duration = None) -> int:
    """Show a simulated patient in AF going through a short protocol."""
    from fwave.wiring.demo import demo

    return run(lambda stop: demo(stop, duration_s=duration))
