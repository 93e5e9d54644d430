"""Shows a graph as text, for people who work on the compiler."""

from __future__ import annotations

from collections.abc import Iterable

from s2sad.ir.graph import Block, Const, Value


def show(block: Block) -> str:
    numbers: dict[Value, int] = {}
    lines: list[str] = []

    def name(value: Value) -> str:
        if isinstance(value, Const):
            return repr(value)
        number = numbers.setdefault(value, len(numbers))
        return f"%{value.name}.{number}" if value.name else f"%{number}"

    def declare(values: Iterable[Value]) -> str:
        return ", ".join(f"{name(value)}: {value.type}" for value in values)

    def write(block: Block, indent: str) -> None:
        lines.append(f"{indent}block({declare(block.params)}):")
        for op in block.ops:
            target = f"{declare(op.results)} = " if op.results else ""
            arguments = [*map(name, op.operands), *(f"{key}={value!r}" for key, value in op.attrs.items())]
            lines.append(f"{indent}  {target}{op.primitive.name}({', '.join(arguments)})")
            for region in op.regions:
                write(region, indent + "    ")
        lines.append(f"{indent}  yield {', '.join(map(name, block.results))}".rstrip())

    write(block, "")
    return "\n".join(lines)
