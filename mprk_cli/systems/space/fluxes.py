"""The flux between two points, as formulas. Each is a factor times the value at one of them."""

import math

from mprk_cli.expressions.tree import ONE, TWO, ZERO, Expr, call, number

# Beyond this Peclet number, diffusion adds under 1e-200 of advection.
_UPWIND_FROM = 480

# a and b of the flux a low - b high.
Conductances = tuple[Expr, Expr]


def positive_part(x: Expr) -> Expr:
    return number(max(x.value, 0)) if x.op == "number" else call("max", x, ZERO)


def _mixing(diffusion: Expr, velocity: Expr, distance: Expr) -> Expr:
    """The conductance that acts both ways."""
    both_ways = diffusion / distance
    if diffusion is not ZERO and velocity is not ZERO:
        speed = call("abs", velocity)
        damped = call(
            "if", call("lt", ZERO, speed), speed / call("expm1", speed / both_ways), both_ways
        )
        both_ways = call("if", call("lt", number(_UPWIND_FROM) * both_ways, speed), ZERO, damped)
    if diffusion.op != "number":
        both_ways = call("if", call("lt", diffusion, ZERO), number(math.nan), both_ways)
    return both_ways


def conductances(diffusion: Expr, velocity: Expr, distance: Expr) -> Conductances:
    """Scharfetter and Gummel's. They are central without velocity, upwind without diffusion, and
    exact in a steady state."""
    both_ways = _mixing(diffusion, velocity, distance)
    return both_ways + positive_part(velocity), both_ways + positive_part(-velocity)


def in_series(first: Conductances, second: Conductances) -> Conductances:
    """With the value between the two at which their fluxes are equal."""
    (forth, back), (onward, inward) = first, second
    total = back + onward
    forth, back = (
        pair if pair is ZERO else call("if", call("eq", total, ZERO), ZERO, pair / total)
        for pair in (forth * onward, back * inward)
    )
    return forth, back


def layered_diffusion(first: Expr, second: Expr, share: Expr) -> Expr:
    """Of two layers in a row, of which the first has this share of the distance."""
    least, mean = call("min", first, second), share * second + (ONE - share) * first
    return call("if", call("lt", ZERO, least), first * (second / mean), least)


def upwind_speed(diffusion: Expr, velocity: Expr, distance: Expr) -> Expr:
    """The part of a forward velocity that ``conductances`` take upwind, and not centrally. It is
    all of it without diffusion, and a sixth of the Peclet number where diffusion is strong."""
    speed = positive_part(velocity)
    if speed is ZERO or diffusion is ZERO:
        return speed
    return positive_part(
        speed + TWO * (_mixing(diffusion, velocity, distance) - diffusion / distance)
    )


def limited_rise(behind: Expr, ahead: Expr, weight: Expr) -> Expr:
    """From a cell's centre to its face, given that rise by the slopes behind it and ahead of it.

    It is their harmonic mean, in which ``ahead`` has this weight, and 0 at a peak or a trough. So
    it vanishes with the cell's value. The weight 1/2 gives van Leer's limiter, and 2/3 one of third
    order where the solution is smooth.
    """
    mean = behind * (ahead / (weight * behind + (ONE - weight) * ahead))
    return call("if", call("lt", ZERO, behind * ahead), mean, ZERO)
