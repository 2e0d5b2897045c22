"""Checking every file of a store against its checksum, and making damaged blocks pending."""

from dataclasses import dataclass, field

from sweeps.reading.errors import DamageError
from sweeps.storage.layout import DERIVED, ROOT
from sweeps.storage.results import Status, number_names
from sweeps.storage.store import Store


@dataclass
class Findings:
    damage: list[str] = field(default_factory=list)
    damaged_blocks: int = 0
    pending_blocks: int = 0


def group_damage(store: Store, group: str) -> list[str]:
    damage = []
    for name, node in store.nodes.items():
        if name.split("/")[0] == group:
            try:
                if not store.metadata_is_sound(name):
                    raise DamageError(f"{store.location.name}: {name}/{ROOT} is damaged.")
                if node["node_type"] == "array":
                    store.whole(name)
            except DamageError as error:
                damage.append(str(error))
    return damage


def verify(store: Store, *, repair: bool = False, in_progress: bool = False) -> Findings:
    """``in_progress`` takes data without a status for a block that is being written."""
    findings = Findings()
    location = store.location
    names = number_names(store.sweep)
    for name in store.nodes:
        if name.split("/")[0] not in DERIVED and not store.metadata_is_sound(name):
            findings.damage.append(
                f"{location.name}: {name}/{ROOT} differs from the copy in {ROOT}."
            )
    if repair and findings.damage:
        store.restore_definition()
    for block in range(len(store.plan)):
        try:
            if (results := store.read(block)) is not None:
                findings.pending_blocks += bool((results.status == Status.PENDING).any())
            else:
                if not in_progress and any(location.has(store.key(name, block)) for name in names):
                    key = store.key("status", block)
                    raise DamageError(f"{location.name}: {key} is missing, or was never written.")
                findings.pending_blocks += 1
        except DamageError as error:
            findings.damage.append(str(error))
            findings.damaged_blocks += 1
            if repair:
                store.discard(block)
    for group in DERIVED:
        findings.damage += (damaged := group_damage(store, group))
        if damaged and repair:
            store.write_group(group, None)
    for key in () if in_progress else store.checkpoints.keys():
        if store.checkpoints.read(key) is None and location.has(
            path := store.checkpoints.path(key)
        ):
            findings.damage.append(f"{location.name}: {path} fails its checksum.")
            if repair:
                store.checkpoints.remove(key)
    return findings
