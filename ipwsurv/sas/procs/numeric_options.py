"""ALPHA=, and the options that take a whole number."""

from collections.abc import Mapping

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.options import as_number


def read_alpha(*options: Mapping[str, str], name: str = "alpha") -> float:
    """ALPHA= from the first of these sets of options that has it, or else 0.05."""
    alpha = as_number(next((own[name] for own in options if name in own), "0.05"), f"{name}=")
    if not 0 < alpha < 1:
        raise IpwsurvError(f"{name.upper()}= must lie between 0 and 1.")
    return alpha


def whole_option(text: str, option: str, most: int) -> int:
    """An option's value, which must be a whole number from 0 to `most`."""
    if (value := as_number(text, option)) % 1 or not 0 <= value <= most:
        raise IpwsurvError(f"{option.upper()} needs a whole number from 0 to {most}, not {text}.")
    return int(value)


def positive_count(value: float, option: str) -> int:
    """An option's value, which must be a whole number of 1 or more."""
    if value < 1 or value % 1:
        raise IpwsurvError(f"{option} needs a positive whole number, not {value:g}.")
    return int(value)
