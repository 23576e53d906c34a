"""Exported C, compiled strictly and held against the engine."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from mprk_cli import Stepper, load
from tests.support import CONFIGS, SCHEMES, close, config_of

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O1", "-fPIC"]
PATANKAR = [scheme for scheme in SCHEMES if not scheme.startswith(("geco", "bbks"))]
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture
def exported(mprk):
    def exported(config, scheme="mprk22"):
        mprk("export", config, "--scheme", scheme, "--output", "code")
        (source,) = Path("code").resolve().glob("*.c")
        library = source.with_suffix(".so")
        subprocess.run(["cc", *STRICT, "-shared", source, "-o", library, "-lm"], check=True)
        function = getattr(ctypes.CDLL(library), f"{source.stem}_step")
        function.argtypes = [ctypes.c_long, *[ctypes.c_double] * 2, *[ctypes.c_void_p] * 2]
        function.restype = ctypes.c_long
        return lambda y, t, dt, p=None: function(
            len(y), t, dt, y.ctypes.data, None if p is None else p.ctypes.data
        )

    return exported


def require_the_engines(step, config, scheme, steps=(1e-3, 0.7, 1e8)):
    system, rng = load(config).system, np.random.default_rng(0)
    host = Stepper(system, scheme, cells=30)
    for dt in steps:
        y = rng.random((30, system.size)) * (rng.random((30, system.size)) < 0.7)
        y[0] = 0
        for k in range(3):
            expected = y.copy()
            host.advance(expected, k * dt, dt)
            assert step(y, k * dt, dt) == 0
            close(y, expected, 1e-12)


@pytest.mark.parametrize("scheme", PATANKAR)
@pytest.mark.parametrize("name", ["real", "npzd"])
def test_every_scheme_from_zeros_and_at_huge_steps(exported, name, scheme):
    require_the_engines(exported(config_of(name), scheme), config_of(name), scheme)


@pytest.mark.parametrize("name", ["pollu", "sir", "uranium_series", "mapk", "brusselator"])
def test_bundled_models(exported, name):
    require_the_engines(exported(config_of(name), "mprk43i"), config_of(name), "mprk43i")


@pytest.mark.parametrize("scheme", ["mprk22(1)", "mprk22(5)"])
@pytest.mark.parametrize("name", ["forced", "river", "stratosphere"])
def test_forcing_and_switches(exported, name, scheme):
    require_the_engines(exported(config_of(name), scheme), config_of(name), scheme, (0.3, 6, 50))


def test_every_operation(exported, network):
    laws = [
        "A^2 + A^3 + A^2.5 + 2^-B + sqrt(A) - -B",
        "A * (min(A, B) + max(A, 0.5) + mod(B, 0.3) + abs(A - B) + floor(3 * B) + ceil(A))",
        "A * ((A < B) / (B <= 2e9) + (A == 0 or B != 1 and not A > 0.2))",
        "A * (1 if A * B else 2 if B > 0.5 else 3) / (1 + B) / (2 - -A)",
        "A * (exp(-B) + log(1 + A) + tanh(B) + sin(t)^2 + atan(B) + log10(2 + B))",
        "A * B / (A + B)",
    ]
    network(*(f"A -> B @ {law}" for law in laws), "B -> A; 3", y0=[1, 1])
    require_the_engines(exported("config.yaml"), "config.yaml", "mprk22", (0.01, 1))


def test_parameters_by_cell_and_bad_cells(exported, network):
    extra = "parameters: {light: 1, k: 2 * light, n: 2, root: 1}"
    network("A -> n B; k", "B -> @ B * sqrt(root)", y0=[1, 0], extra=extra)
    step, y = exported("config.yaml", "mpe"), np.tile([1.0, 0], (8, 1))
    p = np.tile([1.0, 2, 2, 1], (8, 1))
    p[1, 0], p[2, 1], p[3, 0], p[4, 2], p[5, 3], y[6, 1], y[7, 0] = 2, 7, -1, 3, -1, -1, np.inf
    before = y.copy()
    assert step(y, 0, 1, p) == 5
    close(y[:3, 0], [1 / 3, 1 / 5, 1 / 8], 1e-15)
    assert (y[3:] == before[3:]).all()
    assert step(y, 0, -1) == step(y, np.nan, 1) == 8


def test_a_step_beyond_the_forcing_fails(exported, network):
    network("A -> @ T * A", y0=[1], extra="forcing: {T: {times: [0, 5], values: [1, 2]}}")
    step, y = exported("config.yaml"), np.ones((2, 1))
    assert [step(y, 4, 1), step(y, 4.5, 1), step(y, -1, 1)] == [0, 2, 2]


HOSTILE = """
name: '9 */ #include <x> ??/'
species: ['*/ int x; /*', 'double', 'Double', '\\\\', '\u03b2', 'step', 'a&']
A: [[-1,0,0,0,0,0,1],[1,-1,0,0,0,0,0],[0,1,-1,0,0,0,0],[0,0,1,-1,0,0,0],[0,0,0,1,-1,0,0],
    [0,0,0,0,1,-1,0],[0,0,0,0,0,1,-1]]
