"""The layout and the schedule chosen together, for NPV."""

from stopeplan.schedule.joint.optimize import plan_jointly

__all__ = ["plan_jointly"]
