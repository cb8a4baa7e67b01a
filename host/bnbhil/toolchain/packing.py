"""Packs a built-in image for flash. firmware/lib/service/unpack.c has the method, and undoes it."""

import struct

# A larger image might leave no room for its workspace in SRAM, and must then be read from flash.
LARGEST = 16 * 1024
_SCALE, _LEAST_STATE = 256, 1 << 16


def for_flash(image: bytes) -> bytes:
    """The image as it is, or else a mark, its size and its packed bytes."""
    if len(image) > LARGEST or len(image) % 4:
        return image
    state, stream = _LEAST_STATE, bytearray()
    for bit, chance in reversed(_bits(image)):
        start, size = (0, chance) if bit else (chance, _SCALE - chance)
        while state >= _LEAST_STATE * size:
            state, byte = divmod(state, 256)
            stream.append(byte)
        state = state // size * _SCALE + start + state % size
    packed = b"PK" + struct.pack("<H", len(image)) + state.to_bytes(3, "big") + stream[::-1]
    return packed if len(packed) < len(image) else image


def _bits(image: bytes) -> list[tuple[int, int]]:
    """Each bit, and the chance in 256 of a 1 that the bits before it suggest."""
    chances = [[_SCALE // 2] * 256 for _ in range(8)]
    bits, byte = [], 0
    for i in range(len(image)):
        own, byte, seen = chances[2 * (i % 4) + (byte == 0)], image[i ^ 3], 1
        for shift in range(7, -1, -1):
            bit, chance = byte >> shift & 1, own[seen]
            bits.append((bit, chance))
            own[seen] += (_SCALE - chance + 8) // 11 if bit else -((chance + 8) // 11)
            seen = 2 * seen + bit
    return bits
