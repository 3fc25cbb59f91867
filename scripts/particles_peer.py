"""OSIR in the `particles` package. Reads times as JSON, and prints its seconds and score."""

import json
import sys
import time
from typing import Any

import numpy as np
import particles
from scipy import special

MU, SIGMA, WIDTH = -0.245, 0.7, 0.5


class NoisyRenewal(particles.FeynmanKac):
    def __init__(self, observed: list[float]) -> None:
        super().__init__(len(observed))
        self.observed, self.rng = observed, np.random.default_rng(0)

    def M0(self, N: int) -> Any:
        return self.M(0, np.zeros(N))

    def M(self, t: int, xp: Any) -> Any:
        ends = (
            np.maximum(self.observed[t] + side - xp, 1e-300) for side in (-WIDTH / 2, WIDTH / 2)
        )
        low, high = (special.ndtr((np.log(end) - MU) / SIGMA) for end in ends)
        self.mass = high - low
        return xp + np.exp(MU + SIGMA * special.ndtri(low + self.rng.random(len(xp)) * self.mass))

    def logG(self, t: int, xp: Any, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(self.mass / WIDTH)


def timed(observed: list[float]) -> tuple[float, float]:
    run = particles.SMC(fk=NoisyRenewal(observed), N=10_000, resampling="systematic", ESSrmin=1 / 3)
    began = time.perf_counter()
    run.run()
    return time.perf_counter() - began, run.logLt


if __name__ == "__main__":
    times = json.load(sys.stdin)[1:]
    print(json.dumps(min(timed(times) for _ in range(4))))
