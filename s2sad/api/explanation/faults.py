"""Finds where a NaN or an infinity entered a gradient."""

from __future__ import annotations

from typing import NamedTuple

from s2sad.api.explanation.recording import Node


class Fault(NamedTuple):
    node: Node
    cause: str
    """A sentence, with `{}` for the node."""


def _is_spoilt(node: Node) -> bool:
    return node.adjoint is not None and bool(node.adjoint.flaw)


def find_fault(nodes: list[Node]) -> Fault | None:
    """The first cause of an entry of the gradient that is not finite. Others are masked, or never used."""
    spoilt = [node for node in nodes if node.step is None and _is_spoilt(node)]
    slots = {node.slot for node in spoilt}
    for node in nodes:
        if slots.isdisjoint(node.spoils):
            continue
        if not _is_spoilt(node):
            return _origin(node, nodes)
        spoilt.append(node)
        slots.add(node.slot)
    return (
        Fault(spoilt[-1], "the adjoint of {} overflows, though each of its terms is finite")
        if spoilt
        else None
    )


def _origin(node: Node, nodes: list[Node]) -> Fault:
    """`node` has a slope that is not finite. The cause may be a value that went wrong earlier."""
    first, slots = node, set[int]()
    for each in reversed(nodes[: nodes.index(node) + 1]):
        if each is node or (each.slot in slots and each.value.flaw):
            first = each
            read = each.operation == "read"
            slots = {o.node.slot for o in each.operands if o.node and (read or (o.value and o.value.flaw))}
            if not slots:
                break
    constants = [one.value.flaw for one in first.operands if not one.node and one.value and one.value.flaw]
    if first.step is None:
        return Fault(first, f"the argument {{}} holds {first.value.flaw}")
    if constants:
        return Fault(first, f"{{}} has an operand that is constant and holds {constants[0]}")
    given = ", ".join(str(one.value) for one in first.operands if one.value)
    if first.value.flaw:
        return Fault(first, f"{{}} gives {first.value.flaw} for {given}")
    return Fault(first, f"{{}} has a finite value but no finite derivative at {given}")
