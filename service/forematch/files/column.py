"""A table's column, held compactly and read a block of cells at a time."""

import pickle
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

BLOCK = 2048


class Column(ABC):
    """Gives the readers a column's cells, however its format holds them.

    Cells are cheap to reach in order. A jump costs as much as a block.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, row: int) -> Any: ...

    @abstractmethod
    def blocks(self) -> Iterator[Sequence[Any]]:
        """All the cells, in runs that are not empty."""

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(self.blocks())


class PackedColumn(Column):
    """Holds a column in memory as compressed blocks.

    Which columns matter shows only once a file is read, so all have to be kept.
    """

    def __init__(self) -> None:
        self._packed: list[bytes] = []
        self._length = 0
        self._open: tuple[int, Sequence[Any]] = -1, ()

    def add(self, cells: Sequence[Any]) -> None:
        """Append a block. Each but the last has `BLOCK` cells."""
        try:
            text = "\0".join(cells)
        except TypeError:
            text = None
        # One string is far quicker to pickle than its parts.
        content = text if text is not None and text.count("\0") == len(cells) - 1 else cells
        self._packed.append(zlib.compress(pickle.dumps(content), 1))
        self._length += len(cells)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, row: int) -> Any:
        index, place = divmod(row, BLOCK)
        if self._open[0] != index:
            self._open = index, _unpack(self._packed[index])
        return self._open[1][place]

    def blocks(self) -> Iterator[Sequence[Any]]:
        return map(_unpack, self._packed)


def _unpack(packed: bytes) -> Sequence[Any]:
    content: Sequence[Any] = pickle.loads(zlib.decompress(packed))
    return content.split("\0") if isinstance(content, str) else content
