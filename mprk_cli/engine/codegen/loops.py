"""Functions f(t, y, parameters, out) that call routines for each of many sites, as LLVM assembly.

Such a routine takes t, the parameters, the site's own values among those, its part of ``out``, and
the state of each of the site's cells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mprk_cli.common.arrays import Integers


class Loop(NamedTuple):
    """``cells`` has a row of offsets into y for each site. The others are a start and a stride."""

    routine: int
    cells: Integers
    own: tuple[int, int]
    out: tuple[int, int]


class Drivers(NamedTuple):
    """``lines`` define so many functions ``driver{k}``, which call routines. They need these tables
    and other addresses, by their symbols."""

    lines: list[str]
    size: int
    tables: dict[str, Integers]
    symbols: dict[str, int]


def looping(functions: Sequence[Sequence[Loop]]) -> Drivers:
    lines: list[str] = []
    tables: dict[str, Integers] = {}
    for k, loops in enumerate(functions):
        body = ["br label %start0"]
        for n, loop in enumerate(loops):
            tables[table := f"mprk_cells_{k}_{n}"] = np.ascontiguousarray(loop.cells, np.int64)
            lines.append(f"@{table} = external global i64")
            (count, width), cells = loop.cells.shape, range(loop.cells.shape[1])
            states = "".join(_STATE.format(n=n, c=c, table=table, width=width) for c in cells)
            passed = "".join(f", ptr %state{n}_{c}" for c in cells)
            body.append(
                _LOOP.format(n=n, after=n + 1, count=count, loop=loop, states=states, passed=passed)
            )
        head = f"define i64 @driver{k}(double %t, ptr %y, ptr %p, ptr %out) nounwind {{"
        lines += [head, *body, f"start{len(loops)}:\nret i64 1\n}}"]
    return Drivers(lines, len(functions), tables, {})


_STATE = """
  %entry{n}_{c} = getelementptr [{width} x i64], ptr @{table}, i64 %site{n}, i64 {c}
  %offset{n}_{c} = load i64, ptr %entry{n}_{c}
  %state{n}_{c} = getelementptr double, ptr %y, i64 %offset{n}_{c}"""
_LOOP = """\
start{n}:
  %own{n} = getelementptr double, ptr %p, i64 {loop.own[0]}
  %out{n} = getelementptr double, ptr %out, i64 {loop.out[0]}
  br label %loop{n}
loop{n}:
  %site{n} = phi i64 [0, %start{n}], [%next{n}, %loop{n}]{states}
  %values{n} = getelementptr [{loop.own[1]} x double], ptr %own{n}, i64 %site{n}
  %results{n} = getelementptr [{loop.out[1]} x double], ptr %out{n}, i64 %site{n}
  call i64 @routine{loop.routine}(double %t, ptr %p, ptr %values{n}, ptr %results{n}{passed})
  %next{n} = add i64 %site{n}, 1
  %more{n} = icmp ult i64 %next{n}, {count}
  br i1 %more{n}, label %loop{n}, label %start{after}"""
