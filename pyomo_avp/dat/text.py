"""From the bytes of a file to plain text and tokens, and from a token back to its line."""

import codecs
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from ..core.errors import DatError

MAX_FILE_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
# What word processors and spreadsheets put in place of a minus and a line end, and what they hide.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\u2028\u2029", "\n")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)
_COMMENT = re.compile(r"#[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
MARKS = frozenset((":", ":=", "[", "]", "(", ")", "*"))
_TOKEN = re.compile(r":=|[:\[\]()*]|[^\s,:\[\]()*]+")
_TUPLE = re.compile(r"\[[^\[\]]*\]|\([^()]*\)")
_DECIMAL_COMMA = re.compile(r",\d")


def _decode(data: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as cause:
        if encoding in (None, "utf-8"):
            # Outside comments, a stray character is refused later, with its line.
            return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        raise DatError(
            f"{name}: it looks like {encoding} text, but byte {cause.start} is not valid in it. "
            "The file may be cut short; save it again as UTF-8."
        ) from None


class Source:
    """A file's text without comments. Lines keep their numbers."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        try:
            size = path.stat().st_size
            with path.open("rb") as file:
                data = b"" if size > MAX_FILE_BYTES else file.read(size or MAX_FILE_BYTES)
        except (OSError, ValueError) as cause:
            reason = getattr(cause, "strerror", cause)
            raise DatError(f"{path}: cannot be read: {reason}.") from None
        if size > MAX_FILE_BYTES:
            raise DatError(f"{path}: its {size:,} bytes are past the limit of {MAX_FILE_BYTES:,}.")
        text = _decode(data, self.name).rstrip("\x1a")  # DOS's end mark
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        self.text = text if text.isascii() else text.translate(_LOOKALIKES)
        # A pattern is slow over megabytes of numbers, so it stops at the last possible comment.
        last = max(self.text.rfind("#"), self.text.rfind("/"))
        end = self.text.find("\n", last + 1) + 1 or len(self.text)
        self.text = _COMMENT.sub(self._blank, self.text[:end]) + self.text[end:]

    def _blank(self, comment: re.Match[str]) -> str:
        if comment[0][0] == "/" and not comment[0][2:].endswith("*/"):
            raise self.error(comment.start(), "/*", "the file ends inside this comment. Close it")
        return "\n" * comment[0].count("\n") or " "

    def error(self, offset: int, token: str, cause: str) -> DatError:
        line = self.text.count("\n", 0, offset) + 1
        shown = token if len(token) <= 40 else token[:37] + "..."
        return DatError(f"{self.name}, line {line}, at {shown!r}: {cause}.")

    def statements(self) -> Iterator["Statement"]:
        start = 0
        while start < len(self.text):
            end = self.text.find(";", start)
            statement = Statement(self, start, self.text[start : None if end < 0 else end])
            if end < 0 and statement.tokens:
                begins = self.text.count("\n", 0, statement.offsets[0]) + 1
                raise statement.error(
                    len(statement.tokens) - 1,
                    f"the file ends inside the statement of line {begins}. If nothing is missing, "
                    "end it with ';'",
                )
            if statement.tokens:
                yield statement
            start = len(self.text) if end < 0 else end + 1


class Statement:
    """The text up to a semicolon, as tokens."""

    def __init__(self, source: Source, start: int, text: str) -> None:
        self.source, self.start, self.text = source, start, text
        if "," in text:
            self._refuse_decimal_comma()
        self.tokens: list[str] = []
        self.marks: list[int] = []  # the numbers of the tokens that are punctuation
        self.line_ends: list[int] = []  # the count of tokens at the end of each line that has any
        for line in text.replace(",", " ").split("\n"):
            marked = any(map(line.__contains__, ":[]()*"))
            if words := _TOKEN.findall(line) if marked else line.split():
                if marked:
                    self.marks += [i for i, w in enumerate(words, len(self.tokens)) if w in MARKS]
                self.tokens += words
                self.line_ends.append(len(self.tokens))

    @cached_property
    def offsets(self) -> list[int]:
        """Of each token. Slow, and needed only for an error."""
        return [self.start + token.start() for token in _TOKEN.finditer(self.text)]

    def error(self, index: int, cause: str) -> DatError:
        index = min(index, len(self.tokens) - 1)
        return self.source.error(self.offsets[index], self.tokens[index], cause)

    def _refuse_decimal_comma(self) -> None:
        text = _TUPLE.sub(lambda found: " " * len(found[0]), self.text)
        if found := _DECIMAL_COMMA.search(text):
            left = (text[: found.start() + 1].split() or [","])[-1]
            raise self.source.error(
                self.start + found.start(),
                left + text[found.start() + 1 :].split(None, 1)[0],
                "this looks like a decimal comma. Write a decimal point, and no thousands "
                "separator; a comma between values needs a space after it",
            )
