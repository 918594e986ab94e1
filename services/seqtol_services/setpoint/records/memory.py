"""What this process last saw of each plan, so that a call can usually skip its read.

It may be stale. A call that rests on it has its commit check every record that it used, and reads afresh if
one has changed.
"""

from dataclasses import dataclass, field

_MOST_PARTS = 256
_LARGEST_PART = 32_768  # bytes; beside the work on a larger one, a read costs nothing
_MOST_FIELDS = 4_096
# After a wrong guess: another server is at work, and each guess costs a whole attempt.
_CALLS_TO_DISTRUST = 32


@dataclass
class PlanMemory:
    """Threads share it without a lock, since a lost update only makes a wrong guess."""

    current: bytes | None = None
    state: dict[str, bytes | None] = field(default_factory=dict)  # by field of the state hash
    # By machine and dimension: the fields that such a call used last, to be read along with its part.
    likely_fields: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    _parts: dict[str, bytes] = field(default_factory=dict)
    _distrust: int = 0

    def take_part(self, part: str) -> bytes | None:
        """The part's record, if a guess is worth making."""
        record = self._parts.pop(part, None)
        if self._distrust > 0:
            self._distrust -= 1
            return None
        return record

    def keep_part(self, part: str, record: bytes) -> None:
        if len(self._parts) >= _MOST_PARTS:
            self._parts.clear()
        if len(record) <= _LARGEST_PART:
            self._parts[part] = record

    def keep_state(self, situation: tuple[str, str], fields: dict[str, bytes | None]) -> None:
        if len(self.state) + len(self.likely_fields) > _MOST_FIELDS:
            self.state.clear()
            self.likely_fields.clear()
        self.state.update(fields)
        self.likely_fields[situation] = list(fields)

    def guessed_wrong(self) -> None:
        self._distrust = _CALLS_TO_DISTRUST
