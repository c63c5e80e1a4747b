"""What would it take? The least intervention for each draw, one policy for all draws, and named scenarios."""

from epidrift.assimilation.control.goals import Capacity, StopGrowth
from epidrift.assimilation.control.levers import Change, Lever
from epidrift.assimilation.control.outlook import Outlook
from epidrift.assimilation.control.per_draw import least_per_draw
from epidrift.assimilation.control.policy import cheapest_policy
from epidrift.assimilation.control.scenarios import compare_scenarios

__all__ = [
    "Capacity",
    "Change",
    "Lever",
    "Outlook",
    "StopGrowth",
    "cheapest_policy",
    "compare_scenarios",
    "least_per_draw",
]
