"""Uniform grids with every kind of wall, rough data, extreme units, and every method and solver."""

from ..draw import MOVING, STEADY, Case, Draw

SOLVERS = [
    "",
    "",
    "method=rksm",
    "method=rksm inner=fft",
    "method=eksm",
    "method=eksm basis=full",
    "basis=full",
    "basis=full inner=recurrence",
    "method=rksm linear=multigrid",
    "method=stepping linear=multigrid",
    "method=stepping linear=direct",
    "method=direct",
    "method=fgmres",
    "method=lr-fgmres",
]
POSITIVE = {
    True: ["1", "1", "1 + A", "if(A < #, 1, 100)"],
    False: ["1", "1 + B*C", "if((B - #)^2 + (C - #)^2 < 0.1, 300, 1)", "exp(3*B)"],
}
SIGNED = {True: ["1", "A - #", "-1", "cos(5*A)"], False: ["1", "B - #", "B*(1 - C^2)", "sin(6*B)"]}


def data(draw: Draw, scale: float, in_time: bool) -> str | float:
    return draw.formula(MOVING if in_time and draw.chance(0.6) else STEADY, scale * draw.magnitude(-2, 2))


def plain(draw: Draw) -> Case:
    draw.choose_units(9)
    solver = draw.solver(SOLVERS)
    # `direct` needs a Kronecker sum whose axes have usable eigenvectors.
    diagonalised = solver.get("method") == "direct"
    separable = diagonalised or draw.chance(0.5)
    nodes = [draw.randrange(3, [300, 36, 13][draw.axes - 1]) for _ in range(draw.axes)]
    diffusion = draw.diffusion(draw.magnitude(-3, 2.5))
    conductance = diffusion / draw.length
    speed = draw.pick([0, 0, 0.3, 1, 5]) * min(draw.rate() * draw.length, conductance * nodes[0])
    reaction = draw.pick([0, 0, 1, 100, -3]) * draw.rate()
    equation = {
        "capacity": draw.formula(["1"] if separable and draw.axes > 1 else POSITIVE[separable], draw.capacity),
        "diffusion": draw.per_axis(POSITIVE[separable], diffusion),
        "wind": draw.per_axis(SIGNED[separable], min(speed, 2 * conductance) if diagonalised else speed),
        "reaction": draw.formula(["1", "A", "A + B" if separable else "B*C"], reaction),
        "source": data(draw, draw.unit * draw.rate(), True),
        "initial": data(draw, draw.unit, False),
    }
    boundary = {}
    for name in draw.walls():
        kind = draw.pick(["dirichlet", "neumann", "neumann", "robin"])
        scale = draw.pick([0, draw.unit]) * (conductance if kind == "neumann" else 1)
        transfer = draw.formula(["1"] if separable else ["1", "1 + B*C"], conductance * draw.magnitude(-2, 2))
        boundary[name] = draw.wall(kind, data(draw, scale, True), transfer)
    if any("dirichlet" in wall for wall in boundary.values()) and reaction >= 0 and draw.chance(0.2):
        equation["initial"] = {"steady": data(draw, draw.unit * conductance / draw.length, False)}
    steps = draw.pick([600, 1500] if draw.chance(0.08) else [1, 2, 5, 17, 64, 64, 211])
    time = {"end": draw.duration, "steps": steps, "order": draw.randint(1, 6)}
    if draw.chance(0.25):
        time["start"] = "exact"
        equation["exact"] = draw.formula(["B*exp(-S)", "1 + sin(B*S)"], draw.unit)
    problem = {"grid": draw.cube(nodes), "equation": equation, "boundary": boundary, "time": time}
    return Case("plain", {**problem, "solver": solver, "output": draw.output()}, draw.ranks())
