"""Tiles on Dask: as a lazy array, or streamed from a cluster."""
# ruff: noqa: PLC0415  Dask is an extra, and slow to import.

from __future__ import annotations

import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import GeokrigeError, InputError, listing
from geokrige.gis import grid as grids
from geokrige.mapping.checks import check_chunk
from geokrige.mapping.options import Chunks
from geokrige.mapping.tiled_map import Piece, TiledMap

if TYPE_CHECKING:
    import dask.array
    from distributed import Client, Future

Result = TypeVar("Result")


def need_dask(option: str) -> None:
    try:
        import dask.array  # noqa: F401
        import distributed  # noqa: F401
    except ImportError:
        raise InputError(
            f'{option} needs Dask. Install the extra from your clone of geokrige: pip install ".[dask]".'
        ) from None


@contextmanager
def _portable_refusals() -> Iterator[None]:
    """Dask sends an error with its causes, and turns it into a bare Exception if one does not pickle."""
    try:
        yield
    except GeokrigeError as error:
        raise type(error)(*error.args).with_traceback(error.__traceback__) from None


def _block(tiled: TiledMap, block_info: dict[None, dict[str, list[tuple[int, int]]]]) -> Array:
    (top, bottom), (left, right) = block_info[None]["array-location"][2:]
    first = block_info[None]["array-location"][1][0]
    run = first // tiled.bands_of(0).stop
    with _portable_refusals():
        tile = tiled.piece(Piece(run, top, left, bottom - top, right - left))
    check_chunk(tiled, tile, tiled.bands_of(run))
    return tile.values


def spatial_chunks(tiled: TiledMap, chunks: Chunks) -> tuple[tuple[int, ...], ...]:
    """The sizes of the chunks along y and along x."""
    need_dask("chunks")
    import dask.array

    if isinstance(chunks, Mapping):
        if unknown := chunks.keys() - {"y", "x"}:
            raise InputError(f"chunks can divide y and x, not {listing(unknown)}: layers share their work.")
        chunks = chunks.get("y", "auto"), chunks.get("x", "auto")
    pair = chunks if isinstance(chunks, tuple | list) else (chunks, chunks)
    try:
        asked = tuple(tiled.tile_size if size is True or size == "auto" else size for size in pair)
        if len(asked) != 2 or any(np.any(np.less(size, 1) & np.not_equal(size, -1)) for size in asked):
            raise ValueError
        return dask.array.core.normalize_chunks(asked, tiled.grid.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"chunks={chunks!r} must be 'auto', a number of cells, a pair, or a dict for y and x."
        ) from None


def lazy_values(tiled: TiledMap, chunks: Chunks) -> dask.array.Array:
    """The (outputs, bands, rows, columns) as a Dask array. The map is one key in its graph."""
    flips = grids.flips(tiled.region.grid)
    sizes = [tuple(axis[::-1] if flip else axis) for axis, flip in zip(spatial_chunks(tiled, chunks), flips)]
    import dask.array

    tiled.solve_once()
    token = uuid.uuid4().hex
    shared = dask.delayed(tiled, name=f"geokrige-job-{token}", traverse=False)
    shape = (
        (len(tiled.outputs),),
        tuple((run.stop - run.start) * len(tiled.levels) for run in tiled.runs),
        *sizes,
    )
    return dask.array.map_blocks(
        _block, shared, chunks=shape, dtype=float, meta=np.empty((0,) * 4), name=f"geokrige-{token}"
    )


def _unpack(payload: bytes) -> object:
    import cloudpickle

    with _portable_refusals():
        return cloudpickle.loads(payload)


def _run(function: Callable[[Piece], Result], *piece: int) -> Result:
    with _portable_refusals():
        return function(Piece(*piece))


def stream_from(
    client: Client, function: Callable[[Piece], Result], pieces: list[Piece]
) -> Generator[Result, None, None]:
    """Map in order on a cluster, with a bounded number of tiles in flight.

    The function, which holds the model, is the result of a task rather than scattered data. Each
    worker fetches it once, and the scheduler can make it again if every worker that had it dies.
    """
    need_dask("client")
    import cloudpickle
    import distributed

    if not isinstance(client, distributed.Client):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_unpack, cloudpickle.dumps(function), pure=False)
    pending: deque[Future[Result]] = deque()
    most = 3 * max(sum(client.nthreads().values()), 1)
    try:
        for piece in pieces:
            pending.append(client.submit(_run, shared, *piece, pure=False))
            if len(pending) >= most:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except distributed.KilledWorker as error:
        raise GeokrigeError(
            f"Workers died again and again on one tile; give them more memory. {error}"
        ) from error
    finally:
        client.cancel([*pending, shared])


def connect(address: str) -> Client:
    need_dask("--scheduler")
    import distributed

    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check that it is running."
        ) from None
