"""Runs many optimisations so that each round of their evaluations is one batched call.

SciPy's optimisers call their objective and cannot be stepped, so each search waits in a thread.
Only one runs at any time. They are the very searches that the compiled paths run one by one.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from npp.numerics.arrays import Floats, Ints
from npp.numerics.devices import Device
from npp.numerics.optimise import Objective

Found = TypeVar("Found")
BatchObjective = Callable[[Ints, Floats], tuple[Floats, Floats]]


class _StoppedError(BaseException):
    """This ends a search whose batch has failed."""


class _Search(Generic[Found]):
    """This runs one search in a thread, which pauses whenever it needs an evaluation."""

    def __init__(self, search: Callable[[Any], Found], paused: threading.Lock) -> None:
        self.question: Any = None
        self.error: BaseException | None = None
        self.running = True
        self._answer: Any = None
        self._paused, self._answered = paused, threading.Lock()
        self._answered.acquire()
        threading.Thread(target=self._run, args=(search,), daemon=True).start()

    def _run(self, search: Callable[[Any], Found]) -> None:
        try:
            self._wait()
            self.found = search(self._ask)
        except BaseException as error:
            self.error = error
        self.running = False
        if not isinstance(self.error, _StoppedError):
            self._paused.release()

    def _wait(self) -> Any:
        self._answered.acquire()
        if self._answer is _StoppedError:
            raise _StoppedError
        return self._answer

    def _ask(self, question: Any) -> Any:
        self.question = question
        self._paused.release()
        return self._wait()

    def resume(self, answer: Any) -> None:
        """Run the search until it asks for its next evaluation, or ends."""
        self._answer = answer
        self._answered.release()
        self._paused.acquire()
        if self.error is not None:
            raise self.error

    def stop(self) -> None:
        self._answer = _StoppedError
        if self._answered.locked():
            self._answered.release()


def in_turns(
    answer: Callable[[list[int], list[Any]], Sequence[Any]],
    searches: Sequence[Callable[[Any], Found]],
) -> list[Found]:
    """Run searches in turns, and answer each round of their questions in one call.

    `answer` gets the indices of the searches that are still running, and what each asks.
    """
    paused = threading.Lock()
    paused.acquire()
    under_way = [_Search(search, paused) for search in searches]
    try:
        for search in under_way:
            search.resume(None)
        while indices := [index for index, search in enumerate(under_way) if search.running]:
            answers = answer(indices, [under_way[index].question for index in indices])
            for index, its_own in zip(indices, answers, strict=True):
                under_way[index].resume(its_own)
    finally:
        for search in under_way:
            search.stop()
    return [search.found for search in under_way]


def in_lockstep(
    objective: BatchObjective, searches: Sequence[Callable[[Objective], Found]]
) -> list[Found]:
    """Run searches that ask for a value and a gradient, with one call for each round."""

    def answer(indices: list[int], points: list[Floats]) -> list[tuple[float, Floats]]:
        return list(zip(*objective(np.array(indices), np.stack(points)), strict=True))

    return in_turns(answer, searches)


def in_batches(
    device: Device,
    sizes: Sequence[float],
    objective_for: Callable[[list[int]], BatchObjective],
    searches: Sequence[Callable[[Objective], Found]],
) -> list[Found]:
    """Run as many searches in lockstep as fit the device. `sizes` are their needs in bytes."""
    found: dict[int, Found] = {}
    for batch in device.batches(sizes):
        ends = in_lockstep(objective_for(batch), [searches[index] for index in batch])
        found.update(zip(batch, ends, strict=True))
    return [found[index] for index in range(len(searches))]
