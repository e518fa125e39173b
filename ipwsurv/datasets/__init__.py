"""Seeded simulators with a known true effect, shaped like the papers' cohorts.

Each returns a long DataFrame with the truth in `frame.attrs["truth"]`. None holds real data.
"""

from ipwsurv.datasets.hernan2000 import zidovudine

__all__ = ["zidovudine"]
