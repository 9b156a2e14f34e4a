"""From a Graph to a tape: the nodes that the outputs need, in order, each with its register.

Three operations of a graph reach the solver of equilibria through the scratch, and have numbers as their last operands:
("equilibrate", *given, header, first place), ("curve", solved, header, by, by) and ("read", solved or curved, place).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from kinsym.codegen import tape
from kinsym.codegen.chain import Term
from kinsym.codegen.graph import Graph, Node
from kinsym.codegen.tape import Recording

_CODES = {"*": tape.TIMES, "+": tape.PLUS, "-": tape.MINUS, "/": tape.OVER, "neg": tape.NEGATIVE, "gate": tape.GATE}
_LEAVES = ("argument", "number")
_PLACES = {"equilibrate": 2, "curve": 3, "read": 1}  # so many of the last operands are places, and need no register


def record(
    graph: Graph, outputs: Sequence[tuple[str, Term]], names: Sequence[str], first: Mapping[int, float] | None = None
) -> Recording:
    """Each output comes with what it is. `names` are the arguments'. `first` is put in the scratch before all else."""
    products: dict[str, list[int]] = {"pairs": [], "triples": [], "squares": []}
    columns = []
    values = []
    partials: list[tuple[int, Node]] = []
    entry = 0
    for row, (_, term) in enumerate(outputs):
        if product := _as_product(graph, term):
            shape, factors = product
            products[shape] += [row, entry, *factors]
            columns.append(factors)
        else:
            columns.append(sorted(term.partials))
            values.append((row, term.value))
            partials += enumerate(map(term.partials.__getitem__, columns[-1]), entry)
        entry += len(columns[-1])
    stores = [(place, graph.number(value)) for place, value in (first or {}).items()]
    recorder = _Recorder(graph, {node for _, node in (*values, *partials, *stores)}, stores)
    registers = recorder.registers
    return Recording(
        columns=columns,
        loads=recorder.loads,
        numbers=recorder.numbers,
        operations=recorder.operations,
        functions=list(recorder.functions),
        values=[word for row, node in values for word in (row, registers[node])],
        partials=[word for entry, node in partials for word in (entry, registers[node])],
        pairs=products["pairs"],
        triples=products["triples"],
        squares=products["squares"],
        outputs=[what for what, _ in outputs],
        names=[(position, names[position]) for position in sorted(set(recorder.loads).union(*columns))],
        labels=[(registers[node], label) for node, label in graph.labels.items() if node in registers],
    )


def _as_product(graph: Graph, term: Term) -> tuple[str, list[int]] | None:
    """Its table and its arguments, if that table's loop would do just what the graph does."""
    operation, *operands = graph.nodes[term.value]
    if operation != "*" or len(term.partials) > 3:
        return None
    single, other = operands if graph.nodes[operands[0]][0] == "argument" else operands[::-1]
    inner = list(graph.nodes[other][1:]) if graph.nodes[other][0] == "*" else [other]
    if any(graph.nodes[node][0] != "argument" for node in (single, *inner)):
        return None
    if len(inner) == 1:
        shape, partials = "pairs", {single: other, other: single}
    elif inner[0] == inner[1]:
        shape, partials = (
            "squares",
            {single: other, inner[0]: graph.times(single, graph.times(graph.number(2), inner[0]))},
        )
    else:
        a, b = inner
        shape, partials = "triples", {a: graph.times(b, single), b: graph.times(a, single), single: other}
    expected = {graph.nodes[node][1]: partial for node, partial in partials.items()}
    return (shape, list(expected)) if expected == term.partials and single not in inner else None


class _Recorder:
    def __init__(self, graph: Graph, wanted: set[Node], stores: list[tuple[int, Node]]) -> None:
        self.graph = graph
        needed = self._needed(wanted)
        arguments = [node for node in needed if graph.nodes[node][0] == "argument"]
        numbers = [node for node in needed if graph.nodes[node][0] == "number"]
        self.loads = [graph.nodes[node][1] for node in arguments]
        self.numbers = [graph.nodes[node][1] for node in numbers]
        self.registers = {node: register for register, node in enumerate([*arguments, *numbers])}
        self.operations: list[int] = []
        self.functions: dict[str, int] = {}
        self._next = len(self.registers)
        self._readers: dict[Node, list[Node]] = defaultdict(list)
        for place, node in stores:
            self._emit(tape.STORE, self.registers[node], place)
        for node in needed:
            if graph.nodes[node][0] in ("read", "curve"):
                self._readers[graph.nodes[node][1]].append(node)
        for node in needed:
            if node not in self.registers:
                self._record(node)

    def _needed(self, wanted: set[Node]) -> list[Node]:
        needed = set(wanted)
        pending = list(wanted)
        while pending:
            operation, *operands = self.graph.nodes[pending.pop()]
            if operation in _LEAVES:
                continue
            if operation == "convolution":
                operands.append(self.graph.number(len(operands) - 1))
            for node in operands[: len(operands) - _PLACES.get(operation, 0)]:
                if node not in needed:
                    needed.add(node)
                    pending.append(node)
        return sorted(needed)

    def _emit(self, code: int, a: int = 0, b: int = 0, c: int = 0) -> int:
        self.operations += (code, a, b, c)
        self._next += 1
        return self._next - 1

    def _record(self, node: Node) -> None:
        operation, *operands = self.graph.nodes[node]
        if operation in _PLACES:
            self._record_speciation(node)
            return
        if operation == "convolution":
            t, *rates = operands
            self._store(rates, 0)
            operands = [t, self.graph.number(len(rates))]
        code = _CODES.get(operation)
        if code is None:
            code = self.functions.setdefault(operation, tape.CALL + len(self.functions))
        self.registers[node] = self._emit(code, *map(self.registers.__getitem__, operands))

    def _record_speciation(self, node: Node) -> None:
        """All that is read from one solution follows it at once, before the next overwrites it."""
        operation, *operands = self.graph.nodes[node]
        count = _PLACES[operation]
        places = [int(self.graph.nodes[each][1]) for each in operands[-count:]]
        if operation == "equilibrate":
            self._store(operands[:-count], places.pop())
        code = {"equilibrate": tape.EQUILIBRATE, "curve": tape.CURVE, "read": tape.READ}[operation]
        self.registers[node] = self._emit(code, *places)
        for reader in self._readers[node]:
            self._record_speciation(reader)

    def _store(self, nodes: Sequence[Node], first: int) -> None:
        for place, node in enumerate(nodes, first):
            self._emit(tape.STORE, self.registers[node], place)
