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
from geokrige.mapping.options import Chunks, ChunkSize
from geokrige.mapping.result_checks import check_chunk
from geokrige.mapping.tiled_map import TiledMap, TileTask

if TYPE_CHECKING:
    import dask.array
    from distributed import Client, Future

Result = TypeVar("Result")

_TILES_PER_THREAD = 3  # that may be in flight on a cluster


def _need_dask(option: str) -> None:
    """Refuse an option if Dask is not installed."""
    try:
        import dask.array  # noqa: F401
        import distributed  # noqa: F401
    except ImportError:
        raise InputError(
            f'{option} needs Dask. Install the extra from your clone of geokrige: pip install ".[dask]".'
        ) from None


@contextmanager
def _portable_refusals() -> Iterator[None]:
    """Strip an error of its causes, since Dask turns it into a bare Exception if one does not pickle."""
    try:
        yield
    except GeokrigeError as error:
        raise type(error)(*error.args).with_traceback(error.__traceback__) from None


def spatial_chunks(tiled: TiledMap, chunks: Chunks) -> tuple[tuple[int, ...], ...]:
    """Return the sizes of the chunks along y and along x."""
    _need_dask("chunks")
    import dask.array

    if isinstance(chunks, Mapping):
        if unknown := chunks.keys() - {"y", "x"}:
            raise InputError(f"chunks can divide y and x, not {listing(unknown)}: layers share their work.")
        chunks = (chunks.get("y", "auto"), chunks.get("x", "auto"))
    pair = chunks if isinstance(chunks, tuple | list) else (chunks, chunks)
    try:
        along_y, along_x = pair
        sizes = (_chunk_size(tiled, along_y), _chunk_size(tiled, along_x))
        return dask.array.core.normalize_chunks(sizes, tiled.grid.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"chunks={chunks!r} must be 'auto', a number of cells, a pair, or a dict for y and x."
        ) from None


def _chunk_size(tiled: TiledMap, size: ChunkSize) -> ChunkSize:
    """Return one axis's chunks as Dask takes them. A size must be positive, or -1 for the whole axis."""
    if size is True or size == "auto":
        return tiled.tile_size
    if np.any(np.less(size, 1) & np.not_equal(size, -1)):
        raise ValueError
    return size


def lazy_values(tiled: TiledMap, chunks: Chunks) -> dask.array.Array:
    """Return the (outputs, bands, rows, columns) as a Dask array. The map is one key in its graph."""
    # The chunks are meant for the grid as it was given, but the array is north-up.
    north_up_chunks = [
        tuple(sizes[::-1] if flipped else sizes)
        for sizes, flipped in zip(spatial_chunks(tiled, chunks), grids.flips(tiled.region.grid))
    ]
    import dask.array

    tiled.solve_once()
    token = uuid.uuid4().hex
    shared = dask.delayed(tiled, name=f"geokrige-job-{token}", traverse=False)
    band_chunks = tuple((run.stop - run.start) * len(tiled.levels) for run in tiled.runs)
    return dask.array.map_blocks(
        _chunk_values,
        shared,
        chunks=((len(tiled.outputs),), band_chunks, *north_up_chunks),
        dtype=float,
        meta=np.empty((0, 0, 0, 0)),
        name=f"geokrige-{token}",
    )


def _chunk_values(tiled: TiledMap, block_info: dict[None, dict[str, list[tuple[int, int]]]]) -> Array:
    """Compute and check the chunk whose place Dask gives in `block_info`."""
    _, (first_band, _), (top, bottom), (left, right) = block_info[None]["array-location"]
    run = first_band // tiled.bands_of(0).stop
    with _portable_refusals():
        tile = tiled.compute(TileTask(run, top, left, bottom - top, right - left))
    check_chunk(tiled, run, tile)
    return tile.values


def _unpack(payload: bytes) -> object:
    """Return what was pickled, on a worker."""
    import cloudpickle

    with _portable_refusals():
        return cloudpickle.loads(payload)


def _apply(function: Callable[[TileTask], Result], *task: int) -> Result:
    """Return a function's result for a piece that is sent as plain numbers, on a worker."""
    with _portable_refusals():
        return function(TileTask(*task))


def stream_from(
    client: Client, function: Callable[[TileTask], Result], tasks: list[TileTask]
) -> Generator[Result, None, None]:
    """Yield each piece's result in order from a cluster, with a bounded number of tiles in flight.

    The function, which holds the model, is the result of a task rather than scattered data. Each
    worker fetches it once, and the scheduler can make it again if every worker that had it dies.
    """
    _need_dask("client")
    import cloudpickle
    import distributed

    if not isinstance(client, distributed.Client):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_unpack, cloudpickle.dumps(function), pure=False)
    pending: deque[Future[Result]] = deque()
    most_pending = _TILES_PER_THREAD * max(sum(client.nthreads().values()), 1)
    try:
        for task in tasks:
            pending.append(client.submit(_apply, shared, *task, pure=False))
            if len(pending) >= most_pending:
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
    """Return a client of the scheduler at an address, without making it Dask's default."""
    _need_dask("--scheduler")
    import distributed

    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check that it is running."
        ) from None
