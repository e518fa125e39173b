"""Many texts at once, in an Arrow array."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_PIECE = 2**16  # bytes
_WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))


def stripped(texts: pa.Array) -> pa.Array:
    """As by `str.strip`, whose whitespace is not quite Arrow's."""
    return (
        texts if lowest_byte(texts.buffers()[-1]) > ord(" ") else pc.utf8_trim(texts, _WHITESPACE)
    )


def lowest_byte(content: memoryview | pa.Buffer) -> int:
    """The lowest byte, which is negative if any is not ASCII."""
    return int(np.frombuffer(content, np.int8).min(initial=127))


def has_byte(content: memoryview | pa.Buffer, byte: int) -> bool:
    """Whether a byte occurs. The search is by pieces, since a whole copy takes longer."""
    view = memoryview(content)
    return any(byte in bytes(view[i : i + _PIECE]) for i in range(0, len(view), _PIECE))


def flags(booleans: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's."""
    return np.asarray(booleans.to_numpy(zero_copy_only=False))


def lengths(texts: pa.Array) -> np.ndarray:
    """The number of bytes in each text."""
    return np.asarray(pc.binary_length(texts))


def are_among(texts: pa.Array, words: Collection[str]) -> np.ndarray:
    """Which texts are one of a few words. Longer texts are not looked up."""
    known = pa.array(words, texts.type)
    short = np.flatnonzero(lengths(texts) <= lengths(known).max())
    found = np.zeros(len(texts), bool)
    found[short] = flags(pc.is_in(texts.take(short), known))
    return found


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which texts match in full. The pattern is RE2's, in which digits and letters are ASCII."""
    if not len(texts):
        return np.zeros(0, bool)
    return flags(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def distinct(values: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each value's code, and the distinct values in order of first appearance."""
    encoded = values.dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary
