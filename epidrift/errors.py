"""The two ways in which epidrift refuses or fails, and the wording they share."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the fix; commands exit with status 2."""

    def __init__(self, place: str, cause: str, fix: str) -> None:
        super().__init__(place, cause, fix)
        self.place, self.cause, self.fix = place, cause, fix

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}\n{self.fix}"


class RunError(RuntimeError):
    """Good input, but the work could not be done (a server is down, a disk is full). Exit status 1."""


@contextmanager
def placed(fuller: Callable[[str], str]) -> Iterator[None]:
    """Rewrites the place of any `InputError`, for a caller who knows the file or the section."""
    try:
        yield
    except InputError as error:
        raise InputError(fuller(error.place), error.cause, error.fix) from None


def index_of(word: str, known: Sequence[str], place: str) -> int:
    if word not in known:
        raise InputError(place, f'there is no "{word}".', choose_from(word, known))
    return known.index(word)


def choose_from(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest known one, or else the list of them."""
    names = list(known)
    lowered = {name.lower(): name for name in names}
    if nearest := difflib.get_close_matches(word.lower(), lowered, n=1):
        return f'Did you mean "{lowered[nearest[0]]}"?'
    if not names:
        return "None is defined: add one."
    return "Choose from: " + ", ".join(names[:30]) + (" ..." if len(names) > 30 else ".")
