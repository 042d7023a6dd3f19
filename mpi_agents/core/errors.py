"""The errors that users are meant to read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class Failure(Exception):
    """A fault that one message explains, so no traceback is shown."""

    exit_code = 1
    on_every_rank = False


class InputError(Failure, ValueError):
    """The problem, a file or an option cannot be used as given."""

    exit_code = 2


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except MemoryError:
        raise InputError(f"{place}: needs more memory than there is") from None


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    from difflib import get_close_matches

    choices = {choice.lower(): choice for choice in known}
    nearest = get_close_matches(str(name).lower(), choices, n=1)
    hint = f"; did you mean {choices[nearest[0]]!r}?" if nearest else "."
    return InputError(f"unknown {what} {name!r}{hint} Known: {abridged(choices.values(), 40)}")


def gist(error: BaseException) -> str:
    """The first line of a library's error: the rest is advice for programmers."""
    return str(error).partition("\n")[0]


def abridged(items: Iterable[object], most: int = 12) -> str:
    words = [word if word.isprintable() else repr(word) for word in map(str, items)]
    more = f", ... ({len(words)} in all)" if len(words) > most else ""
    return ", ".join(words[:most]) + more
