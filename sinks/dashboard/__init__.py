"""The live terminal dashboard.

`BedState` holds what is known about one bed and draws nothing. `BedScreen` draws one BedState.
`Dashboard` is the sink that feeds the one and runs an app around the other. `WardDashboard` does
the same for many beds, behind an overview.
"""

from sinks.dashboard.sink import Dashboard as Dashboard
from sinks.dashboard.sink import WardDashboard as WardDashboard
