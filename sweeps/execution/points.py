"""The pass that solves a sweep's points: each block is a task, and so is each pool before it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.execution.dispatch import WHOLE, Dispatcher, Task, key_of
from sweeps.execution.runner import InProcess
from sweeps.execution.tasks import Pooled, Report
from sweeps.grid.checks import check_extras
from sweeps.grid.plan import Plan
from sweeps.grid.pools import Pool, pools
from sweeps.storage.checkpoints import Columns
from sweeps.storage.results import Results, Status

POINTS = "points"


def is_finished(status: Counter[Status]) -> bool:
    return not status[Status.PENDING] and not status[Status.FAILED]


class Points:
    """Without a store, the tasks send their results back, into ``results``."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._store = store = dispatcher.store
        self._sweep = sweep = dispatcher.sweep
        check_extras(sweep)
        is_shared = not isinstance(dispatcher.runner, InProcess)
        self._plan = store.plan if store else Plan.of(sweep, is_shared=is_shared)
        self.results = None if store else Results.pending(sweep)
        self._pools: dict[str, Pool] = {}
        self._pools_of: dict[int, list[str]] = defaultdict(list)  # by block
        for pool in pools(sweep, self._plan) if store or len(self._plan) > 1 else ():
            self._pools[key := key_of(POINTS, sweep, pool.along)] = pool
            for block in pool.blocks(self._plan):
                self._pools_of[block].append(key)
        self._block_key = key_of(POINTS, sweep)
        self._solved: dict[str, Columns | None] = {}  # this run's pools; None if they are saved

    def _share(self) -> Sequence[int]:
        """The blocks that this run answers for. One that needs a pool belongs to no one part."""
        first, step = self._dispatcher.part
        blocks = range(first, len(self._plan), step)
        if self._dispatcher.part == WHOLE or not self._pools:
            return blocks
        return [block for block in blocks if block not in self._pools_of]

    def _pooled(self, block: int) -> Iterator[Pooled]:
        for key in self._pools_of.get(block, ()):
            columns = self._solved.get(key)
            if columns is None and self._store is not None:
                columns = self._store.checkpoints.read(key)
            if columns is not None:  # or else the block solves these sets itself
                places, rows = self._pools[key].places_in(self._plan.region(block))
                kept, rows = np.unique(rows, return_inverse=True)
                results = Results.from_columns(columns).take(kept)
                yield Pooled(places, rows, results, is_earlier=key not in self._solved)

    def _block_call(self, block: int) -> "partial[Report]":
        part = None if self._store else self._sweep.part(self._plan.region(block))
        key = f"{self._block_key}-{block}"
        return partial(self._dispatcher.job.solve, key, block, part, list(self._pooled(block)))

    def _pool_call(self, key: str) -> "partial[Report]":
        pool = self._pools[key]
        solve = partial(self._dispatcher.job.solve_pool, pool, None if self._store else self._sweep)
        return self._dispatcher.call(Task(key, solve, pool.seconds, lambda: pool.along))

    def _along(self, key: str) -> Mapping[str, Array]:
        if key in self._pools:
            return self._pools[key].along
        region = self._plan.region(int(key.rpartition("-")[2]))
        return {dim: np.array([cut.start, cut.stop - 1]) for dim, cut in region.items()}

    def _is_done(self, block: int, files: set[str]) -> bool:
        return self._store is not None and is_finished(self._store.survey(block, files))

    def _files(self) -> set[str]:
        return set(self._store.location.keys()) if self._store else set()

    def are_ready(self) -> bool:
        """Whether all parts have done their share."""
        files = self._files()
        saved = self._dispatcher.saved()
        others = [
            block
            for block in range(len(self._plan))
            if not (block in self._pools_of and saved.issuperset(self._pools_of[block]))
        ]
        # The list of files nearly always settles it, which spares every part reading every block.
        assert self._store is not None
        are_written = all(self._store.key("status", block) in files for block in others)
        return are_written and all(self._is_done(block, files) for block in others)

    def finish_pooled(self) -> None:
        """For the part that ends last: write the blocks that no part could."""
        self._fill(list(self._pools_of))
        self._read_back(range(len(self._plan)))

    def fill(self) -> None:
        """Compute what is missing of this run's share."""
        self._fill(share := self._share())
        self._read_back(share)

    def _fill(self, share: Sequence[int]) -> None:
        if not share and not self._pools:
            return
        dispatcher = self._dispatcher
        summary = dispatcher.summary
        plan = self._plan
        files = self._files()
        saved = dispatcher.saved()
        # Blocks whose pools are not all solved, with those pools.
        waiting = {
            block: lacking
            for block, keys in self._pools_of.items()
            if (lacking := {*keys} - saved) and not self._is_done(block, files)
        }
        needed = set[str]().union(*waiting.values())
        deferred = set(waiting)

        def count_in(block: int, counts: Counter[str]) -> None:
            sets = plan.set_count(block)
            summary.counts["kept"] += sets - counts["computed"] - counts["reused"]
            dispatcher.advance(sets)

        def calls() -> Iterator["partial[Report]"]:
            for index, key in enumerate(self._pools):
                if key in needed and dispatcher.owns(index):
                    yield self._pool_call(key)
            for block in share:
                if block not in deferred and self._is_done(block, files):
                    count_in(block, Counter())
                elif block not in deferred:
                    yield self._block_call(block)

        def done(report: Report) -> Iterator["partial[Report]"]:
            if report.key in self._pools:
                self._solved[report.key] = None if self._store else report.columns
                summary.tasks[POINTS, "computed"] += 1
                for block in self._pools[report.key].blocks(plan):
                    if block in waiting:
                        waiting[block].discard(report.key)
                        if not waiting[block] and dispatcher.part == WHOLE:
                            yield self._block_call(block)
                return
            count_in(block := int(report.key.rpartition("-")[2]), report.counts)
            if self.results is not None and report.columns is not None:
                region = (*plan.region(block).values(), ...)
                self.results.put(region, Results.from_columns(report.columns))

        total = (
            self._sweep.set_count if len(share) == len(plan) else sum(map(plan.set_count, share))
        )
        with dispatcher.bars("sweep", " points", total) as dispatcher.bar:
            dispatcher.run(calls(), lambda report: list(done(report)), self._along)

    def _read_back(self, share: Sequence[int]) -> None:
        """Rather than trust the tasks: a worker may have written to a look-alike folder."""
        summary = self._dispatcher.summary
        summary.blocks = share
        if self._store is not None:
            summary.status = self._store.tally(share)
            if len(share) == len(self._plan) and not summary.status[Status.PENDING]:
                self._store.checkpoints.clear(POINTS)
                self._store.sweep_up()
