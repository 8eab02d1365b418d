"""Real bodies with coefficients in `t` and `u`. They are mild enough for each step to have one solution."""

from ..draw import Case, Draw
from .models import STEADY_SOLVERS, Model

SOLVERS = [*STEADY_SOLVERS, "method=stepping", "method=stepping linear=multigrid"]
# V is the rise of `u` above its level, in its units.
IN_TIME = ["1 + S", "1 + #*sin(9*S)", "if(S < #, 1, 5)", "1 + B*S"]
IN_U = ["1 + #*tanh(V)", "1 + V^2/(1 + V^2)", "exp(#*atan(V))", "1 + B*S/(1 + V^2)", "property(V)"]
CAPACITIES = ["1 + #*tanh(V)", "2 + B*tanh(V)", "1 + 5*exp(-((V - #)/0.2)^2)", "property(V)"]


def coefficient(model: Model, shapes: list[str], scale: float) -> str | float:
    """Of the `shapes`, a steady run takes those without time."""
    draw = model.draw
    shape = draw.pick([shape for shape in shapes if not (model.steady and "S" in shape)])
    if "property" in shape:
        points = [[knot, round(draw.uniform(0.7, 1.5), 3)] for knot in (-1, 0.13, 0.57, 2)]
        model.tables.setdefault("property", {"points": points, "outside": "hold"})
    return draw.formula([shape.replace("V", f"((u - {model.level!r})/{draw.unit!r})")], scale)


def capacity(model: Model) -> None:
    model.equation["capacity"] = coefficient(model, CAPACITIES * 2 + IN_TIME, model.draw.capacity)


def diffusion(model: Model) -> None:
    material = model.draw.pick([model.equation, *(region for region in model.regions if "diffusion" in region)])
    material["diffusion"] = coefficient(model, IN_U * 2 + IN_TIME, model.diffusion)


def wind(model: Model) -> None:
    draw = model.draw
    model.add_flow()
    speed = min(model.conductance * draw.length / model.shape.widest_cell, draw.rate() * draw.length) / 2
    model.equation["wind"] = [coefficient(model, ["cos(6*S)", "B - S", "tanh(V)"], speed) for _ in range(draw.axes)]


def reaction(model: Model) -> None:
    # It pulls towards 0, so it is made weak where the level is high.
    rate = model.heating / (model.draw.unit + model.level)
    model.equation["reaction"] = coefficient(model, ["1 + 0.3*tanh(V)", *IN_TIME], rate)


def source(model: Model) -> None:
    shapes = ["1 - V^3", "B - V*abs(V)", "cos(5*S) - tanh(2*V)", "1/(1 + exp(min(V, 50)))"]
    model.equation["source"] = coefficient(model, shapes, model.heating)


def radiation(model: Model) -> None:
    shapes = ["(1 + #)^4 - (1 + V)*abs(1 + V)^3", "(1 + S)^4 - (1 + V)*abs(1 + V)^3"]
    flux = coefficient(model, shapes, model.conductance * model.draw.unit * model.draw.magnitude(-2, 0))
    model.boundary[model.draw.pick(list(model.boundary))] = {"neumann": flux}


def transfer(model: Model) -> None:
    draw = model.draw
    film = coefficient(model, ["(0.1 + V^2)^0.125", "1 + V^2", *IN_TIME], model.conductance)
    model.boundary[draw.pick(list(model.boundary))] = draw.wall("robin", model.level, film)


def varying(draw: Draw) -> Case:
    draw.axes = draw.pick([1, 1, 2, 2, 3])
    model = Model(draw, [80, 16, 6])
    if draw.chance(0.4):
        model.add_material("material")
    if draw.chance(0.3):
        model.add_surfaces()
    kinds = [diffusion, wind, reaction, source]
    kinds += [radiation, transfer] if model.boundary else []
    kinds += [] if model.steady else [capacity]
    chosen = draw.sample(kinds, draw.pick([1, 1, 2, 3]))
    for kind in chosen:
        kind(model)
    if model.steady:
        model.equation.setdefault("reaction", model.heating / (draw.unit + model.level))
    if model.surfaces:
        model.measures["loss"] = {"flux": draw.pick(model.surfaces)}
    model.measures["overall"] = {draw.pick(["mean", "integral", "min", "max"]): "all"}
    time = model.time([5, 10, 24], 2 if wind in chosen else 4)
    solver = draw.mostly_auto(STEADY_SOLVERS if model.steady else SOLVERS)
    return model.case(", ".join(kind.__name__ for kind in chosen), time, solver, None)
