"""Batches of particles small enough for the cache, which also limits the temporary memory."""


def batches(count: int, width: int) -> list[slice]:
    """Split `count` particles of `width` numbers each."""
    length = max(32, (1 << 17) // width)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]
