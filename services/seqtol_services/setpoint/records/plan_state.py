"""What a plan's parts share, its tools and its run of lost parts, as one transaction sees them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from seqtol.v1.set_point_pb2 import Part
from seqtol_services.runtime.database import Database
from seqtol_services.runtime.store.keys import STREAK, PlanKeys, ToolKey, tool_field, tool_of_field
from seqtol_services.runtime.store.transaction import Transaction
from seqtol_services.setpoint.controller import Controller, Station
from seqtol_services.setpoint.records.corrections import Correction, stored_correction
from seqtol_services.setpoint.records.streak import is_stopped, note_outcome
from seqtol_services.setpoint.records.tools import Tool
from seqtol_services.stored.v1.stored_pb2 import StoredStreak


def tool_key(controller: Controller, station: Station, machine: str) -> ToolKey:
    return ToolKey(
        machine, station.operation.tool, station.operation.id, controller.chart.plan.unit, station.direction
    )


@lru_cache(maxsize=1_024)
def tool_keys(controller: Controller, machines: frozenset[tuple[str, str]]) -> tuple[ToolKey, ...]:
    """For each column. `machines` pairs machines of the plan with those that stand in for them."""
    stand_ins = dict(machines)
    return tuple(
        tool_key(controller, station, stand_ins.get(station.operation.machine, station.operation.machine))
        for station in controller.stations
    )


def used_tools(database: Database, keys: PlanKeys) -> list[ToolKey]:
    """Every tool that has a history, under any revision."""
    fields = database.command("HKEYS", keys.state)
    return [tool for field in fields if (tool := tool_of_field(field.decode()))]


@lru_cache(maxsize=256)
def _is_stopped(streak: bytes, most_lost: int) -> bool:
    return is_stopped(StoredStreak.FromString(streak), most_lost)


class PlanState:
    def __init__(
        self, database: Database, keys: PlanKeys, at_hand: Mapping[str, bytes | None] | None = None
    ) -> None:
        """`at_hand` has fields of the state hash that need not be read."""
        self.keys = keys
        self._database = database
        self._at_hand = at_hand or {}
        self.used: dict[str, bytes | None] = {}  # each field as this transaction sees it, or has saved it
        self._tools: dict[ToolKey, Tool] = {}
        self._streak: StoredStreak | None = None  # set once it has changed

    def fetch(self, tools: Iterable[ToolKey]) -> None:
        """Reads in one round trip what is not yet at hand."""
        self._fetch([STREAK, *map(tool_field, tools)])

    def tool(self, key: ToolKey, station: Station | None) -> Tool:
        tool = self._tools.get(key)
        if tool is None:
            tool = self._tools[key] = Tool(
                self._database, self.keys, key, self._field(tool_field(key)), station
            )
        return tool

    def correction(self, key: ToolKey, station: Station) -> Correction:
        unchanged = key not in self._tools and stored_correction(station, key, self._field(tool_field(key)))
        return unchanged or self.tool(key, station).correction()

    def is_stopped(self, most_lost: int) -> bool:
        if self._streak:
            return is_stopped(self._streak, most_lost)
        return _is_stopped(self._field(STREAK) or b"", most_lost)

    def note_outcome(self, part: Part, lost: bool | None, most_lost: int) -> None:
        streak = self._streak or StoredStreak.FromString(self._field(STREAK) or b"")
        if note_outcome(streak, part.status.part, part.create_time.ToMicroseconds(), lost, most_lost):
            self._streak = streak

    def resume(self) -> None:
        self._streak = StoredStreak()

    def saved_corrections(self) -> Iterator[Correction]:
        """Of the tools that `save` wrote. The next part will ask for the same, and find them worked out."""
        for key, tool in self._tools.items():
            if (
                tool.changed
                and tool.station
                and (correction := stored_correction(tool.station, key, self.used[tool_field(key)]))
            ):
                yield correction

    def check(self, transaction: Transaction) -> None:
        """Makes the commit depend on every field that was used, not only on those that it replaces."""
        transaction.check(self.keys.state, self.used)

    def save(self, transaction: Transaction) -> None:
        for key, tool in self._tools.items():
            if tool.changed:
                self.used[tool_field(key)] = tool.save(transaction)
        if self._streak:
            self.used[STREAK] = transaction.replace(
                self.keys.state, STREAK, self._field(STREAK), self._streak
            )

    def _field(self, field: str) -> bytes | None:
        if field not in self.used:
            self._fetch([field])
        return self.used[field]

    def _fetch(self, fields: Sequence[str]) -> None:
        used, missing = self.used, []
        for field in fields:
            if field not in used:
                try:
                    used[field] = self._at_hand[field]
                except KeyError:
                    missing.append(field)
        if missing:
            used.update(zip(missing, self._database.command("HMGET", self.keys.state, *missing), strict=True))
