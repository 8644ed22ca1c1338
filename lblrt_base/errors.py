"""The exceptions and warnings that users can catch."""

import difflib
from collections.abc import Iterable

_MOST_CHOICES = 40


class LblrtError(Exception):
    """Base of every error that lblrt raises on purpose."""


class InputError(LblrtError, ValueError):
    """A value or file cannot be used; the message names the place and the remedy."""


class LimitError(InputError):
    """An input is past a stated size limit."""


class MissingDataError(LblrtError):
    """Data or an optional package is needed; the message says how to get it."""


class LblrtWarning(UserWarning):
    """Base of every lblrt warning."""


class MissingPhysicsWarning(LblrtWarning):
    """A result lacks something that matters: a gas without lines, a table used outside its range."""


class ResolutionWarning(LblrtWarning):
    """The grid is too coarse for the lines on it."""


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> str:
    """The message for a misspelt name, with the nearest valid ones."""
    by_folded = {choice.casefold(): choice for choice in valid}
    # A zero typed for the letter O is the commonest slip in a formula.
    nearest = difflib.get_close_matches(name.casefold().replace("0", "o"), by_folded, n=3, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {' or '.join(repr(by_folded[near]) for near in nearest)}?"
    choices = list(by_folded.values())
    if len(choices) > _MOST_CHOICES:
        choices[_MOST_CHOICES:] = [f"and {len(choices) - _MOST_CHOICES} more"]
    return f"unknown {kind} {name!r}; choose from {', '.join(choices) or 'nothing (there are none)'}"
