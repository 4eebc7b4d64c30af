"""Seeded cases that combine the kinds of system, time, ball and option, and their verdicts.

Every system has six stable states, two inputs and two outputs, so that compiled code is shared.
"""

import itertools
import warnings
from types import SimpleNamespace
from typing import NamedTuple

import equinox as eqx
import numpy as np
import scipy.linalg
import scipy.signal
from modal_oracle import Error, modal, stable_parts
from reference import matrices

import jdromor as jd

STATES, CHANNELS = 6, 2
SYSTEMS = ("dense", "with E", "singular E", "second order", "sparse", "unstable")
TIMES = ("continuous", "discrete", "held")
BALLS = ("plain", "mean", "filter", "correlated", "log")
OPTIONS = {
    "default": {},
    "effort": {"effort": 1},
    "tolerance": {"order": None, "tolerance": 0.3},
    "match_dc": {"match_dc": True},
    "keep_feedthrough": {"keep_feedthrough": True},
    "keep_unstable": {"keep_unstable": True},
    "weights": {"output_weights": [0.3, 70.0]},
    "relative weights": {"output_weights": "relative"},
    "slack": {"slack": 0.1},
    "orders": {"instead": "orders"},
    "sweep": {"instead": "sweep"},
    "refine": {"instead": "refine"},
    "evaluate": {"instead": "evaluate"},
}
# How often a long run draws each option, if not 3 times. A search takes most of a case's time.
FREQUENCIES = {"effort": 1, "tolerance": 1, "orders": 1, "sweep": 1, "evaluate": 100}


class Case(NamedTuple):
    """`awkwardness` is the chance that each of a case's scales is extreme. At 0 no shape varies."""

    seed: int
    system: str
    time: str
    ball: str
    option: str
    filter_order: int
    awkwardness: float = 0.3


def drawn(seed):
    """The case of this seed."""
    random = np.random.default_rng([seed, 0])
    options = np.array([FREQUENCIES.get(one, 3) for one in OPTIONS])
    option = random.choice(list(OPTIONS), p=options / options.sum())
    # An unstable system has no truncation to evaluate.
    system = random.choice([one for one in SYSTEMS if (one, option) != ("unstable", "evaluate")])
    time, ball = random.choice(TIMES), random.choice(BALLS)
    return Case(seed, *map(str, (system, time, ball, option)), 1 + seed % 6)


def covering_every_pair():
    """Cases in which each kind meets every kind of each other sort, chosen greedily."""
    candidates = list(itertools.product(SYSTEMS, TIMES, BALLS, OPTIONS))
    missing = {pair for one in candidates for pair in itertools.combinations(one, 2)}
    filter_orders = itertools.cycle(range(1, 7))
    while missing:
        best = max(candidates, key=lambda one: len(missing & set(itertools.combinations(one, 2))))
        yield Case(len(missing), *best, next(filter_orders) if "filter" in best else 0, 0.0)
        missing -= set(itertools.combinations(best, 2))


def _rotation(random, n):
    return np.linalg.qr(random.standard_normal((n, n)))[0]


def _conditioned(random, n, decades):
    return _rotation(random, n) * np.logspace(0, -decades, n) @ _rotation(random, n)


def _definite(random, n, decades):
    turn = _rotation(random, n)
    matrix = turn * np.logspace(0, -decades, n) @ turn.T
    return (matrix + matrix.T) / 2


def _dynamics(random, discrete, severity):
    """A stable A with two resonances and two real poles, which may be slow, stiff or non-normal."""
    speeds = 10 ** random.uniform(-0.5 - 2 * severity(), 0.5 + 2 * severity(), 4)
    damping = 10 ** random.uniform(-1.3 - 3 * severity(), -0.2, 2)
    poles = speeds * np.r_[-damping + 1j, -1, -1]
    poles = (1 + poles) / (1 - poles) if discrete else poles
    pairs = [[[one.real, one.imag], [-one.imag, one.real]] for one in poles[:2]]
    T = _conditioned(random, STATES, 0.5 + 2 * severity())
    return np.linalg.solve(T, scipy.linalg.block_diag(*pairs, np.diag(poles[2:].real)) @ T)


