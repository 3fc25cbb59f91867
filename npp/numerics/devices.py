"""Finds the device for a batched fit, and divides the work into batches that fit its memory."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from npp.errors import InputError, require

DEFAULT_MEMORY_GB = 2.0
# Each search of a batch waits in a thread of its own.
_MOST_AT_ONCE = 2048


def find_device(name: str) -> str:
    """Give torch's name for `cpu`, `gpu`, `cuda`, `cuda:1` or `auto`, if it can be used."""
    if name == "cpu":
        return name
    import torch  # which takes seconds

    name, n_gpus = name.lower(), torch.cuda.device_count()
    if name in ("auto", "cpu"):
        return "cuda" if n_gpus and name == "auto" else "cpu"
    kind, _, number = name.partition(":")
    if kind == "gpu":
        kind = "mps" if not n_gpus and torch.backends.mps.is_available() else "cuda"
    require(
        re.fullmatch(r"\d*", number) and kind in ("cuda", "mps", "xpu"),
        f"There is no device {name!r}; choose from cpu, gpu, cuda, cuda:1 and so on, or auto.",
    )
    remedy = "Use cpu, or auto for a GPU wherever there is one."
    n_found = getattr(torch, kind).device_count()
    if int(number or 0) >= n_found:
        found = f"only {n_found}, numbered from 0" if n_found else "no such GPU"
        build = " This torch was built without CUDA." * (kind == "cuda" and not torch.version.cuda)
        raise InputError(f"The device {name} was asked for, but there is {found}.{build} {remedy}")
    require(
        kind != "mps",
        f"Apple's GPU (mps) has no float64, without which likelihoods are wrong. {remedy}",
    )
    return f"{kind}:{number}" if number else kind


@dataclass(frozen=True)
class Device:
    """This says where torch computes, and how much memory a batch may take."""

    name: str = "cpu"
    memory_gb: float = DEFAULT_MEMORY_GB

    @classmethod
    def of(cls, backend: str, name: str, memory_gb: float = DEFAULT_MEMORY_GB) -> "Device | None":
        """Choose the device, or give None for the compiled path, which serves only the CPU."""
        name = find_device(name)
        return cls(name, memory_gb) if backend == "torch" or name != "cpu" else None

    def batches(self, sizes: Sequence[float]) -> list[list[int]]:
        """Group problems of so many bytes each, so that a group fits when padded to its largest."""
        groups: list[list[int]] = []
        for index in sorted(range(len(sizes)), key=lambda index: -sizes[index]):
            capacity = (
                min(self.memory_gb * 2**30 / sizes[groups[-1][0]], _MOST_AT_ONCE) if groups else 0
            )
            # Padding a problem to over four times its size would cost more than another call.
            if (
                groups
                and len(groups[-1]) + 1 <= capacity
                and 4 * sizes[index] >= sizes[groups[-1][0]]
            ):
                groups[-1].append(index)
            else:
                groups.append([index])
        return groups
