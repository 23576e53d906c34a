"""Print each group of benchmarks as a Markdown table. Names on the command line choose groups."""

import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

GROUPS = {
    "published": "published",
    "first_result": "published",
    "loading": "loading",
    "members": "adaptive",
    "doses": "doses",
    "tables": "doses",
    "age_classes": "groups",
    "by_hand": "by_hand",
    "trajectory": "fixed_steps",
    "ensemble": "fixed_steps",
    "large": "fixed_steps",
    "scaling": "fixed_steps",
    "adaptive": "adaptive",
    "space": "space",
    "cells": "space",
    "grid_error": "space",
    "advection": "space",
    "stepper": "host",
    "chemistry": "chemistry",
    "mechanisms": "chemistry",
    "functions": "functions",
    "new_parameters": "fits",
    "gradients": "fits",
    "starts": "fits",
    "start_up": "command_line",
    "scan": "command_line",
    "memory": "command_line",
}


def main(chosen):
    if unknown := set(chosen) - GROUPS.keys():
        return f"unknown group {unknown.pop()}; choose from {', '.join(GROUPS)}"
    missed = 0
    for name in chosen or GROUPS:
        group = getattr(import_module(f"benchmarks.{GROUPS[name]}"), name)
        print(f"\n## {name}\n\n{' '.join(group.__doc__.split())}\n")
        print("| case | mprk | peer | ratio | threads | target |\n" + "| --- " * 6 + "|")
        with threadpool_limits(1):  # BLAS has more only where a case says so.
            for row in group():
                print(row, flush=True)
                missed += not row.met
    return f"\n{missed} target(s) missed" if missed else 0


sys.exit(main(sys.argv[1:]))
