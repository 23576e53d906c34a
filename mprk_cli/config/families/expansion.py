"""A config with each line that has an index written out for every member."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod

from mprk_cli.config.calendar import read_calendar
from mprk_cli.config.families.groups import read_groups
from mprk_cli.config.families.values import Values, values_by_member
from mprk_cli.config.models.equations import ARROW
from mprk_cli.config.models.functions import read_functions
from mprk_cli.config.models.source import Source, names_a_file
from mprk_cli.config.syntax.groups import Context, Index, Scope
from mprk_cli.config.syntax.nodes import Node, match_key
from mprk_cli.errors import InputError, suggest
from mprk_cli.expressions.parser import member_name, split_member

_MEMBER = re.compile(r"[^\W\d]\w*\[[^][]*\]")
_BARE_WORD = re.compile(r"(?<![\w\[])[^\W\d]\w*(?![\w\[]|[^][]*\])")
# Each member of these needs a value.
_DECLARING = ("parameters", "definitions", "odes", "forcing")
_LISTS_OF_NAMES = ("species", "show", "signed", "outputs", "outflow", "budgets", "sensitivities")
# In these, a mapping is one member's value, unless its keys are labels.
_OF_BLOCKS = ("forcing", "vary")
_BOUNDS = "bounds"  # of a fit. Here a list of numbers is one member's value.
_BY_AXIS = ("diffusion", "velocity")
_AS_THEY_ARE = ("groups", "functions", "mechanism")
_OF_A_WHOLE_EVENT = ("at", "every", "until", "when", "over")


def expand(source: Source) -> None:
    """Give every text its scope. ``source.written`` keeps the keys as they were."""
    if not source.keys.keys() & {"calendar", "groups", "functions", "mechanism"}:
        return
    source.calendar = read_calendar(source.keys["calendar"]) if "calendar" in source.keys else None
    source.context = context = Context(source.calendar)
    scope = Scope(context, {})
    for node in source.keys.values():
        _give_scope(node, scope)
    read_functions(source)
    if source.mapping("groups"):
        read_groups(source, context)
        _Expansion(source, scope).write_out()


def _give_scope(node: Node, scope: Scope) -> None:
    node.scope = scope
    if not isinstance(node.value, str):
        for child in node.value.values() if isinstance(node.value, dict) else node.value:
            _give_scope(child, scope)


class _Expansion:
    def __init__(self, source: Source, scope: Scope) -> None:
        self.source, self.scope, self.context = source, scope, scope.context

    def write_out(self) -> None:
        """What declares members comes first."""
        keys, context = self.source.keys, self.context
        first = [*_DECLARING, "species", "reactions"]
        for key in [
            k for k in dict.fromkeys([*first, *keys]) if k in keys and k not in _AS_THEY_ARE
        ]:
            node = self.source.written[key] = keys[key]
            if key == "reactions" and node.value:
                keys[key] = replace(node, value=self._reactions(node.items()))
            elif key == "events" and node.value:
                keys[key] = replace(node, value=list(self._events(node.items())))
            else:
                keys[key] = self._node(node, self.scope, key)
            if key in (*_DECLARING, "species", "outputs") and not isinstance(keys[key].value, str):
                names = [str(n.value) if isinstance(n, Node) else n for n in keys[key].value]
                context.members.update(name for name in names if name.endswith("]"))
                if key in ("odes", "species"):
                    context.families_of_species.update(name.partition("[")[0] for name in names)

    def _node(self, node: Node, scope: Scope, key: str) -> Node:
        if isinstance(node.value, dict):
            return replace(node, value=self._entries(node.value, scope, key))
        if key in _LISTS_OF_NAMES and node.value:
            return replace(
                node, value=[n for item in node.items() for n in self._names(item, scope)]
            )
        if isinstance(node.value, list):
            return replace(node, value=[self._node(item, scope, "") for item in node.value])
        # A file's node stays the same, since it is to hold the whole path.
        return node if names_a_file(node) or node.scope is None else replace(node, scope=scope)

    def _names(self, node: Node, scope: Scope) -> list[Node]:
        """A family's name alone stands for all its members."""
        text = str(node.value).strip()
        if parts := split_member(text):
            with node.blame():
                found = [s.member(*parts) for s in scope.each(scope.free_in(parts[1]))]
            names = [name for name, is_beyond in found if not is_beyond]
        else:
            names = self.context.in_order(
                [n for n in self.context.members if n.startswith(f"{text}[")]
            )
        return [replace(node, value=name) for name in names] or [node]

    def _entries(self, entries: dict[str, Node], scope: Scope, within: str) -> dict[str, Node]:
        """Where two lines give a member a value, that with fewer members holds."""
        found: dict[str, tuple[float, str, Node]] = {}
        lacking: dict[str, Node] = {}
        for key, node in entries.items():
            with node.blame():
                members = self._members(key, node, scope, within)
            for name, value in members:
                rank = len(members) if node.line else len(members) - 0.5  # --set wins a tie.
                if value is None:
                    lacking[name] = node
                elif name in found and found[name][0] == rank:
                    raise node.error(
                        f"both {found[name][1]} and {key} give {name} a value. Remove one."
                    )
                elif name not in found or rank < found[name][0]:
                    found[name] = rank, key, value
        for name in (name for name in lacking if name not in found and within in _DECLARING):
            raise lacking[name].error(f"{name} has no value. Give one for each member.")
        return {name: value for name, (_, _, value) in found.items()}

    def _members(
        self, key: str, node: Node, scope: Scope, within: str
    ) -> list[tuple[str, Node | None]]:
        if not (parts := split_member(key)):
            is_a_key = within in ("", "ensemble")  # and not the name of something in the model
            inner = match_key(key, ("outflow", "vary")) if is_a_key else None
            if within == "fit" and match_key(key, ("parameters",)):
                inner = _BOUNDS
            if within == "space":
                inner = match_key(key, _BY_AXIS)
            return [(key, self._node(node, scope, inner or ""))]
        family, texts = parts
        if not (free := scope.free_in(texts)):
            self._require_labels(texts)
            return [(scope.member(*parts)[0], self._node(node, scope, ""))]
        groups = self.context.groups
        if len(free) < sum(text in free for text in texts):
            return self._square(key, node, scope)
        labels = groups[free[0]].positions.keys()
        is_block = isinstance(node.value, str) or labels.isdisjoint(map(str, node.value))
        values: Values = {(): node}
        is_list = isinstance(node.value, list)
        is_flat = is_list and all(isinstance(n.value, str) for n in node.items())
        is_one_value = is_flat and (
            within == _BOUNDS
            or (within in _BY_AXIS and self._is_by_axis(node, within, len(labels)))
        )
        if not (is_one_value or (within in _OF_BLOCKS and is_block and not is_list)):
            values = values_by_member(self.source, key, node, [groups[name] for name in free])
        found: list[tuple[str, Node | None]] = []
        for own in scope.each(free):
            name, is_beyond = own.member(family, texts)
            value = _value_at(values, tuple(own.indices[index].position for index in free))
            if not is_beyond:
                found.append((name, value and self._node(value, own, "")))
        return found

    def _is_by_axis(self, node: Node, key: str, members: int) -> bool:
        """Whether a family's list has an entry for each axis, and not for each member."""
        space = self.source.written["space"]
        shape = _key_like("cells", space) or _key_like("edges", space)
        axes = 2 if shape and len(space.mapping("space")[shape].items()) == 2 else 1
        if key == "diffusion" and len(node.value) == axes == members == 2:
            self.source.notices.append(
                f"{node.place}: this list is read as a diffusion for each member. For each axis, "
                "give it once for each member, as in [[1, 2], [1, 2]]. To be rid of this warning, "
                "name the members in a mapping."
            )
            return False
        return len(node.value) == axes

    def _square(self, key: str, node: Node, scope: Scope) -> list[tuple[str, Node | None]]:
        """C[age, age] has a value for each pair, so a formula cannot tell its indices apart."""
        family, texts = split_member(key) or (key, ())
        axes = [k for k, text in enumerate(texts) if scope.free_in([text])]
        if any(texts[k] not in self.context.groups for k in axes):
            raise node.error(f"in {key}, give each index a group of its own.")
        groups = [self.context.groups[texts[k]] for k in axes]
        values = values_by_member(self.source, key, node, groups)
        repeated = {group.name for group in groups if groups.count(group) > 1}
        for formula in () if names_a_file(node) else values.values():
            for name in repeated.intersection(scope.free_in([str(formula.value)])):
                raise formula.error(
                    f"{key} has {name} twice, so a formula cannot use it. Add a second group, as "
                    f"in `other: {name}`, and write {family}[{name}, other]."
                )
        found: list[tuple[str, Node | None]] = []
        labels = [
            scope.member("", [text])[0][1:-1] if k not in axes else ""
            for k, text in enumerate(texts)
        ]
        self.context.count(prod(len(group.labels) for group in groups))
        for place in product(*(range(len(group.labels)) for group in groups)):
            for k, group, position in zip(axes, groups, place, strict=True):
                labels[k] = group.labels[position]
            if (value := _value_at(values, place)) and value.scope:
                indices = {
                    g.name: Index(g, position) for g, position in zip(groups, place, strict=True)
                }
                value = self._node(value, Scope(self.context, {**scope.indices, **indices}), "")
            found.append((member_name(family, labels), value))
        return found

    def _require_labels(self, texts: Sequence[str]) -> None:
        """A slip in a label must not make a new member."""
        labels, known = self.context.labels, {*self.context.groups, *self.context.constants}
        for text in texts:
            if text.isidentifier() and text not in labels and text not in known:
                hint = suggest(text, [*self.context.groups, *sorted(labels)])
                raise InputError(f"'{text}' is no group, and no member of one. {hint}")

    def _reactions(self, items: list[Node]) -> list[Node]:
        """One that has a species beyond the end of its group is left out."""
        written_out = [list(self._reaction(k, item)) for k, item in enumerate(items, 1)]
        for name, is_beyond in (m for some in written_out for _, members in some for m in members):
            if not is_beyond and name not in self.context.members:
                self.context.members.add(name)
                self.context.families_of_species.add(name.partition("[")[0])
        found = []
        for item, some in zip(items, written_out, strict=True):
            kept = [
                node for node, members in some if all(n in self.context.members for n, _ in members)
            ]
            if not kept:
                self.source.notices.append(
                    f"{item.place}: this reaction is left out for every member."
                )
            self.source.counts.append(len(kept))
            found += kept
        return found

    def _reaction(self, count: int, item: Node) -> Iterator[tuple[Node, list[tuple[str, bool]]]]:
        """For each member, with the members in its equation and whether they lie beyond an end."""
        if not isinstance(item.value, dict) or not (key := _key_like("equation", item)):
            yield item, []
            return
        node, named = item.value[key], _key_like("name", item)
        text = node.text("equation")
        written = {m: parts for m in _MEMBER.findall(text) if (parts := split_member(m))}
        indices = [index for _, texts in written.values() for index in texts]
        with node.blame():
            self._require_labels(indices)
            for scope in self.scope.each(self.scope.free_in([*indices, *_BARE_WORD.findall(text)])):
                members = {m: scope.member(*parts) for m, parts in written.items()}
                equation = _with_members(text, scope, members)
                sides = [side.strip() for side in ARROW.split(equation)[::2]]
                if scope.indices and len(sides) == 2 and sides[0] == sides[1]:
                    continue  # Such as the way from a patch to itself.
                entries = {k: self._node(v, scope, "") for k, v in item.value.items()}
                entries[key] = replace(node, value=equation)
                entries.setdefault(named or "name", replace(node, value=str(count)))
                yield replace(item, value=entries), list(members.values())

    def _events(self, items: list[Node]) -> Iterator[Node]:
        """One whose time depends on an index is an event for each member."""
        for count, item in enumerate(items, 1):
            entries, named = item.mapping("an event"), _key_like("name", item)
            timing = [v for k, v in entries.items() if match_key(k, _OF_A_WHOLE_EVENT)]
            texts = [str(part.value) for node in timing for part in node.items()]
            summed = {name for text in texts for name in re.findall(r"\bin\s+(\w+)", text)}
            free = [name for name in self.scope.free_in(texts) if name not in summed]
            title = entries[named].text("name") if named else f"event {count}"
            for scope in self.scope.each(free):
                name = scope.member(title, free)[0] if free else title
                own = {k: self._node(v, scope, "") for k, v in entries.items()}
                yield replace(
                    item, value=own | {named or "name": Node(name, item.source, item.line)}
                )


def _key_like(wanted: str, node: Node) -> str | None:
    return next((key for key in node.mapping(wanted) if match_key(key, [wanted])), None)


def _value_at(values: Values, place: tuple[int, ...]) -> Node | None:
    return values.get(place) or next(
        (values[place[:k]] for k in range(len(place)) if place[:k] in values), None
    )


def _with_members(equation: str, scope: Scope, members: dict[str, tuple[str, bool]]) -> str:
    """An index that stands alone is a coefficient, as in P[n] -> n M."""

    def as_number(found: re.Match[str]) -> str:
        index = scope.indices.get(found[0])
        if index and not index.group.numbers:
            raise InputError(
                f"'{found[0]}' is a group, so it cannot be a species or a coefficient."
            )
        return index.group.labels[index.position] if index else found[0]

    return _MEMBER.sub(lambda found: members[found[0]][0], _BARE_WORD.sub(as_number, equation))
