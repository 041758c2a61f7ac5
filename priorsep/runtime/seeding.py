"""Random streams that depend on a name, never on what was drawn before."""

import hashlib

import torch
from torch import Tensor

Generators = torch.Generator | list[torch.Generator] | None


def derive_seed(*parts: int | str) -> int:
    """Hash the parts to a 63-bit seed that is the same in every process and release."""
    digest = hashlib.blake2b("\0".join(map(str, parts)).encode(errors="replace"), digest_size=8)
    return int.from_bytes(digest.digest(), "little") >> 1


def seeded(device: torch.device | str, *parts: int | str) -> torch.Generator:
    """Return a generator on `device` that starts from `derive_seed(*parts)`."""
    return torch.Generator(device).manual_seed(derive_seed(*parts))


def noise_like(like: Tensor, generator: Generators = None) -> Tensor:
    """Draw standard normal noise with the shape, type and device of `like`.

    Of a list of generators, each fills an equal part of the first axis.
    """
    if isinstance(generator, list):
        return torch.cat(list(map(noise_like, like.chunk(len(generator)), generator)))
    return torch.randn(like.shape, dtype=like.dtype, device=like.device, generator=generator)
