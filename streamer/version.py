"""fwave's version, for whatever is stored."""

from importlib.metadata import version

SOFTWARE_VERSION = version("fwave")
