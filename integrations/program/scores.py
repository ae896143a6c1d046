"""The numbers that a program prints after a metric's name."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Sequence

_COLOUR = re.compile(r"\x1b\[[0-9;:]*m|\x1b\(B")
_OTHER_ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]{0,2000}(?:\x07|\x1b\\))")
_BLANK = r"[^\S\r\n]"
_QUOTE = r"""\\?["']"""  # escaped, if a line of JSON holds more JSON
_NUMBER = (
    r"[-+\u2212]?(?:"
    r"(?>(?:[1-9]\d{0,2}(?:,\d{3})+(?!\d)(?:\.\d+)?|\d+(?:[.,]\d+|\.(?=[eE][-+]?\d))?|\.\d+)"
    r"(?:[eE][-+]?\d+|D[-+]\d+)?)(?![.:]\d|-\d\d-)"  # not part of a version, a time or a date
    r"|(?i:nan|inf(?:inity)?)(?!\w))"
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
# From the end of a name to its number: `": `, ` = `, ` │ `, `: tensor(` and their like.
_BETWEEN = (
    rf"(?:{_QUOTE},?|[\])]|\*\*)?"
    rf"(?:{_BLANK}*+(?:=>|->|:?=|[:|│┃\uff1a]|(?:-|is|was|of){_BLANK}){_BLANK}*+|{_BLANK}++)"
    rf"(?:(?:[A-Za-z][\w.]{{0,20}})?\()?\[{{0,2}}(?:{_QUOTE})?"
)
_JOINERS = "-/.@"  # make one name of two words, as in train/loss and eval-rmse
_WORD = rf"[^\W\d][\w{re.escape(_JOINERS)}']{{0,60}}(?<![.'-])"
_NAMED_NUMBER = re.compile(
    rf"(?<![\w{re.escape(_JOINERS)}])((?:{_WORD} ){{0,3}}{_WORD}){_BETWEEN}{_NUMBER}"
)
_LONGEST_LINE = 1 << 18  # a longer one is read in parts, so that memory stays flat
_OVERLAP = 1024  # more than any name with its number


class Metric:
    """Finds one metric's numbers: after its name, or else by a `pattern` of the user's."""

    def __init__(self, name: str, pattern: re.Pattern[str] | None = None, group: int = 1) -> None:
        self.name, self._pattern, self._group = name, pattern, group
        first, *others = map(re.escape, name.split())
        # The name comes before the checks of what precedes it, which makes the search far faster.
        whole = rf"{first}(?<!\w{first})(?<!\w[{re.escape(_JOINERS)}]{first})(?<!--{first})"
        named = f"{_BLANK}+".join([whole, *others])
        self.after_name = re.compile(f"{named}{_BETWEEN}({_NUMBER})")

    @property
    def has_pattern(self) -> bool:
        return self._pattern is not None

    def find(self, text: str) -> list[str]:
        if self._pattern is None:
            return self.after_name.findall(text)
        matches = (each for line in text.split("\n") for each in self._pattern.finditer(line))
        found = ((match[self._group] or "").strip() for match in matches)
        return [each for each in found if _is_number(each)]


def read_metrics(names: Sequence[str], patterns: Sequence[str] = ()) -> list[Metric]:
    """With `patterns`: one for each metric, or one that has a group for each."""
    if not all(name.strip() for name in names) or len(set(names)) < len(names):
        raise ValueError(f"Each objective needs a name of its own; got {list(names)}.")
    if not patterns:
        return [Metric(name) for name in names]
    try:
        compiled = [re.compile(pattern) for pattern in patterns]
    except re.error as error:
        raise ValueError(f"--pattern {error.pattern!r} is no regular expression: {error}") from None
    if len(compiled) == len(names):
        pairs = zip(names, compiled, strict=True)
        return [Metric(n, each, each.groupindex.get(n, min(each.groups, 1))) for n, each in pairs]
    if len(compiled) > 1 or (only := compiled[0]).groups < len(names):
        raise ValueError(
            f"Give a --pattern for each of the {len(names)} metrics, or one with a group each."
        )
    return [Metric(n, only, only.groupindex.get(n, place)) for place, n in enumerate(names, 1)]


class ScoreReader:
    """Takes a program's output as it comes. `latest` has each metric's last number so far."""

    def __init__(self, metrics: Sequence[Metric]) -> None:
        self.latest: dict[str, float] = {}
        self._metrics, self._unfinished, self._last_step = metrics, b"", ""

    def feed(self, chunk: bytes) -> list[str]:
        """The first metric's new steps, as text for `to_number`. No bytes mean the end."""
        data = self._unfinished + chunk
        # A carriage return stays with the line that it redraws.
        end = max(data.rfind(b"\n") + 1, data.rfind(b"\r")) if chunk else len(data)
        if len(data) - end > _LONGEST_LINE:
            end = self._cut(data)
        text, self._unfinished = plain_text(data[:end]).replace("\r\n", "\n"), data[end:]
        found = [metric.find(text.replace("\r", "\n")) for metric in self._metrics]
        for metric, numbers in zip(self._metrics, found, strict=True):
            if numbers:
                self.latest[metric.name] = to_number(numbers[-1])
        if "\r" in text and (found[0] or "\b" in text):
            return self._without_redraws(text)
        self._last_step = found[0][-1] if found[0] else self._last_step
        return found[0]

    def _without_redraws(self, text: str) -> list[str]:
        """A bar shows a number many times, and how often depends on the machine's speed.

        So that trials agree on what a step is, a redraw that repeats the number adds none. Nor
        does text that is rubbed out with backspaces, as Keras does until an epoch is whole.
        """
        steps = []
        for is_redraw, line in re.findall(r"(\r?)([^\r\n]+)", text):
            if line.endswith("\b"):
                self._last_step = ""
            elif found := self._metrics[0].find(line):
                is_record = line.rstrip().endswith("}")  # written over a bar, as by Hugging Face
                is_repeat = is_redraw and not is_record and found[-1] == self._last_step
                steps += [] if is_repeat else found
                self._last_step = found[-1]
        return steps

    def _cut(self, data: bytes) -> int:
        """A place near the end of an endless line that parts no name from its number."""
        end = len(data) - _OVERLAP
        start = end - _OVERLAP
        near = data[start:].decode("latin-1")  # one letter a byte
        spans = [m.span() for each in self._metrics for m in each.after_name.finditer(near)]
        gaps = (gap.end() for gap in re.finditer(r"[\s,;]", near[:_OVERLAP]))
        free = [at for at in gaps if not any(first < at <= last for first, last in spans)]
        return start + free[-1] if free else end


def plain_text(output: bytes) -> str:
    """Without colours and other escapes. A byte that is not text becomes a mark, not a letter."""
    text = output.decode(errors="replace")
    return _OTHER_ESCAPE.sub(" ", _COLOUR.sub("", text)) if "\x1b" in text else text


def to_number(text: str) -> float:
    text = text.replace("\u2212", "-").replace("D", "e")
    return float(text.replace(",", "" if _THOUSANDS.fullmatch(text) else "."))


def names_in(text: str) -> list[str]:
    """The names that stand before a number, the most frequent first."""
    return [name for name, _ in Counter(_NAMED_NUMBER.findall(text)).most_common()]


def _is_number(text: str) -> bool:
    with contextlib.suppress(ValueError):
        return isinstance(to_number(text), float)
    return False
