"""Bodies at the scales and with the dynamics that catch solvers out. A quarter of the draws are exported matrices."""

from ..draw import SIGNALS, SMOOTH, Case, Draw
from .exports import exported

SOLVERS = [
    "method=rksm",
    "method=rksm basis=full",
    "method=eksm",
    "method=stepping",
    "method=fgmres",
    "method=lr-fgmres",
    "method=rksm linear=multigrid",
    "method=stepping linear=multigrid",
    "linear=multigrid",
]
# Conductance over capacity per step. Past this, an LU in double precision loses the capacity, and the reference fails.
STIFFEST = 1e13


class Sketch:
    """A quiet body at 0, which each kind of draw then changes."""

    def __init__(self, draw: Draw) -> None:
        large = draw.chance(0.04)
        ranges = [(1000, 3000), (60, 90), (17, 21)] if large else [(30, 400), (17, 44), (8, 12)]
        self.draw = draw
        self.nodes = [draw.randint(*ranges[draw.axes - 1]) for _ in range(draw.axes)]
        self.steps = draw.pick([12, 40] if large else [12, 40, 64, 100, 100, 200])
        self.order = draw.pick([1, 2] if large else [1, 1, 2, 2, 3, 4, 5])
        self.fourier = draw.magnitude(-2.5, 1)
        self.equation = {"capacity": draw.capacity}
        self.set_fourier(self.fourier)
        self.boundary = {}
        self.output = draw.output()
        self.set_level(0.0, ["dirichlet", "neumann", "neumann", "robin"])

    def set_fourier(self, fourier: float) -> None:
        self.fourier = fourier
        self.conductance = self.draw.diffusion(fourier) / self.draw.length
        self.equation["diffusion"] = self.draw.formula(["1", "1", "1 + A", "1 + B*C"], self.draw.diffusion(fourier))

    def set_level(self, level: float, kinds: list[str]) -> None:
        self.level = level
        self.equation["initial"] = level
        for name in self.draw.walls():
            kind = self.draw.pick(kinds)
            transfer = self.conductance * self.draw.magnitude(-1, 2)
            self.boundary[name] = self.draw.wall(kind, 0 if kind == "neumann" else level, transfer)

    def add_offset(self) -> None:
        level = self.draw.pick([293.15, self.draw.unit * self.draw.magnitude(2, 9)])
        if level == 293.15:
            self.draw.unit = self.draw.magnitude(-6, 0)
        self.set_level(level, self.draw.pick([["neumann"], ["dirichlet", "neumann", "robin"]]))

    def heat(self, shape: str) -> None:
        self.equation["source"] = self.draw.formula([shape], self.draw.unit * self.draw.rate())

    def drive(self) -> None:
        """By a source, a flux, a wall's value or the initial state."""
        draw = self.draw
        shape = f"({draw.pick(SMOOTH)}) * ({draw.pick(SIGNALS)})"
        way = draw.pick(["source", "source", "neumann", "dirichlet", "initial"])
        if way == "source":
            self.heat(shape)
        elif way == "initial":
            self.equation["initial"] = f"{self.level!r} + {draw.formula(SMOOTH[1:], draw.unit)}"
        elif way == "neumann":
            self.boundary[draw.pick(draw.walls())] = {way: draw.formula([shape], draw.unit * self.conductance)}
        else:
            self.boundary[draw.pick(draw.walls())] = {way: f"{self.level!r} + {draw.formula([shape], draw.unit)}"}

    def add_contrast(self) -> None:
        draw = self.draw
        stiffness = self.fourier * max(self.nodes) ** 2 / self.steps
        contrast = min(draw.magnitude(3, 12), STIFFEST / stiffness) ** draw.pick([1, 1, 1, -1])
        ball = f"{draw.squared_distance(draw.place(0.2, 0.8))} < 0.1*#"
        inside = draw.expand(draw.pick([ball, ball, "A < #", "abs(B - #) < 0.1*#", "sin(20*#*B) > #"]))
        self.equation["diffusion"] = f"{draw.diffusion(self.fourier):.6g} * if({inside}, {contrast:.4g}, 1)"
        if draw.chance(0.4):
            self.equation["capacity"] = f"{draw.capacity!r} * if({inside}, {draw.magnitude(-1, 3)}, 1)"

    def add_wind(self, crossings: float) -> None:
        """No faster than gives a cell Peclet number of 2."""
        speed = min(crossings * self.draw.rate() * self.draw.length, 2 * self.conductance * (min(self.nodes) - 1))
        self.equation["wind"] = self.draw.per_axis(["1", "-#", "(1 + B)/2"], speed)

    def watch(self, place: list[float]) -> None:
        self.output["probes"].append(self.draw.point(place))

    def blob(self, place: list[float], radius: float) -> str:
        """Watched by a probe, and no narrower than a cell."""
        self.watch(place)
        radius = max(radius, 1 / (min(self.nodes) - 1))
        return f"({self.draw.squared_distance(place)} / {radius**2:.6g})"


