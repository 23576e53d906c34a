"""Routines as a module of LLVM assembly.

LLVM's time grows faster than the length of a function, so a long routine is cut into parts. A value
that a later part needs goes through the stack.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mprk_cli.engine.codegen.operations import Operations
from mprk_cli.engine.codegen.routine import Place, Routine
from mprk_cli.expressions.tree import ZERO, Expr, walk

_PART = 600  # steps


class _Step(NamedTuple):
    """Compute the node, or store it, or leave if it holds."""

    node: Expr
    action: Place | str = "compute"


def module_of(routines: Sequence[Routine], width: int) -> Operations:
    """Routine k is the function ``routine{k}``."""
    code = Operations(width)
    for k, routine in enumerate(routines):
        _Function(code, f"routine{k}", routine).write()
    return code


def _in_order(routine: Routine) -> Iterator[_Step]:
    """Each value just before its first use, and each load before a store to its place."""
    done = dict.fromkeys(node for node in routine.places if node.args)
    leaves = {place: leaf for leaf, place in routine.places.items()}
    actions: list[tuple[Place | str, Expr]] = [("leave", routine.exit)] * (routine.exit is not ZERO)
    actions += routine.stores
    overwritten = [leaves[place] for place, _ in routine.stores if place in leaves]
    used = set(walk(root for _, root in actions)) if overwritten else set()
    for action, root in actions:
        before = leaves.get(action) if isinstance(action, Place) else None
        yield from map(_Step, walk([root, before] if before in used and before else [root], done))
        yield _Step(root, action)


class _Function:
    def __init__(self, code: Operations, name: str, routine: Routine) -> None:
        self.code, self.name, self.routine = code, name, routine
        self.arguments = ", ".join(
            f"{'double' if by_value and code.width == 1 else 'ptr'} %a{k}"
            for k, by_value in enumerate(routine.by_value)
        )
        steps = list(_in_order(routine))
        self.parts = [steps[k : k + _PART] for k in range(0, len(steps), _PART)]
        self.kept = self._kept_between_parts()
        self.known: dict[Expr, str] = {}
        self.arrays: dict[tuple[int, ...], str] = {}

    def _kept_between_parts(self) -> dict[Expr, int]:
        kept: dict[Expr, int] = {}
        changed, places = {place for place, _ in self.routine.stores}, self.routine.places
        for part in self.parts[1:]:
            own = {node for node, action in part if action == "compute"}
            for node, action in part:
                for used in node.args if action == "compute" else (node,):
                    if used not in own and (
                        places[used] in changed if used in places else used.args
                    ):
                        kept.setdefault(used, len(kept))
        return kept

    def write(self) -> None:
        code, lines = self.code, self.code.lines
        if len(self.parts) < 2:
            self._write_part(f"i64 @{self.name}({self.arguments})", *self.parts or [[]])
            return
        names = [
            f"i64 @{self.name}.{k}({self.arguments}, ptr %kept)" for k in range(len(self.parts))
        ]
        for name, part in zip(names, self.parts, strict=True):
            self._write_part(f"internal {name}", part)
        lines.append(f"define i64 @{self.name}({self.arguments}) nounwind {{")
        lines.append(f"%kept = alloca {code.type}, i64 {len(self.kept) + 1}")
        for name, part in zip(names, self.parts, strict=True):
            finished = code.emit(f"call {name}")
            if any(action == "leave" for _, action in part):
                self._leave_if(code.emit(f"icmp eq i64 {finished}, 0"))
        lines.append("ret i64 1\n}")

    def _write_part(self, declaration: str, steps: list[_Step]) -> None:
        code, self.known, self.arrays = self.code, {}, {}
        code.lines.append(f"define {declaration} nounwind {{")
        if code.width > 1:
            code.lines.append(f"%passed = alloca {code.type}, i64 2")
        for node, action in steps:
            if isinstance(action, Place):
                code.store(self._value(node), self._array(action.path), action.element or 0)
            elif action == "leave":
                self._leave_if(self._in_any_lane(code.truth(self._value(node))))
            else:
                if node.args:
                    self.known[node] = code.apply(node, [self._value(arg) for arg in node.args])
                else:
                    self.known[node] = self._leaf(node)
                if node in self.kept:
                    code.store(self.known[node], "%kept", self.kept[node])
        code.lines.append("ret i64 1\n}")

    def _value(self, node: Expr) -> str:
        if node not in self.known:
            stored = node in self.kept
            self.known[node] = (
                self.code.load("%kept", self.kept[node]) if stored else self._leaf(node)
            )
        return self.known[node]

    def _leaf(self, node: Expr) -> str:
        if node.op == "number":
            return self.code.constant(node.value)
        path, index = self.routine.places[node]
        if index is None and self.code.width == 1:
            return f"%a{path[0]}"
        return self.code.load(self._array(path), index or 0)

    def _array(self, path: tuple[int, ...]) -> str:
        if len(path) == 1:
            return f"%a{path[0]}"
        if path not in self.arrays:
            slot = self.code.emit(
                f"getelementptr i64, ptr {self._array(path[:-1])}, i64 {path[-1]}"
            )
            self.arrays[path] = self.code.emit(f"load ptr, ptr {slot}")
        return self.arrays[path]

    def _in_any_lane(self, truth: str) -> str:
        code = self.code
        if code.width == 1:
            return truth
        bits = code.emit(f"bitcast {code.truth_type} {truth} to i{code.width}")
        return code.emit(f"icmp ne i{code.width} {bits}, 0")

    def _leave_if(self, truth: str) -> None:
        k = len(self.code.lines)
        self.code.lines.append(f"br i1 {truth}, label %leave{k}, label %stay{k}")
        self.code.lines.append(f"leave{k}:\nret i64 0\nstay{k}:")
