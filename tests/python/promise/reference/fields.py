"""Arrays over a box, as NumPy, tifffile and h5py read them."""

from pathlib import Path

import h5py
import numpy as np
import tifffile
from PIL import Image, ImageSequence
from scipy.ndimage import map_coordinates

# Points may come with their cells' centres, under the names `centre x`, `centre y` and `centre z`.
CENTRE = "centre "


def loaded(path: Path, dataset: str | None) -> np.ndarray:
    if dataset:
        with h5py.File(path) as file:
            return file[dataset][...]
    if path.suffix == ".npy":
        return np.load(path)
    try:
        return tifffile.imread(path)
    except (ValueError, ImportError):
        # Without imagecodecs, tifffile lacks some compressions.
        with Image.open(path) as pages:
            planes = [np.array(page) for page in ImageSequence.Iterator(pages)]
        return np.array(planes if len(planes) > 1 else planes[0])


class Field:
    def __init__(self, entry: dict, folder: Path) -> None:
        # Indexed [x, y, z].
        self.values = loaded(folder / entry["file"], entry.get("dataset")).T.astype(float)
        self.at_cells = entry.get("at", "cells") == "cells"
        self.box = entry.get("box")

    def place(self, domain: list) -> None:
        self.box = self.box or domain

    def __call__(self, points: dict[str, np.ndarray]) -> np.ndarray:
        prefix = CENTRE if self.at_cells and f"{CENTRE}x" in points else ""
        parts = [
            (points[prefix + name] - low) / (high - low) for name, (low, high) in zip("xyz", self.box, strict=False)
        ]
        values = self.values.reshape((*self.values.shape, 1, 1)[: len(parts)])
        along = list(zip(parts, values.shape, strict=True))
        if self.at_cells:
            return values[tuple(np.clip(np.round(part * count, 9).astype(int), 0, count - 1) for part, count in along)]
        return map_coordinates(values, [part * (count - 1) for part, count in along], order=1, mode="nearest")
