"""Strong-stability-preserving MPRK schemes."""

from fractions import Fraction

from mprk_cli.schemes.mprk import HALF, require
from mprk_cli.schemes.stages import START, Patankar, Rates, Ratio, Scheme, Sum, geometric


def sspmprk22(alpha: Fraction = HALF, beta: Fraction = Fraction(1)) -> Scheme:
    """Second-order SSP MPRK (Huang and Shu 2019).

    Valid: 0 <= alpha <= 1, beta > 0, alpha beta + 1 / (2 beta) <= 1.
    """
    b21 = 1 / (2 * beta)
    b20 = 1 - b21 - alpha * beta
    require(0 <= alpha <= 1 and beta > 0 and b20 >= 0)
    tau = 1 + alpha * beta**2 / (b20 + b21)
    r1 = Rates(START)
    y2 = Patankar(START, {r1: beta}, START)
    denominators = geometric(START, y2, tau / beta)
    base = Sum({START: 1 - alpha, y2: alpha})
    result = Patankar(base, {r1: b20, Rates(y2, beta): b21}, denominators)
    return Scheme(2, result, embedded=Sum({START: 1 - 1 / tau, denominators: 1 / tau}))


def sspmprk43() -> Scheme:
    """Third-order SSP MPRK (Huang, Zhao and Shu 2019)."""
    n1, n2, z, s = 0.2569046025732011, 0.7430953974267989, 0.6288938077828750, 5.721964308755304
    e1, e2, e3, e4 = 0.03777285888379173, 1 / 3, 0.1868649805549811, 2.224876040351123
    a21, a31, a32 = 0.073996874459681783, 2.0662904223744017e-10, 0.29560959605909481
    b10, b20, b21 = 0.47620819268131703, 0.077545442722396801, 0.59197500149679749
    b30, b31, b32 = 0.20044747790361456, 6.8214380786704851e-10, 0.59121918658514827

    y = START
    r1 = Rates(y)
    y2 = Patankar(y, {r1: b10}, y)
    r2 = Rates(y2, b10)
    rho = Sum({y2: n1, Ratio(y2, y2, y): n2})
    y3 = Patankar(Sum({y: 1 - a21, y2: a21}), {r1: b20, r2: b21}, rho)
    r3 = Rates(y3, b20 + a21 * b10 + b21)
    g = Patankar(Sum({y: e1, y2: e2}), {r1: e3, r2: e4}, geometric(y, y2, s), source_scale=e1 + e2)
    base = Sum({y: 1 - a31 - a32, y2: a31, y3: a32})
    return Scheme(3, Patankar(base, {r1: b30, r2: b31, r3: b32}, Sum({g: 1, Ratio(y, y3, rho): z})))
