"""Directed graphs, given as what each node leads to."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def reached(first: Iterable[Node], onward: Callable[[Node], Iterable[Node]]) -> set[Node]:
    """These nodes, and all that they lead to."""
    found = set(first)
    pending = list(found)
    while pending:
        new = set(onward(pending.pop())) - found
        found |= new
        pending += new
    return found


def strong_components(onward: Mapping[Node, Iterable[Node]]) -> Iterator[list[Node]]:
    """The sets of nodes that all lead to each other. Each comes after those that it leads to.

    This is Tarjan's search, SIAM J. Comput. 1, 146 (1972), with a list in place of recursion.
    """
    unplaced: list[Node] = []
    lowest: dict[Node, int] = {}  # the earliest place in `unplaced` that a node is known to lead to
    placed = len(onward)  # later than any

    def entered(node: Node) -> tuple[Node, int, Iterator[Node]]:
        lowest[node] = len(unplaced)
        unplaced.append(node)
        return node, lowest[node], iter(onward[node])

    for root in onward:
        path = [] if root in lowest else [entered(root)]
        while path:
            node, place, successors = path[-1]
            for successor in successors:
                if successor not in lowest:
                    path.append(entered(successor))
                    break
                lowest[node] = min(lowest[node], lowest[successor])
            else:
                path.pop()
                if lowest[node] == place:
                    yield unplaced[place:]
                    lowest.update(dict.fromkeys(unplaced[place:], placed))
                    del unplaced[place:]
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])
