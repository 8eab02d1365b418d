"""The ways in which users save an array."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np
import tifffile
from PIL import Image

DATASET = "/scan/volume"
EVERY_TYPE = ["?", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"]
NUMBERS = EVERY_TYPE[1:]
INTEGERS = EVERY_TYPE[1:4] + EVERY_TYPE[5:8]


@dataclass
class Format:
    suffix: str
    write: Callable[[io.BytesIO, np.ndarray], None]
    types: list[str]
    # Whether it keeps the axes that have one entry.
    keeps_shape: bool = True

    def holds(self, shape: tuple[int, ...]) -> bool:
        return (len(shape) > 1 or not self.suffix.startswith(".tif")) and (self.keeps_shape or 1 not in shape)

    def saved(self, name: str, array: np.ndarray) -> tuple[dict, dict[str, bytes]]:
        """The field's entry in the problem, and its file."""
        content = io.BytesIO()
        self.write(content, array)
        entry = {"file": name + self.suffix, **({"dataset": DATASET} if self.suffix == ".h5" else {})}
        return entry, {entry["file"]: content.getvalue()}


def swapped(array: np.ndarray) -> np.ndarray:
    return array.astype(array.dtype.newbyteorder(">"))


def npy(file: io.BytesIO, array: np.ndarray, version: int = 1, order: str = "C", swap: bool = False) -> None:
    np.lib.format.write_array(file, np.asarray(swapped(array) if swap else array, order=order), (version, 0))


def hdf5(file: io.BytesIO, array: np.ndarray, swap: bool = False, edge: int | None = None, **options: object) -> None:
    chunks = edge and tuple(min(edge, count) for count in array.shape)
    with h5py.File(file, "w") as content:
        content.create_dataset(DATASET, data=swapped(array) if swap else array, chunks=chunks, **options)


def tiff(file: io.BytesIO, array: np.ndarray, **options: object) -> None:
    tifffile.imwrite(file, array, **{"photometric": "minisblack", **options})


def pillow(file: io.BytesIO, array: np.ndarray, compression: str, palette: bool = False) -> None:
    first, *others = pages = [Image.fromarray(plane) for plane in array.reshape(-1, *array.shape[-2:])]
    for page in pages if palette else []:
        page.putpalette(bytes(range(255, -1, -1)) * 3)
    first.save(file, "TIFF", save_all=True, append_images=others, compression=compression)


FORMATS = {
    "npy": Format(".npy", npy, EVERY_TYPE),
    "npy 2, big-endian": Format(".npy", partial(npy, version=2, swap=True), EVERY_TYPE),
    "npy 3, Fortran": Format(".npy", partial(npy, version=3, order="F"), EVERY_TYPE),
    "HDF5": Format(".h5", hdf5, EVERY_TYPE),
    "HDF5, big-endian, gzip": Format(
        ".h5", partial(hdf5, swap=True, edge=3, compression="gzip", shuffle=True), NUMBERS
    ),
    "HDF5, LZF": Format(".h5", partial(hdf5, edge=50, compression="lzf"), EVERY_TYPE),
    "TIFF": Format(".tif", tiff, NUMBERS),
    "TIFF, 1 bit": Format(".tif", partial(tifffile.imwrite, photometric="miniswhite"), ["?"], False),
    "TIFF, white is 0": Format(".tif", partial(tiff, photometric="miniswhite", metadata=None), NUMBERS, False),
    "BigTIFF, big-endian": Format(".tif", partial(tiff, bigtiff=True, byteorder=">", rowsperstrip=5), NUMBERS),
    "TIFF, deflate": Format(".tiff", partial(tiff, compression="zlib", predictor=True), INTEGERS),
    "TIFF, tiles": Format(".tif", partial(tiff, tile=(16, 48), compression="zlib"), NUMBERS, False),
    "ImageJ": Format(".tif", partial(tiff, imagej=True), ["u1", "u2", "f4"], False),
    "ImageJ, one directory": Format(".tif", partial(tiff, imagej=True, truncate=True, byteorder=">"), ["u2"], False),
    "TIFF, LZW": Format(".tif", partial(pillow, compression="tiff_lzw"), ["u1", "f4"], False),
    "TIFF, PackBits, palette": Format(".tif", partial(pillow, compression="packbits", palette=True), ["u1"], False),
    "TIFF, group 4": Format(".tif", partial(pillow, compression="group4"), ["?"], False),
}
