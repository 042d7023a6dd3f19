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

    A slope that crosses a stiff kink is flat and then steep, which stalls false position. So
    each guess extends the last two points on one side; if neither leads into the bracket, or
    three guesses have not halved it, it is halved. The last call is at the t returned.
    """
    below, above, t = [(0.0, at_zero)], [(1.0, at_one)], 1.0
    widths = [2.0] * 3
    for _ in range(rounds):
        low, high = below[-1][0], above[-1][0]
        pairs = [above[-2:], below[-2:]] if len(widths) > 3 else [below + above]
        guesses = [
            _secant(*pair) for pair in pairs if len(pair) == 2 and 2 * (high - low) <= widths[-3]
        ]
        inside = [guess for guess in (*guesses, (low + high) / 2) if low < guess < high]
        if not inside:
            break
        t, value = inside[0], function(inside[0])
        if not abs(value) > tolerance:
            break
        (below if value < 0 else above).append((t, value))
        widths.append(high - low)
    return t


def _secant(a: tuple[float, float], b: tuple[float, float]) -> float:
    return b[0] - b[1] * (b[0] - a[0]) / (b[1] - a[1]) if a[1] != b[1] else -1.0
