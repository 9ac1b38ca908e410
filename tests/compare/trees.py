"""Generated SQL as a tree, so that a statement that shows a difference can be made small."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

HOLE = re.compile(r"\{([\w\[\]]+)\}")


@dataclass(frozen=True)
class Tree:
    """Text with subtrees. One tree may stand in for another of the same kind."""

    kind: str
    parts: Sequence["str | Tree"]
    simplest: str | None = None

    def __str__(self) -> str:
        return "".join(map(str, self.parts))

    def descendants(self) -> Iterator["Tree"]:
        """Innermost first."""
        for part in self.parts:
            if isinstance(part, Tree):
                yield from part.descendants()
                yield part

    def simpler(self) -> Iterator["Tree"]:
        """Every tree that differs by one simplification, the boldest first."""
        if self.simplest is not None:
            yield Tree(self.kind, [self.simplest])
        yield from (inner for inner in self.descendants() if inner.kind == self.kind)
        for position, part in enumerate(self.parts):
            if isinstance(part, Tree):
                for other in part.simpler():
                    parts = [*self.parts[:position], other, *self.parts[position + 1 :]]
                    yield Tree(self.kind, parts, self.simplest)


def fill(template: str, hole: Callable[[str], Tree]) -> list[str | Tree]:
    """Replace each `{kind}` of a template with a tree of that kind."""
    pieces = HOLE.split(template)
    return [hole(piece) if position % 2 else piece for position, piece in enumerate(pieces)]


def joined(separator: str, items: Sequence[str | Tree]) -> list[str | Tree]:
    return [part for item in items for part in (separator, item)][1:]


def shrink(tree: Tree, differs: Callable[[Tree], bool]) -> Tree:
    while smaller := next(filter(differs, tree.simpler()), None):
        tree = smaller
    return tree