def offset(body: Sketch) -> None:
    body.add_offset()
    body.drive()
    if body.draw.chance(0.3):
        body.add_wind(2)


def rest(body: Sketch) -> None:
    body.add_offset()
    if body.draw.chance(0.7):
        body.add_contrast()
    else:
        body.add_wind(2)


def contrast(body: Sketch) -> None:
    if body.draw.chance(0.5):
        body.add_offset()
    body.add_contrast()
    body.drive()


def penalty_wall(body: Sketch) -> None:
    draw = body.draw
    if draw.chance(0.3):
        body.add_offset()
    body.drive()
    for name in draw.sample(draw.walls(), draw.randint(1, 2)):
        coefficient = draw.formula(["1", "B < #", "if(B > #, 1, 1e-20)"], body.conductance * draw.magnitude(6, 30))
        ambient = f"{body.level!r} + {draw.formula(SIGNALS, draw.unit)}"
        body.boundary[name] = draw.wall("robin", ambient, coefficient)


def local_growth(body: Sketch) -> None:
    draw = body.draw
    body.steps = max(body.steps, 100)
    body.set_fourier(draw.magnitude(-2.7, -1.5))
    zone = body.blob(draw.place(0.65, 0.85), draw.uniform(0.06, 0.15))
    body.equation["reaction"] = draw.formula([f"{zone} < 1"], -draw.uniform(10, 45) * draw.rate())
    body.heat(f"{body.blob(draw.place(0.15, 0.35), 0.08)} < 1")


def uniform_growth(body: Sketch) -> None:
    draw = body.draw
    body.equation["reaction"] = -draw.uniform(1, min(15, body.steps / 3)) * draw.rate()
    body.drive()
    if draw.chance(0.4):
        body.add_wind(draw.uniform(1, 10))


def spot(body: Sketch) -> None:
    draw = body.draw
    if draw.chance(0.4):
        body.add_offset()
    distance = body.blob(draw.place(0.1, 0.9), draw.uniform(1, 3) / min(body.nodes))
    shape = draw.pick([f"max(0, 1 - {distance})", f"exp(-{distance})", f"({distance} < 1)"])
    body.heat(f"{draw.pick(['0', *SMOOTH])} + {draw.magnitude(0, 4)} * {shape} * ({draw.pick(SIGNALS)})")


def pulse(body: Sketch) -> None:
    draw = body.draw
    if draw.chance(0.4):
        body.add_offset()
    body.steps = max(body.steps, 64)
    width = f"{draw.uniform(1, 4) / body.steps:.6f}"
    shape = draw.pick([f"(abs(S - #) < {width})", f"exp(-((S - #)/{width})^2)", f"(mod(S, #/2) < {width})"])
    where = draw.pick([*SMOOTH, f"exp(-{body.blob(draw.place(), 0.1)})"])
    body.heat(f"{draw.pick(['0', *SMOOTH])} + {draw.magnitude(0, 3)} * {shape} * ({where})")


def small_output(body: Sketch) -> None:
    draw = body.draw
    body.set_fourier(draw.magnitude(-2.5, -1.3))
    body.heat(f"exp(-{body.blob(draw.place(0.05, 0.25), 0.05)}) * ({draw.pick(SIGNALS)})")
    body.watch(draw.place(0.4, 0.6))
    body.watch(draw.place(0.6, 0.95))


def late_decay(body: Sketch) -> None:
    draw = body.draw
    body.order = min(body.order, 2)
    body.set_level(0.0, ["dirichlet"])
    body.equation["initial"] = draw.formula([f"exp(-{body.blob(draw.place(0.3, 0.7), 0.1)})"], draw.unit)
    if draw.chance(0.5):
        body.set_fourier(draw.uniform(0.5, 2.5) / draw.axes)
    else:
        body.set_fourier(draw.uniform(0.02, 0.06))
        body.add_wind(draw.uniform(1, 2.5))
    body.output["snapshots"] = [part * draw.duration for part in (0.02, 0.6, 1)]


KINDS = [offset, offset, rest, contrast, contrast, penalty_wall, penalty_wall]
KINDS += [local_growth, uniform_growth, spot, pulse, small_output, late_decay]


def hard(draw: Draw) -> Case:
    if draw.chance(0.25):
        return exported(draw)
    draw.axes = draw.pick([1, 2, 2, 2, 3])
    draw.choose_units(4)
    body = Sketch(draw)
    kind = draw.pick(KINDS)
    kind(body)
    problem = {
        "grid": draw.cube(body.nodes),
        "equation": body.equation,
        "boundary": body.boundary,
        "time": {"end": draw.duration, "steps": body.steps, "order": body.order},
        "solver": draw.mostly_auto(SOLVERS),
        "output": body.output,
    }
    return Case(kind.__name__.replace("_", " "), problem, draw.ranks())
