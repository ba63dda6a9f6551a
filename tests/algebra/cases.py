"""Systems and walls with known answers, shared by the tests and the benchmark.

The images in `SYSTEMS`, `FLOWS` and `CONDITIONS` were computed with Singular 4.3.1, except for
the piecewise channel. Every matrix is built on demand, so that a benchmark starts cold.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from sympy import cos, exp, pi, sin

import jaxgp as jg
from jaxgp.operators import curl, divergence, gradient, identity

t, x, y, z, r = sp.symbols("t x y z r")
a, b, c, k, m, g = sp.symbols("a b c k m g")
PLANE, SPACE, SPACETIME = (x, y), (x, y, z), (t, x, y, z)
Matrix = jg.OperatorMatrix


@dataclasses.dataclass(frozen=True)
class System:
    """`equations` and `image` take the partials. `columns` is the most that B may have."""

    name: str
    coords: tuple
    equations: Callable[..., Any]
    parametrizable: bool
    columns: int
    image: Callable[..., Any] | None = None

    def matrix(self):
        return Matrix(self.equations(*jg.partials(self.coords)), self.coords)

    def expected(self):
        return self.image and Matrix(self.image(*jg.partials(self.coords)), self.coords)

    def demands(self):
        return [(None, self.matrix())]

    def solve(self):
        """The verdict, and B or the parametrization of the controllable part."""
        try:
            return True, jg.parametrize(self.matrix())
        except jg.NotParametrizableError as error:
            return False, error.parametrization


@dataclasses.dataclass(frozen=True)
class Flow:
    """Divergence-free and zero on `wall`. B is the curl times `factors`, by default the square."""

    name: str
    coords: tuple
    wall: sp.Expr
    factors: tuple | None = None

    @property
    def columns(self):
        return {2: 1, 3: 3}[len(self.coords)]

    def demands(self):
        return [
            (None, divergence(self.coords)),
            (self.wall, identity(self.coords, len(self.coords))),
        ]

    def expected(self):
        P = potential(self.coords)
        factors = self.factors or [self.wall**2] * P.shape[1]
        return P @ sp.diag(*factors)

    def solve(self):
        wall = jg.dirichlet(self.wall, self.coords, size=len(self.coords))
        return True, jg.intersect(jg.parametrize(divergence(self.coords)), wall)


@dataclasses.dataclass(frozen=True)
class Condition:
    """`conditions` gives pairs of a wall, or None for everywhere, and what vanishes there."""

    name: str
    coords: tuple
    build: Callable[[], Any]
    conditions: Callable[..., list]
    columns: int | None = None
    image: Callable[..., Any] | None = None

    def expected(self):
        return self.image and Matrix(self.image(*jg.partials(self.coords)), self.coords)

    def demands(self):
        pairs = self.conditions(*jg.partials(self.coords))
        return [(wall, Matrix(operator, self.coords)) for wall, operator in pairs]

    def solve(self):
        return True, self.build()


def potential(coords):
    """The map from a stream function or a vector potential to its field."""
    if len(coords) == 3:
        return curl(coords)
    first, second = jg.partials(coords)
    return Matrix([[second], [-first]])


def column(*entries):
    return [[entry] for entry in entries]


def _pairs(size):
    return list(itertools.combinations_with_replacement(range(size), 2))


def _on_tensor(size, terms):
    """The row that sums `operator * T[i, j]` over `terms`, for a symmetric tensor."""
    return [sum(o for o, i, j in terms if tuple(sorted((i, j))) == pair) for pair in _pairs(size)]


def _tensor_divergence(*d):
    return [_on_tensor(len(d), [(d[j], i, j) for j in range(len(d))]) for i in range(len(d))]


def _symmetric_gradient(*d):
    size = len(d)
    return [[int(n == j) * d[i] + int(n == i) * d[j] for n in range(size)] for i, j in _pairs(size)]


def _beltrami(*d):
    indices = list(itertools.product(range(3), repeat=4))
    sign = sp.LeviCivita
    return [
        _on_tensor(
            3, [(sign(i, p, q) * sign(j, u, v) * d[p] * d[u], q, v) for p, q, u, v in indices]
        )
        for i, j in _pairs(3)
    ]


def _ricci(*d):
    def terms(i, j):
        for n, sign in enumerate((-1, 1, 1, 1)):
            yield from ((sign * d[n] * d[i], n, j), (sign * d[n] * d[j], n, i))
            yield from ((-sign * d[n] ** 2, i, j), (-sign * d[i] * d[j], n, n))

    return [_on_tensor(4, list(terms(i, j))) for i, j in _pairs(4)]


def _faraday_gauss(dt, dx, dy, dz):
    return [
        [0, -dz, dy, dt, 0, 0],
        [dz, 0, -dx, 0, dt, 0],
        [-dy, dx, 0, 0, 0, dt],
        [0, 0, 0, dx, dy, dz],
    ]


def _ampere_gauss(dt, dx, dy, dz):
    return [
        [-dt, 0, 0, 0, -dz, dy],
        [0, -dt, 0, dz, 0, -dx],
        [0, 0, -dt, -dy, dx, 0],
        [dx, dy, dz, 0, 0, 0],
    ]


def _potentials(dt, dx, dy, dz):
    electric = [[-dx, -dt, 0, 0], [-dy, 0, -dt, 0], [-dz, 0, 0, -dt]]
    return Matrix([*electric, [0, 0, -dz, dy], [0, dz, 0, -dx], [0, -dy, dx, 0]])


def _maxwell(*d):
    return Matrix(_faraday_gauss(*d) + _ampere_gauss(*d))


def _maxwell_with_sources(*d):
    return _maxwell(*d).hstack(sp.zeros(4).col_join(-sp.eye(4)))


def _stokes(dx, dy):
    return [[dx**2 + dy**2, 0, -dx], [0, dx**2 + dy**2, -dy], [dx, dy, 0]]


def _pendulums(dt, *rates):
    return [
        [(dt**2 + w) * int(i == j) for j in range(len(rates))] + [-w] for i, w in enumerate(rates)
    ]


def _rotated(dx, dy):
    return column(dy, -dx)


RHO = 1 + y**2
SYSTEMS = [
    System("constant functions", (x,), lambda dx: dx, False, 0),
    System("divergence, 2-D", PLANE, lambda *d: [d], True, 1, _rotated),
    System("divergence, 3-D", SPACE, lambda *d: [d], True, 3, lambda *d: curl(SPACE)),
    System("curl, 3-D", SPACE, lambda *d: curl(SPACE), True, 1, lambda *d: gradient(SPACE)),
    System("Cauchy-Riemann", PLANE, lambda dx, dy: [[dx, dy], [-dy, dx]], False, 0),
    System(
        "gradient of divergence", PLANE, lambda *d: gradient(PLANE) @ [d], False, 1, _rotated
    ),
    System(
        "plane stress", PLANE, _tensor_divergence, True, 1,
        lambda dx, dy: column(dy**2, -dx * dy, dx**2),
    ),
    System("stress, 3-D", SPACE, _tensor_divergence, True, 6, _beltrami),
    System(
        "plane strain", PLANE, lambda dx, dy: [[dy**2, -2 * dx * dy, dx**2]], True, 2,
        _symmetric_gradient,
    ),
    System("Faraday and Gauss", SPACETIME, _faraday_gauss, True, 4, _potentials),
    System(
        "Maxwell with sources", SPACETIME, _maxwell_with_sources, True, 4,
        lambda *d: _potentials(*d).vstack(_ampere_gauss(*d) @ _potentials(*d)),
    ),
    System("Maxwell in vacuum", SPACETIME, _maxwell, False, 0),
    System("heat", (t, x), lambda dt, dx: dt - dx**2, False, 0),
    System(
        "heat with a source", (t, x), lambda dt, dx: [[dt - a * dx**2, -1]], True, 1,
        lambda dt, dx: column(1, dt - a * dx**2),
    ),
    System("Stokes without force", PLANE, _stokes, False, 0),
    System(
        "two pendulums", (t,), lambda dt: _pendulums(dt, a, b), True, 1,
        lambda dt: column(a * (dt**2 + b), b * (dt**2 + a), (dt**2 + a) * (dt**2 + b)),
    ),
    System(
        "two equal pendulums", (t,), lambda dt: _pendulums(dt, 1, 1), False, 1,
        lambda dt: column(1, 1, dt**2 + 1),
    ),
    System(
        "time-varying control", (t,), lambda dt: [[dt, -(t**3)]], True, 2,
        lambda dt: [[t**4, t**3 * dt**3 - 3 * t**2 * dt**2 + 6 * t * dt - 6], [t * dt + 4, dt**4]],
    ),
    System(
        "exponential gain", (t,), lambda dt: [[exp(t) * dt, -exp(t)]], True, 1,
        lambda dt: column(1, dt),
    ),
    System("symbolic gain", (t,), lambda dt: [[a * dt, -a]], True, 1, lambda dt: column(1, dt)),
    System(
        "axisymmetric flow", (z, r), lambda dz, dr: [[r * dz, r * dr + 1]], True, 1,
        lambda dz, dr: column(r * dr + 2, -r * dz),
    ),
    System(
        "tangent to spheres", SPACE, lambda *d: [SPACE, d], True, 1,
        lambda dx, dy, dz: column(y * dz - z * dy, z * dx - x * dz, x * dy - y * dx),
    ),
    System(
        "mass conservation", PLANE, lambda dx, dy: [[dx * RHO, dy * RHO]], True, 1,
        lambda dx, dy: column(RHO * dy + 4 * y, -RHO * dx),
    ),
    System("linearised Ricci", SPACETIME, _ricci, False, 4, _symmetric_gradient),
]  # fmt: skip

X, Y, Z = (s * (s - 1) for s in SPACE)
CIRCLE = x**2 + y**2 - 1
SPHERE = CIRCLE + z**2
DOUBLE_DROP = y**2 - sin(x) ** 4
SNAKE = (y**2 - pi**2 / 4) * (x - 3 * sin(y)) * (x - 3 * sin(y) - 2)
RADIUS = sp.Piecewise((2, x < 0), (2 - x**2 / 2, x < 1), (sp.Rational(5, 2) - x, True))


def _three_exponentials(s):
    bumps = exp(-10 * s**2) - 2 * exp(-10 * (s**2 - s + 1)) + exp(-10 * (s - 1) ** 2)
    return 1 + bumps / (exp(-10) - 1)


FLOWS = [
    Flow("double drop", PLANE, DOUBLE_DROP),
    Flow("snake channel", PLANE, SNAKE),
    Flow("disc", PLANE, CIRCLE),
    Flow("disc, flat", PLANE, 1 - exp(CIRCLE)),
    Flow("square", PLANE, X * Y),
    Flow("square, flat", PLANE, 1 - exp(-10 * X * Y)),
    Flow("square, three exponentials", PLANE, _three_exponentials(x) * _three_exponentials(y)),
    Flow("channel", PLANE, y**2 - 1),
    Flow("piecewise channel", PLANE, y**2 - RADIUS**2),
    Flow("cylinder in a channel", PLANE, (y**2 - 4) * CIRCLE),
    Flow("disc, second order", PLANE, CIRCLE**2, (CIRCLE**3,)),
    Flow("ball", SPACE, SPHERE),
    Flow("pipe", SPACE, CIRCLE),
    Flow("wavy pipe", SPACE, x**2 + y**2 - (2 + sin(z)) ** 2),
    Flow("cube", SPACE, X * Y * Z, tuple(X * Y * Z * f for f in (Y * Z, X * Z, X * Y))),
]


def _normal(wall, coords):
    return Matrix([[wall.diff(s) for s in coords]], coords)


def _slipping_flow(name, coords, wall, columns):
    return Condition(
        name,
        coords,
        lambda: jg.intersect(jg.parametrize(divergence(coords)), jg.slip(wall, coords)),
        lambda *d: [(None, [d]), (wall, _normal(wall, coords))],
        columns,
        lambda *d: potential(coords) * wall,
    )


def _insulated(name, coords, wall, *known):
    return Condition(
        name,
        coords,
        lambda: jg.neumann(wall, coords),
        lambda *d: [(wall, _normal(wall, coords) @ gradient(coords))],
        *known,
    )


def _clamped(name, coords, equations, wall, columns):
    def build():
        A = Matrix(equations(*jg.partials(coords)))
        return jg.intersect(jg.parametrize(A), jg.dirichlet(wall, coords, size=A.shape[1]))

    def conditions(*d):
        A = Matrix(equations(*d))
        return [(None, A), (wall, identity(coords, A.shape[1]))]

    return Condition(name, coords, build, conditions, columns)


CONDITIONS = [
    _slipping_flow("slip on a circle", PLANE, CIRCLE, 1),
    Condition(
        "fixed and free end", (x,),
        lambda: jg.intersect(jg.dirichlet(x, [x]), jg.neumann(x - 1, [x])),
        lambda dx: [(x, 1), (x - 1, dx)], 2,
        lambda dx: [[x * (1 - x) * dx + x * (2 - x), x * (x - 1) ** 2]],
    ),
    _insulated(
        "Neumann on a circle", PLANE, CIRCLE, 2,
        lambda dx, dy: [[CIRCLE**2, 2 - CIRCLE * (x * dx + y * dy)]],
    ),
]  # fmt: skip

m1, m2, m3, k1, k2, k3, c1, c2 = sp.symbols("m1:4 k1:4 c1:3")
ELLIPSE = x**2 / 4 + y**2 - 1
TORUS = (x**2 + y**2 + z**2 + 3) ** 2 - 16 * (x**2 + y**2)
HILLS = (y - exp(-8 * sin(pi * x / 9) ** 2)) * (sp.Rational(3036, 1000) - y)


def _mass_chain(dt):
    return [
        [m1 * dt**2 + c1 * dt + k1 + k2, -k2, 0, 0],
        [-k2, m2 * dt**2 + k2 + k3, -k3, 0],
        [0, -k3, m3 * dt**2 + c2 * dt + k3, -1],
    ]


def _quarter_car(dt):
    strut = c1 * dt + k1
    return [[m1 * dt**2 + strut, -strut, -1, 0], [-strut, m2 * dt**2 + strut + k2, 1, -k2]]


def _double_pendulum(dt):
    return [
        [(m1 + m2) * (a * dt**2 + g), m2 * b * dt**2, (m1 + m2) * dt**2, 0],
        [a * dt**2, b * dt**2 + g, dt**2, 0],
        [(m1 + m2) * a * dt**2, m2 * b * dt**2, (m + m1 + m2) * dt**2 + c * dt, -1],
    ]


def _elasticity(*d):
    laplacian = sum(p**2 for p in d[1:])
    wave = m * d[0] ** 2 + c * d[0] - b * laplacian + k
    return [
        [wave * int(i == j) - (a + b) * d[i] * d[j] for j in (1, 2, 3)]
        + [-int(i == j) for j in (1, 2, 3)]
        for i in (1, 2, 3)
    ]


def _dependent_rows(dx, dy, dz):
    return [[dx, dy, dz], [x * dx, x * dy, x * dz], [dx**2, dx * dy, dx * dz], [0, 0, 0]]


def _weighted(density):
    return lambda *d: [[partial * density for partial in d]]


FURTHER = [
    System("three masses, 8 parameters", (t,), _mass_chain, True, 1),
    System("quarter car, 5 parameters", (t,), _quarter_car, True, 2),
    System("double pendulum on a cart, 7 parameters", (t,), _double_pendulum, True, 1),
    System("five pendulums", (t,), lambda dt: _pendulums(dt, a, b, c, k, m), True, 1),
    System(
        "motor, 5 parameters", (t,), lambda dt: [[m * dt + b, -k, 0], [k, a * dt + c, -1]], True, 1
    ),
    System("forced elastic waves, 5 parameters", SPACETIME, _elasticity, True, 3),
    System(
        "shallow water", (t, x, y),
        lambda dt, dx, dy: [[dt, -c, g * dx], [c, dt, g * dy], [a * dx, a * dy, dt]], False, 0,
    ),
    System("dependent rows", SPACE, _dependent_rows, True, 3, lambda *d: curl(SPACE)),
    System("Mathieu", (t,), lambda dt: [[dt**2 + a - 2 * b * cos(2 * t), -1]], True, 1),
    System("gain sin t", (t,), lambda dt: [[dt, -sin(t)]], True, 2),
    System("oscillator, gain sin t", (t,), lambda dt: [[dt**2 + k, -sin(t)]], True, 2),
    System("rotating thrust", (t,), lambda dt: [[dt, 0, -cos(t)], [0, dt, -sin(t)]], True, 2),
    System(
        "pumped tanks", (t,),
        lambda dt: [[dt + 1, -2 - sin(t), 0], [0, dt + cos(t), -1]], True, 2,
    ),
    System("hidden mode", (t,), lambda dt: [[(dt + sin(t)) * dt, -dt - sin(t)]], False, 1),
    System("stratified air", SPACE, _weighted(exp(-z / a)), True, 3),
    System("density front", PLANE, _weighted(2 + sp.tanh(y)), True, 1),
    System(
        "spherical flow", (r, t), lambda dr, dt: [[sin(t) * dr * r**2, r * dt * sin(t)]], False, 1
    ),
    System(
        "cylindrical flow", (r, t, z), lambda dr, dt, dz: [[dr + 1 / r, 1 / r * dt, dz]], True, 3
    ),
    Flow("torus", SPACE, TORUS),
    Flow("rounded cube", SPACE, x**4 + y**4 + z**4 - 1),
    Flow("tangle cube", SPACE, sum(s**4 - 5 * s**2 for s in SPACE) + 10),
    Flow("ellipsoid, symbolic axes", SPACE, x**2 / a**2 + y**2 / b**2 + z**2 / c**2 - 1),
    Flow("Gaussian hill", SPACE, z - exp(-(x**2) - y**2)),
    Flow("exponential horn", SPACE, x**2 + y**2 - exp(2 * z)),
    Flow("ball, flat", SPACE, 1 - exp(SPHERE / a)),
    Flow("egg carton", SPACE, z - sin(x) * cos(2 * y) / 3),
    Flow("periodic hills", PLANE, HILLS),
    Flow("Cassini oval", PLANE, (x**2 + y**2) ** 2 - 2 * a**2 * (x**2 - y**2) - b),
    Flow("hyperbolic nozzle", PLANE, y - sp.sqrt(1 + x**2)),
    Flow(
        "capped cylinder", SPACE, CIRCLE * Z,
        (CIRCLE**2 * Z**2, CIRCLE**2 * Z**2, CIRCLE**2 * Z),
    ),
    _slipping_flow("slip on a sphere", SPACE, SPHERE, 3),
    _slipping_flow("slip on a torus", SPACE, TORUS, 3),
    _slipping_flow("slip in the snake channel", PLANE, SNAKE, 1),
    _slipping_flow("slip over hills", PLANE, HILLS, 1),
    _slipping_flow("slip in a piecewise channel", PLANE, y**2 - RADIUS**2, 1),
    _insulated("Neumann on a square", PLANE, X * Y),
    _insulated("Neumann on a sphere", SPACE, SPHERE),
    _insulated("Neumann on an ellipse", PLANE, ELLIPSE),
    _insulated("Neumann on a wavy floor", PLANE, y - sin(x)),
    _insulated("Neumann on a Gaussian hill", SPACE, z - exp(-(x**2) - y**2)),
    Condition(
        "potential flow past a ball", SPACE,
        lambda: jg.intersect(jg.parametrize(curl(SPACE)), jg.slip(SPHERE, SPACE)),
        lambda *d: [(None, curl(SPACE)), (SPHERE, _normal(SPHERE, SPACE))], 2,
    ),
    _clamped("stress-free rim", PLANE, _tensor_divergence, ELLIPSE, 1),
    _clamped("stress-free sphere", SPACE, _tensor_divergence, SPHERE, 6),
    _clamped("field-free torus", SPACE, lambda *d: curl(SPACE), TORUS, 1),
    _clamped("heated rod", (t, x), lambda dt, dx: [[dt - a * dx**2, -1]], t * X, 2),
]  # fmt: skip

SPLINE = sp.interpolating_spline(3, x, [-4, -2, 0, 1, 2, 4], [2, 3, 2, 1, 2, 4])
HOUSE = [x, y, x - 2, y - 2, x + y - 3]
OCTAHEDRON = [i * x + j * y + n * z - 1 for i, j, n in itertools.product((1, -1), repeat=3)]
POLAR_WALL = r - 2 - cos(t) / 2


def exact(expression):
    """With each float as the decimal that it prints as."""
    return expression.xreplace({f: sp.Rational(str(float(f))) for f in expression.atoms(sp.Float)})


def polygon(count):
    angles = 2 * np.pi * np.arange(count) / count
    return [exact(np.cos(angle) * x + np.sin(angle) * y - 1) for angle in angles]


def traction(wall, coords):
    return Matrix(_tensor_divergence(*(wall.diff(s) for s in coords)), coords)


def _many_pieces(count):
    """Cubics with coefficients of full length, on adjoining intervals."""
    cubics = np.random.default_rng(0).normal(size=(count, 4)) @ [1, x, x**2, x**3]
    return sp.Piecewise(*((cubic, (x >= i) & (x <= i + 1)) for i, cubic in enumerate(cubics)))


def _plain(name, coords, system, condition, columns, factor):
    """The system's parametrization times `factor` is the result."""

    def outer():
        return jg.parametrize(system(*jg.partials(coords)))

    def build():
        return jg.intersect(outer(), condition())

    return Condition(name, coords, build, lambda *d: [], columns, lambda *d: outer() * factor)


