"""Fill the disk cache for every kind of run: ``python -m mprk_cli.engine.warm_up``.

With a number, it compiles just that one of the ``SHARES``.
"""

import gc
import os
import sys
from typing import Any

from mprk_cli import LinearSystem, Stepper, solve
from mprk_cli.engine.codegen.jit import compile_entries
from mprk_cli.engine.codegen.lanes import WIDTH
from mprk_cli.engine.kernels import (
    adaptive,
    fill,
    fixed,
    large,
    nonstiff,
    pins,
    resuming,
    stages,
    sway,
)
from mprk_cli.engine.kernels.elementary import LIBRARY

# What single runs of usual models need, in two parts that take about equally long.
SHARES: tuple[list[Any], ...] = (
    [adaptive.take_steps],
    [
        *(stages.STAGE_FUNCTIONS[False], fixed.advance_fixed, adaptive.advance_adaptive),
        *(resuming.resume, pins.find_pins, pins.pinned_step, sway.find_sway, fill.find_entries),
        *(function for (_, width), function in LIBRARY.items() if width < WIDTH),
    ],
)


def warm_up() -> None:
    compile_entries(*SHARES[0], *SHARES[1], *LIBRARY.values(), *vars(fill).values())
    compile_entries(*vars(large).values(), *vars(nonstiff).values())
    system, members = LinearSystem([[-1]]), [[1]] * WIDTH
    solve(system, (0, 1), members, dt=1)
    solve(system, (0, 1), members)
    Stepper(system, cells=1)


if __name__ == "__main__":
    gc.disable()  # Compiling makes millions of objects; searching them takes a fifth of its time.
    if sys.argv[1:]:
        compile_entries(*SHARES[int(sys.argv[1])])
        os._exit(0)  # Freeing them takes another second.
    else:
        warm_up()