y0: [1, 0, 0, 0, 0, 0, 0]
dt: 1
t_end: 1
"""


def test_names_never_become_code(exported, write):
    require_the_engines(exported(write(HOSTILE)), "config.yaml", "mprk22")
    if shutil.which("gfortran"):
        (module,) = Path("code").glob("*.f90")
        subprocess.run(["gfortran", "-Wall", "-Werror", "-c", module], check=True)


@pytest.mark.skipif(not shutil.which("gfortran"), reason="there is no gfortran")
def test_from_fortran(mprk, write):
    mprk("export", config_of("sir"), "--output", "code")
    host = """
        program host
            use sir
            implicit none
            real(c_double) :: y(sir_species, 2), p(sir_parameters, 2)
            y = 0.25d0
            y(sir_y_I, 2) = 0.5d0
            if (sir_step(2_c_long, 0d0, 0.5d0, y) /= 0) stop 1
            call sir_defaults(2_c_long, p)
            p(sir_p_beta, 2) = 7d0
            if (sir_step(2_c_long, 0.5d0, 0.5d0, y, p) /= 0) stop 1
            print '(es26.17)', y
        end program
    """
    subprocess.run(["cc", *STRICT, "-c", "code/sir.c", "-o", "step.o"], check=True)
    sources = ["code/sir.f90", write(host, "host.f90"), "step.o"]
    subprocess.run(
        ["gfortran", "-std=f2018", "-Wall", "-Werror", *sources, "-o", "host"], check=True
    )
    printed = subprocess.run(["./host"], check=True, capture_output=True, text=True).stdout
    sir, y = load(config_of("sir")), np.array([[0.25, 0.25, 0.25], [0.25, 0.5, 0.25]])
    stepper = Stepper(sir.system, sir.schemes[0], cells=2)
    stepper.advance(y, 0, 0.5)
    stepper.advance(y, 0.5, 0.5, {"beta": [sir.config["parameters"]["beta"], 7]})
    close(np.array(printed.split(), dtype=float), y.ravel(), 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dosing.yaml", "--scheme", "mpe"], "events cannot be exported"),
        (["robertson.yaml"], "rodas cannot be exported"),
        (["npzd.yaml", "--scheme", "geco1"], "geco1 cannot be exported"),
        (["npzd.yaml", "--scheme", "rodas", "--set", "signed=[N]"], "`signed` variables"),
        (["real.yaml"], "Choose with --scheme"),
        (["heat_2d.yaml"], "operations in an exported step"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(mprk, arguments, message):
    said = mprk("export", CONFIGS / arguments[0], *arguments[1:], status=2).stderr
    assert message in " ".join(said.split())
    assert not Path("outputs").exists()