def _unloaded(name, coords, wall, columns):
    def condition():
        return jg.boundary(wall, traction(wall, coords))

    return _plain(name, coords, _tensor_divergence, condition, columns, exact(wall) ** 2)


def _sliding(name, wall):
    return _plain(name, PLANE, lambda *d: [d], lambda: jg.slip(wall, PLANE), 1, exact(wall))


def _insulated_in_closed_form(dx, dy):
    f = sp.Mul(*HOUSE)
    across = f.diff(x) * dx + f.diff(y) * dy
    s = across.apply(f)
    return [[f**2, s**2 - f * (s * across + 2 * across.apply(s))]]


STAIRS = [exact(side) for k in range(10) for side in (x - 0.1 * k, y - 0.3 * k)]
SHELVES = [exact(coord - level) for coord in SPACE for level in (0, 0.3, 1.7)]

# Too costly for the exact ring, or close to a case that is.
COSTLY = [
    _plain(
        "at rest in a 12-gon", PLANE, lambda *d: [d],
        lambda: jg.dirichlet(polygon(12), PLANE, size=2), 1, sp.Mul(*polygon(12)) ** 2,
    ),
    _plain(
        "slip in a 12-gon", PLANE, lambda *d: [d],
        lambda: jg.slip(polygon(12), PLANE), 1, sp.Mul(*polygon(12)),
    ),
    _plain(
        "at rest in an octahedron", SPACE, lambda *d: [d],
        lambda: jg.dirichlet(OCTAHEDRON, SPACE, size=3), 3, sp.Mul(*OCTAHEDRON) ** 2,
    ),
    Condition(
        "Neumann on a pentagon", PLANE, lambda: jg.neumann(HOUSE, PLANE), lambda *d: [], 2,
        _insulated_in_closed_form,
    ),
    _unloaded(
        "no traction, decimal ellipsoid", SPACE,
        (x / 1.5) ** 2 + (y / 0.7) ** 2 + (z / 0.3) ** 2 - 1, 6,
    ),
    _unloaded(
        "no traction, decimal pieces", PLANE,
        y - sp.Piecewise((0.1 * x**2 + 0.3 * x**3, x < 0), (0.1 * x**2 + 0.2 * x**3, True)), 1,
    ),
    _unloaded("no traction, 30 pieces", PLANE, y - _many_pieces(30), 1),
    _plain(
        "slip in polar coordinates", (r, t), lambda dr, dt: [[1 / r * dr * r, 1 / r * dt]],
        lambda: jg.boundary(POLAR_WALL, Matrix([[1, POLAR_WALL.diff(t) / r]], (r, t))), 1,
        POLAR_WALL,
    ),
    _plain(
        "at rest on 20 lines along the axes", PLANE, lambda *d: [d],
        lambda: jg.dirichlet(STAIRS, PLANE, size=2), 1, sp.Mul(*STAIRS) ** 2,
    ),
    _plain(
        "at rest on 9 planes along the axes", SPACE, lambda *d: [d],
        lambda: jg.dirichlet(SHELVES, SPACE, size=3), 3, sp.Mul(*SHELVES) ** 2,
    ),
    _unloaded(
        "no traction, two float frequencies", PLANE,
        y - 0.1 * sp.sin(2 * np.pi * x / 1.3) - 0.03 * sp.cos(0.7 * x), 1,
    ),
    _sliding("slip on three decimal waves", y - sp.sin(1.234 * x) - sp.cos(0.987 * x + 0.31)
             - sp.sin(2.718 * x + 0.77)),
    _sliding("slip on a float power", y - x ** (1 / 7) - x**0.3),
]  # fmt: skip

REFERENCE = [*SYSTEMS, *FLOWS, *CONDITIONS]
ALL = [*REFERENCE, *FURTHER]
