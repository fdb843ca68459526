"""Lines in blocks, so that a long file is never held as a list of them."""

from collections.abc import Iterator

from calibrant.files.records import LONGEST_LINE, UnreadableOutput

_BLOCK = 2**16  # characters


def line_blocks(text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each block's first line number, and its lines."""
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        lines = text[start:end].removesuffix("\n").split("\n")
        if len(lines[-1]) > LONGEST_LINE:
            raise UnreadableOutput(
                f"{source}, line {number + len(lines) - 1}, has over {LONGEST_LINE:,} characters, "
                "which is the limit. Check that this is the right file."
            )
        yield number, lines
        start, number = end, number + len(lines)


def numbered_lines(text: str, source: str) -> Iterator[tuple[int, str]]:
    for first, lines in line_blocks(text, source):
        yield from enumerate(lines, first)
