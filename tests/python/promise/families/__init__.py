"""The families of random problems. A seed gives the same problem on every machine."""

from ..draw import Case, Draw
from .hard import hard
from .images import images
from .inputs import inputs
from .meshes import meshes
from .models import models
from .nonlinear import nonlinear
from .offsets import offsets
from .plain import plain
from .tensor import tensor
from .varying import varying

FAMILIES = {
    "plain": plain,
    "hard": hard,
    "models": models,
    "tensor": tensor,
    "varying": varying,
    "nonlinear": nonlinear,
    "offsets": offsets,
    "meshes": meshes,
    "inputs": inputs,
    "images": images,
}


def drawn(family: str, seed: int) -> Case:
    return FAMILIES[family](Draw(f"{family} {seed}"))
