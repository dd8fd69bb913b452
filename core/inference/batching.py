"""Tiles that threads bring to a GPU while it is busy go through it together."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array

Run = Callable[[list[str], dict[str, Array]], list[Array]]


@dataclass(frozen=True, eq=False)
class _Request:
    kind: tuple[object, ...]
    values: Array
    answer: Future[list[Array]] = field(default_factory=Future)


class Batcher:
    """For a network with one input, whose first axis is the batch, as is that of its outputs."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._waiting: list[_Request] = []
        self._device = threading.Lock()

    def run(self, outputs: list[str], inputs: dict[str, Array]) -> list[Array]:
        ((name, values),) = inputs.items()
        own = _Request((name, *outputs, values.shape[1:]), values)
        self._waiting.append(own)
        with self._device:
            if not own.answer.done():
                self._serve([r for r in tuple(self._waiting) if r.kind == own.kind], name, outputs)
        return own.answer.result()

    def _serve(self, batch: list[_Request], name: str, outputs: list[str]) -> None:
        for request in batch:
            self._waiting.remove(request)
        try:
            given = self._run(outputs, {name: np.concatenate([r.values for r in batch])})
        except BaseException as error:
            for request in batch:
                request.answer.set_exception(error)
            return
        start = 0
        for request in batch:
            end = start + len(request.values)
            request.answer.set_result([output[start:end] for output in given])
            start = end
