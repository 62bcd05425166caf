"""Loading a loop's object file on x86-64 Linux without LLVM, which takes a tenth of a second to start.

A loop is position-dependent code whose only relocations are 64-bit addresses. Anything else is left to LLVM.
The layouts are those of the System V ABI.
"""

import ctypes
import mmap
import struct
from functools import cache
from typing import Any, NamedTuple

_X86_64 = 62
_PROGRAM, _SYMBOLS, _RELOCATIONS = 1, 2, 4  # kinds of section
_WRITABLE, _IN_MEMORY = 1, 2  # their flags
_UNWINDING = 0x70000001  # the kind of section that only exceptions need
_ADDRESS = 1  # R_X86_64_64

_loaded: list[mmap.mmap] = []  # the code runs from these


class _Section(NamedTuple):
    kind: int
    flags: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int


@cache
def _process() -> Any:
    return ctypes.CDLL(None)


def load(image: bytes, entry: str) -> int | None:
    """Make an object file executable, and return the address of its `entry`; None if it is beyond this."""
    machine, table, count = struct.unpack_from("<18xH20xQ12xH", image)
    if not image.startswith(b"\x7fELF\x02\x01") or machine != _X86_64:
        return None
    sections = [_Section(*struct.unpack_from("<4xIQ8xQQIIQ", image, table + 64 * i)) for i in range(count)]
    starts, size = {}, 0
    for number, section in enumerate(sections):
        if section.flags & _IN_MEMORY and section.kind != _UNWINDING:
            if section.kind != _PROGRAM or section.flags & _WRITABLE:
                return None
            starts[number] = size + -size % max(section.alignment, 1)
            size = starts[number] + section.size

    def contents(section: _Section) -> bytes:
        return image[section.offset : section.offset + section.size]

    memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    base = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    for number, start in starts.items():
        memory[start : start + sections[number].size] = contents(sections[number])
    listed = next(section for section in sections if section.kind == _SYMBOLS)
    names, symbols = contents(sections[listed.link]), []
    for at, home, value in struct.iter_unpack("<I2xHQ8x", contents(listed)):
        name = names[at : names.index(0, at)].decode()
        symbols.append((name, base + starts[home] + value if home in starts else _outside(name, home)))
    for section in sections:
        if section.kind == _RELOCATIONS and section.info in starts:
            for at, kind, symbol, addend in struct.iter_unpack("<QIIq", contents(section)):
                if kind != _ADDRESS or (address := symbols[symbol][1]) is None:
                    return None
                struct.pack_into("<Q", memory, starts[section.info] + at, address + addend)
    if _process().mprotect(ctypes.c_void_p(base), ctypes.c_size_t(size), mmap.PROT_READ | mmap.PROT_EXEC):
        return None
    _loaded.append(memory)
    return dict(symbols)[entry]


def _outside(name: str, home: int) -> int | None:
    """The address of a function of the C library, if a symbol is undefined and names one."""
    function = getattr(_process(), name, None) if name and not home else None
    return None if function is None else ctypes.cast(function, ctypes.c_void_p).value
