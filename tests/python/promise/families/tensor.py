"""Smooth coefficients and winds that do not separate, on bases per axis."""

from ..draw import SIGNALS, SMOOTH, Case, Draw

POSITIVE = ["1", "1 + B*C", "exp(#*B - C)", "1 + #*sin(3*B)*cos(2*C)", "1 + 3*exp(-((B - #)^2 + (C - #)^2)/0.2)"]
WINDS = ["0", "1", "B - #", "B*(1 - C^2)", "sin(pi*B)*cos(pi*C)", "exp(-B*C)"]


def data(draw: Draw, scale: float) -> str | float:
    shapes = [f"({draw.pick(SMOOTH)}) * ({draw.pick(SIGNALS)})"] * 3 + ["cos(3*B*S) + C"]
    return draw.formula(shapes, scale * draw.magnitude(-1, 1))


def tensor(draw: Draw) -> Case:
    draw.axes = draw.pick([2, 2, 3])
    draw.choose_units(6)
    large = draw.chance(0.05)
    ranges = {2: (50, 90), 3: (15, 20)} if large else {2: (12, 44), 3: (7, 13)}
    nodes = [draw.randint(*ranges[draw.axes]) for _ in range(draw.axes)]
    diffusion = draw.diffusion(draw.magnitude(-2, 1))
    conductance = diffusion / draw.length
    speed = draw.pick([0, 0.1, 0.5, 1]) * min(10 * draw.rate() * draw.length, conductance * min(nodes))
    level = draw.unit * draw.pick([0, 0, 0, draw.magnitude(1, 5)])
    equation = {
        "capacity": draw.formula(["1", "1", *POSITIVE], draw.capacity),
        "diffusion": draw.per_axis(POSITIVE, diffusion) if draw.chance(0.3) else draw.formula(POSITIVE[1:], diffusion),
        "wind": draw.per_axis(WINDS, speed),
        "reaction": draw.formula(POSITIVE, 0 if level else draw.pick([0, 0, 1, 20, -1]) * draw.rate()),
        "source": data(draw, draw.unit * draw.rate()),
        "initial": f"{level!r} + {draw.formula(['0', *SMOOTH], draw.unit)}",
    }
    boundary = {}
    for name in draw.walls():
        kind = draw.pick(["dirichlet", "dirichlet", "neumann", "robin"])
        scale = draw.pick([0, 0, draw.unit])
        value = data(draw, scale * conductance) if kind == "neumann" else f"{level!r} + {data(draw, scale)}"
        boundary[name] = draw.wall(kind, value, draw.formula(POSITIVE[:3], conductance * draw.magnitude(-1, 2)))
    steps = draw.pick([17, 40] if large else [5, 17, 64, 100, 200])
    problem = {
        "grid": draw.cube(nodes),
        "equation": equation,
        "boundary": boundary,
        "time": {"end": draw.duration, "steps": steps, "order": draw.randint(1, 2 if large else 6)},
        "solver": draw.solver(["basis=tensor", "basis=tensor", "basis=tensor method=rksm"]),
        "output": draw.output(),
    }
    return Case(f"{draw.axes}D", problem, draw.ranks())
