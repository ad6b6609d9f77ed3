"""The roles that a column can have: a key, a measure or a life table function."""

from mortlib.core.keys import KEYS

AXES = (*KEYS, "age")  # the columns that say which cell a number belongs to
FUNCTIONS = ("qx", "lx", "dx", "Lx", "Tx", "ex", "ax")  # of a life table
IGNORED = "(ignored)"


class UserKey(str):
    """A key's name, equal to no word of the reader's own, such as "unit" or "state"."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserKey) and str(self) == str(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((UserKey, str(self)))


def is_axis(name: str) -> bool:
    """Tell whether a column says which cell a number belongs to."""
    return name in AXES or isinstance(name, UserKey)
