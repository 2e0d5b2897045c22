"""A user's own data, such as outlines, under the names that stand for them on an axis."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Generic, Protocol, TypeVar

_MOST_ACCOUNTS = 5


class Digestible(Protocol):
    @property
    def digest(self) -> str: ...


Item = TypeVar("Item", bound=Digestible)


@dataclass(frozen=True)
class NamedData(Generic[Item]):
    by_name: Mapping[str, Item]
    _: KW_ONLY
    is_single: bool = False  # one item without a name of its own, which makes no dimension
    accounts: tuple[str, ...] = field(default=(), compare=False)  # what was read, a line a file
    warnings: tuple[str, ...] = field(default=(), compare=False)


def joined_accounts(parts: Sequence[tuple[str, NamedData[Item]]], kind: str) -> tuple[str, ...]:
    accounts = [line for _, part in parts for line in part.accounts]
    if len(accounts) > _MOST_ACCOUNTS:
        accounts[1:] = [f"Read {len(accounts) - 1:,} more files of {kind}."]
    return tuple(accounts)
