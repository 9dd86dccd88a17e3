"""A file as packets that fill a link's blocks, and the file again from whichever of them arrive.

The manual's page on sending data gives the format.
"""

import zlib
from collections.abc import Iterator
from hashlib import sha256, shake_128
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import RunError

_CRC, _PLACE, _LENGTH, _DIGEST = 4, 3, 4, 8  # bytes
_LEAST_PACKET_BITS = 512  # so that under a fifth of a packet is overhead
_MOST_NAMED_RANGES = 8


class DataReport(TypedDict):
    """What arrived of a file. If no packet did, its size is not known."""

    whole: bool
    bytes: int | None
    packets: int | None
    missing_packets: int | None
    missing_bytes: list[list[int]]
    """The first and the last byte of each range."""


def _whitened(seed: bytes, content: bytes) -> bytes:
    """A scheme's PAPR and its tracking hold for random bits, and not for a file's runs of zeros."""
    noise = int.from_bytes(shake_128(seed).digest(len(content)))
    return (int.from_bytes(content) ^ noise).to_bytes(len(content))


def _digest(data: bytes) -> bytes:
    return sha256(data).digest()[:_DIGEST]


class PacketFormat:
    """A packet is one block of `block_bits`, or the fewest blocks that are worth a header."""

    def __init__(self, block_bits: int) -> None:
        self.blocks = -(-_LEAST_PACKET_BITS // block_bits)
        self.bits = self.blocks * block_bits
        self.capacity = self.bits // 8 - _CRC - _PLACE - _LENGTH
        """The bytes of a file in each packet."""

    def packets_for(self, length: int) -> int:
        return -(-(length + _DIGEST) // self.capacity)

    def most_bytes(self, packets: int) -> int:
        return max(packets * self.capacity - _DIGEST, 0)

    def pack(self, place: int, length: int, part: bytes) -> NDArray[np.uint8]:
        """One packet, as (blocks, bits)."""
        content = place.to_bytes(_PLACE) + length.to_bytes(_LENGTH)
        content += part.ljust(self.capacity, b"\0")
        crc = zlib.crc32(content).to_bytes(_CRC)
        packet = np.frombuffer(crc + _whitened(crc, content + b"\0"), np.uint8)
        return np.unpackbits(packet, count=self.bits).reshape(self.blocks, -1)

    def unpack(self, blocks: NDArray[np.uint8]) -> tuple[int, int, bytes] | None:
        """What `pack` was given, if these blocks pass as a packet."""
        packet = np.packbits(blocks).tobytes()[: self.bits // 8]
        crc = packet[:_CRC]
        content = _whitened(crc, packet[_CRC:])
        if zlib.crc32(content).to_bytes(_CRC) != crc:
            return None
        place, length = int.from_bytes(content[:_PLACE]), int.from_bytes(content[_PLACE:][:_LENGTH])
        part = content[_PLACE + _LENGTH :]
        return (place, length, part) if place < self.packets_for(length) else None


class Packets:
    """The blocks that carry `data`. After the last packet, they start again."""

    def __init__(self, data: bytes, block_bits: int) -> None:
        self.format, self.length = PacketFormat(block_bits), len(data)
        self.content, self.count = data + _digest(data), self.format.packets_for(len(data))

    def blocks(self, first: int, count: int) -> NDArray[np.uint8]:
        """`count` blocks from the `first` on, as (blocks, bits)."""
        size, each = self.format.capacity, self.format.blocks
        places = (n % self.count for n in range(first // each, -(-(first + count) // each)))
        packets = [
            self.format.pack(place, self.length, self.content[place * size : (place + 1) * size])
            for place in places
        ]
        return np.concatenate(packets)[first % each :][:count]


class Reassembly:
    """Collects good packets from decoded blocks, which may start anywhere, have gaps, or loop."""

    def __init__(self, block_bits: int) -> None:
        self.format = PacketFormat(block_bits)
        self.pending = np.zeros((0, block_bits), np.uint8)
        self.parts: dict[int, bytes] = {}
        self.length: int | None = None
        self.mixed = False

    def add(self, blocks: NDArray[np.uint8]) -> None:
        blocks, each, at = np.concatenate([self.pending, blocks]), self.format.blocks, 0
        while at + each <= len(blocks):
            if packet := self.format.unpack(blocks[at : at + each]):
                self._keep(*packet)
            at += each if packet else 1
        self.pending = blocks[at:]

    def _keep(self, place: int, length: int, part: bytes) -> None:
        if self.length is None:
            self.length = length
        self.mixed |= length != self.length or self.parts.setdefault(place, part) != part

    def _gaps(self, packets: int) -> Iterator[tuple[int, int]]:
        """Each run of missing packets, from its first to the one after its last."""
        expected = 0
        for place in [*sorted(self.parts), packets]:
            if place > expected:
                yield expected, place
            expected = place + 1

    def _joined(self) -> bytes | None:
        """The file, if all of it is there and its digest is right."""
        length = self.length
        if length is None or self.mixed or len(self.parts) < self.format.packets_for(length):
            return None
        content = b"".join(self.parts[place] for place in sorted(self.parts))
        data = content[:length]
        return data if content[length:][:_DIGEST] == _digest(data) else None

    def report(self) -> DataReport:
        if self.length is None:
            packets, ranges = None, []
        else:
            packets, size = self.format.packets_for(self.length), self.format.capacity
            ranges = [
                [first * size, min(stop * size, self.length) - 1]
                for first, stop in self._gaps(packets)
                if first * size < self.length
            ]
        return {
            "whole": self._joined() is not None,
            "bytes": self.length,
            "packets": packets,
            "missing_packets": packets and packets - len(self.parts),
            "missing_bytes": ranges,
        }

    def data(self) -> bytes:
        """The file. Anything less raises a `RunError` that says what is missing."""
        if (data := self._joined()) is not None:
            return data
        if self.length is None:
            raise RunError(
                "no packet passed its CRC: check that the signal carries data, that the config and "
                "the scheme are the sender's, and that the signal is strong enough"
            )
        found = self.report()
        if self.mixed or not found["missing_packets"]:
            raise RunError("the recording holds packets of different files: record only one")
        ranges = found["missing_bytes"]
        named = ", ".join(f"{first} to {last}" for first, last in ranges[:_MOST_NAMED_RANGES])
        if len(ranges) > _MOST_NAMED_RANGES:
            named += f" and {len(ranges) - _MOST_NAMED_RANGES} more ranges"
        what = f"bytes {named} of {self.length}" if ranges else "the file's checksum"
        raise RunError(
            f"{found['missing_packets']} of {found['packets']} packets are missing, with {what}: "
            "send the waveform in a loop, and record more of it"
        )
