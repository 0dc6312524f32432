"""Seed blocks: any process can redraw any block, so seeds never cross the network."""

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.errors import InputError
from ray_repro.model import Model, Seeds, count_rows

BLOCK_BYTES = 8 * 2**20
MOST_BLOCK_ROWS = 8192
MOST_SEED_BYTES = 2**37  # for one question: n x R of about 1.7e10
REPRO, DATA, RIVAL = range(3)  # independent streams of one replicate


def fresh_seed() -> int:
    """A seed that TOML, JSON and Parquet all hold exactly."""
    return secrets.randbits(53)


def stream(seed: int, replicate: int, purpose: int, block: int = 0) -> np.random.Generator:
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(replicate, purpose, block))
    )


def _bytes(seeds: Seeds) -> int:
    if isinstance(seeds, tuple | list):
        return sum(map(_bytes, seeds))
    return getattr(seeds, "nbytes", 0)


def row_bytes(model: Model) -> tuple[int, int]:
    """The size of one row of seeds, as drawn and as held."""
    if "row bytes" not in model.cache:
        seeds = model.draw(np.random.default_rng(0), 2)
        drawn = max(_bytes(seeds) // 2, 1)
        model.cache["row bytes"] = drawn, _bytes(model.ready(seeds)) // 2 or drawn
    return model.cache["row bytes"]


class SeedBank:
    """The R seeds of a question, in blocks whose boundaries depend on the model and R alone.

    Blocks are drawn on first use and kept while they fit in `memory`; the rest are redrawn each
    time. With a budget, `groups` splits the blocks into runs that each fit in it.
    """

    def __init__(
        self,
        model: Model,
        size: int,
        seed: int | None,
        replicate: int = 0,
        given: Seeds = None,
        memory: int | None = None,
    ) -> None:
        self.model, self.size, self.seed, self.replicate = model, size, seed, replicate
        self.given = given
        self.rows, self.capacity = [size], 1
        if given is None:
            drawn, held = row_bytes(model)
            if drawn * size > MOST_SEED_BYTES:
                raise InputError(
                    f"The seeds (n x repro_samples) would take {drawn * size / 2**30:,.0f} GiB, "
                    f"past the limit of {MOST_SEED_BYTES // 2**30} GiB: lower n or repro_samples."
                )
            most = min(max(BLOCK_BYTES // drawn, 1), MOST_BLOCK_ROWS, size)
            self.rows = [min(most, size - start) for start in range(0, size, most)]
            self.capacity = len(self.rows)
            if memory is not None and held * size > memory:
                # Leave room for one more block, drawn and prepared, passing through.
                self.capacity = max((memory - most * (drawn + held)) // (most * held), 0)
        else:
            count_rows(given, "'seeds'")
        blocks, step = range(len(self.rows)), max(self.capacity, 1)
        self.groups = [blocks[start : start + step] for start in blocks[::step]]
        self.held: dict[int, Seeds] = {}
        self.memo: dict[Any, Any] = {}  # simulations that questions on these seeds share

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"held": {}, "memo": {}}

    def block(self, index: int) -> Seeds:
        if index in self.held:
            return self.held[index]
        seeds = self.given
        if seeds is None:
            assert self.seed is not None
            rng = stream(self.seed, self.replicate, REPRO, index)
            seeds = self.model.draw(rng, self.rows[index])
        seeds = self.model.ready(seeds)
        if len(self.held) < self.capacity:
            self.held[index] = seeds
        return seeds

    def simulate(self, thetas: Array, blocks: Sequence[int] | None = None) -> Array:
        """The (len(thetas), rows, d) repro samples from some blocks, or from all."""
        pieces = [
            self.model.simulate(thetas, self.block(index), self.rows[index])
            for index in (range(len(self.rows)) if blocks is None else blocks)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
