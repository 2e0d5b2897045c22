"""Checking every file of a store against its checksum, and making damaged blocks pending."""

import json
from dataclasses import dataclass, field

from sweeps.storage.block import number_names
from sweeps.storage.layout import OPTIMUM, ROOT
from sweeps.storage.store import DamageError, Store


@dataclass
class Findings:
    damage: list[str] = field(default_factory=list)
    damaged_blocks: int = 0
    pending_blocks: int = 0


def optimum_damage(store: Store) -> list[str]:
    found = []
    for name, node in store.nodes.items():
        if name.split("/")[0] == OPTIMUM:
            try:
                if not _same_metadata(store.location.read(f"{name}/{ROOT}"), node):
                    raise DamageError(f"{store.location.name}: {name}/{ROOT} is damaged.")
                if node["node_type"] == "array":
                    store.whole(name)
            except DamageError as error:
                found.append(str(error))
    return found


def _same_metadata(data: bytes | None, node: dict[str, object]) -> bool:
    """Whether a node's own file agrees with the copy at the root."""
    try:
        own = json.loads(data or b"")
    except ValueError:
        return False
    unshared = {"consolidated_metadata": None}
    return isinstance(own, dict) and own | unshared == node | unshared


def verify(store: Store, *, repair: bool = False, in_progress: bool = False) -> Findings:
    """``in_progress`` takes data without a status for a block that is being written."""
    findings, location = Findings(), store.location
    names = number_names(store.sweep)
    for name, node in store.nodes.items():
        key = f"{name}/{ROOT}"
        if name.split("/")[0] != OPTIMUM and not _same_metadata(location.read(key), node):
            findings.damage.append(f"{location.name}: {key} differs from the copy in {ROOT}.")
    if repair and findings.damage:
        store.write_optimum(None)  # which also writes all metadata afresh
    for block in range(len(store.plan)):
        try:
            if store.read(block) is None:
                if not in_progress and any(location.has(store.key(name, block)) for name in names):
                    key = store.key("status", block)
                    raise DamageError(f"{location.name}: {key} is missing, or was never written.")
                findings.pending_blocks += 1
        except DamageError as error:
            findings.damage.append(str(error))
            findings.damaged_blocks += 1
            if repair:
                store.discard(block)
    if damaged := optimum_damage(store):
        findings.damage += damaged
        if repair:
            store.write_optimum(None)
    return findings
