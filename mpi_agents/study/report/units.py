"""Numbers as a report writes them."""

import math

_PREFIXES = dict(zip(range(-3, 5), ("n", "µ", "m", "", "k", "M", "G", "T"), strict=True))


def unit(value: float, name: str) -> str:
    if not value < 1e30:
        return "unlimited" if value > 0 else "unknown"
    value = float(f"{value:.3g}")
    power = (
        min(max(math.floor(math.log10(value) / 3), -3), 0 if name == "s" else 4) if value > 0 else 0
    )
    return f"{value / 1000.0**power:,g}\u00a0{_PREFIXES[power]}{name}"


def accuracy_text(accuracy: float) -> str:
    return f"{accuracy:.0e}".replace("e-0", "e-")