def _system(case, random, severity):
    """The system, the oracle's reading of the same matrices, and how many poles must be kept."""
    n, discrete, kept = STATES, case.time == "discrete" and case.system != "second order", 0
    E, A, dt = None, _dynamics(random, discrete, severity), 0.25 * discrete
    if case.system == "unstable":
        blocks = (
            [[0.0]],
            [[0.3]],
            [[0, 1.0], [0, 0]],
            [[0, 0.75], [-0.75, 0]],
            [[0.1, 1], [-1, 0.1]],
        )
        block = np.array(blocks[random.integers(len(blocks))])
        kept, n = len(block), n + len(block)
        A = scipy.linalg.block_diag(scipy.linalg.expm(block) if discrete else block, A)
        A[:kept, kept:] = random.standard_normal((kept, STATES))
    B, C = random.standard_normal((n, CHANNELS)), random.standard_normal((CHANNELS, n))
    D = random.standard_normal((CHANNELS, CHANNELS)) * random.integers(2)
    units = 10 ** (random.uniform(-4, 4, (2, CHANNELS)) * [[severity()], [severity()]])
    B, C, D = B * units[0], C * units[1][:, None], D * np.outer(units[1], units[0])
    if case.system in ("dense", "unstable"):
        scale = 2.0 ** np.round(random.uniform(-20, 20, n) * severity())
        A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale
    elif case.system == "with E":
        E = _conditioned(random, n, 1 + 8 * severity())
        A, B = E @ A, E @ B
    elif case.system == "singular E":  # two algebraic equations, which feed back into the others
        into, out = random.standard_normal((n, 2)), random.standard_normal((2, n))
        inner = _conditioned(random, 2, 1 + 4 * severity())
        A = np.block([[A + into @ np.linalg.solve(inner, out), into], [out, inner]])
        B = np.vstack([B, random.standard_normal((2, CHANNELS)) * units[0]])
        C = np.hstack([C, random.standard_normal((CHANNELS, 2)) * units[1][:, None]])
        E = np.diag(np.r_[np.ones(n), 0, 0])
    elif case.system == "sparse":  # dissipative, so that the compression has a proof
        E, skew = _definite(random, n, 1 + 3 * severity()), random.standard_normal((n, n))
        A = (skew - skew.T) * random.integers(2) - _definite(random, n, 1 + 3 * severity())
        E, A = (E - A, E + A) if discrete else (E, A)

    if case.system == "second order":
        mass, stiffness = (_definite(random, n // 2, 1 + 5 * severity()) for _ in range(2))
        damping = 10 ** random.uniform(-2, -0.5, 2) @ np.stack([mass, stiffness], axis=1)
        damping, forces = (damping + damping.T) / 2, B[n // 2 :]
        system = jd.StateSpace.from_second_order(mass, damping, stiffness, forces, *np.hsplit(C, 2))
        E, B, D = scipy.linalg.block_diag(np.eye(n // 2), mass), np.r_[0 * forces, forces], 0 * D
        A = np.block([[0 * mass, np.eye(n // 2)], [-stiffness, -damping]])
    elif case.system == "sparse":
        system = jd.SparseSystem(A, B, C, D, E=E, dt=dt)
    else:
        system = jd.StateSpace.from_descriptor(E, A, B, C, D, dt=dt)
    hold = None if discrete or case.time == "continuous" else 0.25
    return system.discretize(hold) if hold else system, modal(A, B, C, D, E, hold), kept


def _filter(random, order, dt):
    """A Butterworth filter for each input, or one of random dynamics that mixes them."""
    if random.integers(2):
        band = "low" if random.integers(3) else "high"
        parts = scipy.signal.butter(order, random.uniform(0.1, 0.7), band, analog=not dt)
        return [np.kron(np.eye(CHANNELS), one) for one in scipy.signal.tf2ss(*parts)]
    n = order * CHANNELS
    A, B, C, D = (random.standard_normal(one) for one in [(n, n), (n, 2), (2, n), (2, 2)])
    poles = np.linalg.eigvals(A)
    if dt:
        return A * random.uniform(0.3, 0.98) / np.abs(poles).max(), B, C, D * random.integers(2)
    return A - (poles.real.max() + random.uniform(0.1, 1)) * np.eye(n), B, C, D * random.integers(2)


def _ball(case, random, severity, dt):
    if case.ball == "log":
        noise = random.standard_normal((400, CHANNELS)) @ _conditioned(random, CHANNELS, 1)
        log = scipy.signal.lfilter([1], [1, -0.8 * (dt > 0)], noise, axis=0) + 0.3
        return jd.WassersteinBall.from_samples(log, correlated=dt > 0)
    # Small integers keep a singular covariance exactly singular.
    root = random.integers(1, 8, (CHANNELS, CHANNELS)) * random.choice([-0.25, 0.25], CHANNELS)
    covariance = root @ root.T + np.eye(CHANNELS) / 8
    covariance = np.outer(root[0], root[0]) if severity() > 0.5 else covariance
    radius = 10 ** random.uniform(-1.5 - 3 * severity(), 0.5 + 2 * severity()) * (severity() < 0.8)
    correlated = case.ball == "correlated"
    extras = correlated and case.awkwardness and random.integers(2, size=2).tolist()
    has_mean, has_filter = extras or (case.ball == "mean", case.ball == "filter")
    mean = random.standard_normal(CHANNELS) if has_mean else None
    shaping = jd.StateSpace(*_filter(random, case.filter_order, dt), dt=dt) if has_filter else None
    return jd.WassersteinBall(covariance, radius, mean=mean, filter=shaping, correlated=correlated)


def build(case):
    """The arguments of `reduce`, the oracle's reading of the system, and the poles to keep."""
    random = np.random.default_rng([case.seed, 1])

    def severity():
        return random.random() if random.random() >= 1 - case.awkwardness else 0.0

    system, given, kept = _system(case, random, severity)
    order = kept + (random.choice([2, 2, 2, 4, 4, 5, STATES]) if case.awkwardness else 2)
    arguments = {"order": order, "effort": 0, "keep_unstable": kept > 0} | OPTIONS[case.option]
    ball = _ball(case, random, severity, system.dt)
    return {"system": system, "ball": ball} | arguments, given, kept


class Verdict(NamedTuple):
    """`kind` is sound, false, infinite, loose, loose with a notice, uncertified or refused."""

    kind: str
    detail: str = ""


def run(system, ball, order, instead=None, **options):
    """The results of `reduce`, or of what the option calls `instead`, as a list."""
    if instead == "orders":
        return jd.reduce(system, ball, sorted({max(order - 1, 1), order}), **options)
    if instead == "sweep":
        radii = np.array([1, 0.5]) * ball.radius
        swept = jd.sweep(system, eqx.tree_at(lambda one: one.radius, ball, radii), order, **options)
        return [swept[0], swept[1]]
    if instead is None or options["keep_unstable"]:
        return [jd.reduce(system, ball, order, **options)]
    system = jd.prepare(system, accuracy=1e-5)
    model = jd.balanced_truncation(system, order)
    if instead == "refine":
        return [jd.refine(system, model, ball)]
    found = jd.evaluate(system, model, ball)
    more = {"model": model, "ball": ball, "lower_bound": jd.lower_bound(system, ball, order)}
    return [SimpleNamespace(**vars(found), **more, certified=found.certified)]


def judge(case):
    """Reduce, and compare every figure with the oracle's. Returns the worst verdict."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jd.Notice)
        try:
            arguments, given, kept = build(case)
            results = run(**arguments)
        except jd.InputError as refusal:
            return Verdict("refused", str(refusal))
    told = any("looser" in str(one.message) for one in caught)
    if case.option == "orders" and results[-1].bound > results[0].bound:
        return Verdict("false", "the bound rises with the order")
    verdicts = [_verdict(one, arguments, given, kept, told) for one in results]
    return min(verdicts, key=lambda one: (one.kind != "false", one.kind == "sound"))


def _verdict(result, arguments, given, kept, told):
    if not result.certified:
        return Verdict("uncertified", result.doubt)
    ball, discrete = result.ball, result.model.dt > 0
    system, model = stable_parts(given, modal(*matrices(result.model)), kept, discrete)
    shaping = None if ball.filter is None else modal(*matrices(ball.filter))
    Q, mean = np.array(ball.covariance), np.zeros(2) if ball.mean is None else np.array(ball.mean)
    outputs = Error(system, None, discrete, shaping).nominal(Q, mean)
    weights = arguments.get("output_weights", np.ones(CHANNELS))
    weights = outputs**-0.5 if isinstance(weights, str) else np.array(weights)
    error = Error(system, model, discrete, shaping, weights)
    exact = error.worst_case(Q, float(ball.radius), mean, ball.correlated)
    figures = f"{result.lower_bound:.9g} ≤ {exact:.9g} ≤ {result.bound:.9g}"
    if not result.lower_bound <= exact <= result.bound:
        return Verdict("false", f"expected {figures}")
    if np.isinf(result.bound):
        return Verdict("infinite")
    # Below this mean square, an error is rounding.
    negligible = max(1e-18 * outputs @ weights**2, 1e-18 * result.bound / result.relative_error**2)
    nominal = error.nominal(Q, mean)
    shares = nominal / weights**2
    wanted = {
        "nominal_error": nominal.sum(),
        "relative_nominal_error": np.sqrt(shares.sum() / outputs.sum()),
        "output_errors": np.sqrt(shares / outputs),
    }
    # With a compression, a nominal error that is not known to 1% is given as an upper bound.
    above = np.inf if isinstance(arguments["system"], jd.SparseSystem) else 1.001
    below = 0.97 if above > 2 else 0.999
    for name, value in wanted.items():
        found, slack = getattr(result, name), negligible if name == "nominal_error" else 1e-7
        if not np.all((below * value - slack <= found) & (found <= above * (value + slack))):
            return Verdict("false", f"{name} is {found}, not {value}")
    if result.bound > 1.01 * exact + negligible:
        return Verdict("loose with a notice" if told else "loose", figures)
    return Verdict("sound", figures)
