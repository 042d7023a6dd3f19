"""Root finding on the unit interval."""

from collections.abc import Callable


def increasing_root(
    function: Callable[[float], float],
    at_zero: float,
    at_one: float,
    tolerance: float,
    rounds: int = 200,
) -> float:
    """A t with |function(t)| ≤ tolerance, given function(0) < 0 < function(1).

    This is false position with the Illinois rule. The last call is at the t returned.
    """
    low, high, at_low, at_high, last_side, t = 0.0, 1.0, at_zero, at_one, 0, 1.0
    for _ in range(rounds):
        guess = low + (high - low) * at_low / (at_low - at_high)
        if not low < guess < high:
            guess = (low + high) / 2
            if not low < guess < high:
                break
        t, value = guess, function(guess)
        if not abs(value) > tolerance:
            break
        if value < 0:
            low, at_low, at_high = t, value, at_high / (2 if last_side < 0 else 1)
        else:
            high, at_high, at_low = t, value, at_low / (2 if last_side > 0 else 1)
        last_side = -1 if value < 0 else 1
    return t
