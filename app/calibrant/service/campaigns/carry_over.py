"""A campaign's stored rows, under edited targets or an edited way of reading output.

A target's values come from the old target that read the same column, or else from the run's other
outputs, or else from its files. The model is never run for them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select
from sqlalchemy.orm import Session, selectinload

from calibrant.errors import InvalidInput, invalid
from calibrant.model_io.other_outputs import Block, overlay
from calibrant.readers.missing_codes import without_codes
from calibrant.readers.records import Records, canonical, listing
from calibrant.readers.series_records import wide_columns
from calibrant.service.batches.ingest import read_again
from calibrant.service.context import Service, Transaction, spec_of
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier_runs import EarlierRun
from calibrant.spec.model import Model
from calibrant.spec.outputs import PlainRow
from calibrant.spec.series import UNWRITTEN, Array
from calibrant.store import other_outputs
from calibrant.store.queries import stored_rows, unpacked, upsert
from calibrant.store.tables import Batch, Campaign, Iteration, Run

_UNCHANGED = "Nothing was changed."


def reads_otherwise(old: CampaignSpec, new: CampaignSpec) -> bool:
    """Whether the same column of the same run might now give other values."""

    def reading(spec: CampaignSpec) -> object:
        if not isinstance(model := spec.model, Model):
            return None
        outputs = [output.model_copy(update={"metrics": None}) for output in model.outputs]
        return outputs, bool(model.stops_when_converged)

    return reading(old) != reading(new)


def holders(spec: CampaignSpec, name: str) -> set[int]:
    """The model's outputs in which a target or a forecast may be."""
    every = list(enumerate(spec.model.output)) if isinstance(spec.model, Model) else []
    listing_it = {place for place, output in every if name in (output.metrics or ())}
    return listing_it or {place for place, output in every if output.metrics is None}


@dataclass(frozen=True)
class _Source:
    name: str  # of an old target or forecast
    columns: NDArray[np.intp]  # in the old rows


@dataclass(frozen=True)
class _Trouble:
    text: str
    has_files: bool = False


class CarryOver:
    def __init__(self, old: CampaignSpec, new: CampaignSpec) -> None:
        self._old, self._new = old, new
        self._before, self._after = old.outputs, new.outputs
        self._rereads = reads_otherwise(old, new)
        found = {name: self._source_of(name) for name in self._after.places}
        self._sources = {name: source for name, source in found.items() if source}
        kept = np.zeros(self._before.size, bool)
        for source in self._sources.values():
            kept[source.columns] = True
        self._dropped = [n for n, place in self._before.places.items() if not kept[place].all()]

    @property
    def is_needed(self) -> bool:
        """Whether the rows, or the names that a poll looks for, change at all."""
        same = self._after.places == self._before.places and all(
            name in self._sources and self._sources[name].name == name
            for name in self._after.places
        )
        return self._rereads or bool(self._dropped) or not same

    @property
    def asks_for_less(self) -> bool:
        """Whether output that fell short before might now be whole."""
        return self._rereads or bool(self._dropped)

    def apply(self, service: Service, tx: Transaction, campaign: Campaign) -> None:
        parents_first = select(Run).filter_by(campaign_id=campaign.id).order_by(Run.number)
        whole = parents_first.options(selectinload(Run.batches).selectinload(Batch.attempts))
        for run in tx.session.scalars(whole).all():
            self._apply_to(service, tx, campaign, run)

    def renamed(self, runs: Sequence[EarlierRun]) -> list[EarlierRun]:
        """Rows of earlier work go by name. They gain the new names of renamed targets."""
        names = {n: s.name for n, s in self._sources.items() if n not in self._before.places}

        def rows(run: EarlierRun) -> list[PlainRow]:
            return [
                {n: row[old] for n, old in names.items() if old in row} | row for row in run.rows
            ]

        return [run.model_copy(update={"rows": rows(run)}) for run in runs]

    def stored_rows(self, session: Session, run: Run) -> list[PlainRow]:
        """Of its finished batches, with those of the new targets that need no files."""
        stored = stored_rows(session, run.id, run.first_iteration, run.last_landed)
        old = np.array(list(stored.values())).reshape(-1, self._before.size)
        table = self._table(run, list(stored), old, other_outputs.blocks_of(session, run.id))
        for name in self._lacking(table):
            table[:, self._after.places[name]] = UNWRITTEN
        return list(map(self._after.plain, table))

    def _source_of(self, name: str) -> _Source | None:
        before, after = self._before, self._after
        for old in sorted(before.places, key=lambda old: old != name):
            if not self._is_same_output(old, name) or (old in before.series) != (
                name in after.series
            ):
                continue
            start = before.places[old].start
            if name not in after.series:
                return _Source(old, np.array([start]))
            then, now = before.targets[old], after.targets[name]
            pairings = [(t.key, t.dates, bool(t.by_name), bool(t.interpolate)) for t in (then, now)]
            places = {key: start + place for place, key in enumerate(then.series.keys)}
            if pairings[0] == pairings[1] and all(key in places for key in now.series.keys):
                return _Source(old, np.array([places[key] for key in now.series.keys]))
        return None

    def _is_same_output(self, old: str, new: str) -> bool:
        then, now = self._before.columns[old], self._after.columns[new]
        if self._new.model is None:  # callers send it by its name, or else by its column
            return old == new or now in (old, then)
        same_files = holders(self._old, old) <= holders(self._new, new)
        return same_files and canonical(then) == canonical(now)

    def _apply_to(self, service: Service, tx: Transaction, campaign: Campaign, run: Run) -> None:
        session, query = (
            tx.session,
            select(Iteration.number, Iteration.attempt_id, Iteration.packed),
        )
        stored = session.execute(query.filter_by(run_id=run.id).order_by(Iteration.number)).all()
        numbers, first = [row.number for row in stored], run.first_iteration
        old = np.array([unpacked(row.packed) for row in stored]).reshape(-1, self._before.size)
        blocks = other_outputs.blocks_of(session, run.id)
        table = self._table(run, numbers, old, blocks)
        lacking = self._lacking(table[: run.iterations])
        for attempt in (each for batch in run.batches for each in batch.attempts):
            suspended = (attempt.polled or {}).get("suspended")
            attempt.polled = {"suspended": suspended} if suspended else None  # so it reads it all
            attempt.reread = attempt.reread and "edited"
        stash, counters = list(self._removed(numbers, old)), run.counters
        if self._rereads or lacking:
            trouble = self._read_files(service, tx, run)
            if trouble is None:
                return
            if not run.set_aside:
                raise self._refusal(run, lacking, blocks, trouble)
            warning = f"Run {run.number} is excluded, and keeps its old values: {trouble.text}"
            tx.event(campaign, "warning", warning)
            other_outputs.forget_run(session, run.id)
            stash, run.counters = [*blocks, *stash], counters
        done = len(table) if self._new.model is None else run.iterations
        table[:done][table[:done] == UNWRITTEN] = math.nan
        rows = [
            {"run_id": run.id, "number": number, "attempt_id": attempt_id}
            | {"packed": table[number - first].astype("<f8").tobytes()}
            for number, attempt_id, _ in stored
            if number >= first
        ]
        if rows:
            upsert(session, Iteration, rows)
            other_outputs.put_pieces(session, [other_outputs.Piece(run.id, None, first, stash)])

    def _table(self, run: Run, numbers: list[int], old: Array, blocks: list[Block]) -> Array:
        """From the run's first iteration, with UNWRITTEN for what is not stored."""
        first, model = run.first_iteration, self._new.model
        table = np.full((max([*numbers, run.last_landed]) - first + 1, self._after.size), UNWRITTEN)
        for name, place in self._after.places.items():
            own = table[:, place]
            if source := self._sources.get(name):
                overlay(own, first, numbers, old[:, source.columns])
                continue
            for iterations, values in self._stored_values(name, blocks):
                overlay(own, first, iterations, values)
            if isinstance(model, Model) and model.stops_when_converged:
                for row in range(1, run.iterations):
                    own[row] = own[row - 1] if (own[row] == UNWRITTEN).all() else own[row]
        return table

    def _stored_values(self, name: str, blocks: list[Block]) -> list[tuple[list[int], Array]]:
        """None are given if they are in doubt. The files then say what is wrong."""
        allowed = {None, *holders(self._new, name)}
        try:
            found = [(b, self._values_in(b, name)) for b in blocks if b.output in allowed]
        except InvalidInput:
            return []
        having = [(block, values) for block, values in found if values is not None]
        if len({block.output for block, _ in having} - {None}) > 1:
            return []
        return [(block.iterations, values) for block, values in having]

    def _values_in(self, block: Block, name: str) -> Array | None:
        column, has_model = self._after.columns[name], self._new.model is not None
        spelled = canonical if has_model else str
        places = {spelled(own): place for place, own in enumerate(block.names)}
        wanted = [spelled(column)] if has_model else [name, column]
        place = next((places[own] for own in wanted if own in places), None)
        if name not in self._after.series:
            if place is None or block.series is not None:
                return None
            return self._cleaned(name, block, block.values[:, [place]])
        target, keys, values = self._after.targets[name], block.labels, block.values
        if block.series is not None:
            own_keys = [list(map(canonical, each)) for each in (block.key, target.key or ())]
            if place is None or (has_model and own_keys[0] != own_keys[1]):
                return None
        else:  # a file may have a column for each key
            names = Records("the stored outputs", list(block.labels))
            if not (has_model and (wide := wide_columns(names, {name: (column, target)}))):
                return None
            columns = {own: place for place, own in enumerate(block.labels)}
            keys, values = list(wide[name].values()), values[:, [columns[n] for n in wide[name]]]
        rows = self._cleaned(name, block, values)
        return np.array([target.series.paired(keys, row) for row in rows])

    def _cleaned(self, name: str, block: Block, values: Array) -> Array:
        """Codes such as -9999 are looked for only in the columns of targets."""
        if not isinstance(model := self._new.model, Model) or block.output is None:
            return values
        target = self._after.targets.get(name)
        usual = [target.series.observed.min(), target.series.observed.max()] if target else []
        records = Records("", [name], {name: values.ravel()}, values.size)
        found = without_codes(records, model.outputs[block.output], lambda _: usual)
        return found.columns[name].reshape(values.shape)

    def _lacking(self, table: Array) -> list[str]:
        places = self._after.places.items()
        return [name for name, place in places if (table[:, place] == UNWRITTEN).any()]

    def _removed(self, numbers: list[int], old: Array) -> Iterator[Block]:
        """The values that leave the rows, so that they can be brought back."""
        for name in self._dropped:
            values, files = old[:, self._before.places[name]], holders(self._old, name)
            column = self._before.columns[name] if self._old.model else name
            whole = np.flatnonzero((values != UNWRITTEN).all(axis=1))
            block = Block([numbers[row] for row in whole], [column], values[whole])
            block = replace(block, output=min(files) if len(files) == 1 else None)
            if (series := self._before.series.get(name)) is not None:
                key = self._before.targets[name].key or ()
                block = replace(block, labels=series.labels, series=column, key=key)
            # Interpolated values are not the model's own, and those are stored already.
            if block.iterations and not (series is not None and series.interpolate):
                yield block

    def _read_files(self, service: Service, tx: Transaction, run: Run) -> _Trouble | None:
        """Why they could not be read, if they could not."""
        if self._new.model is None:
            return _Trouble("its caller did not send them.")
        if run.iterations and run.home != service.location.home:
            where = f"on {run.host}. Make this edit there" if run.home else "gone with their host"
            return _Trouble(f"its files are {where}.")
        if run.iterations and not service.run_folder(run).exists():
            return _Trouble("its files have been removed.")
        try:
            read_again(service, tx.session, self._new, run)
        except InvalidInput as error:
            return _Trouble(str(error).replace(f"{service.run_folder(run)}/", ""), has_files=True)
        return None

    def _refusal(
        self, run: Run, lacking: Sequence[str], blocks: Sequence[Block], trouble: _Trouble
    ) -> InvalidInput:
        ways = "Undo the edit, exclude the run first, or start a new campaign."
        if self._rereads:
            problem = f"Run {run.number} cannot be read again that way: {trouble.text}"
            return invalid("model", "incompatible", problem, f"{_UNCHANGED} {ways}")
        name, names = lacking[0], [name for block in blocks for name in block.names]
        stored = listing(dict.fromkeys([*self._before.columns.values(), *names]))
        at = " at every observed key" * (name in self._after.series)
        problem = (
            f'Run {run.number} has no stored values of "{self._after.columns[name]}"{at} (it has: '
            f"{stored}), and {trouble.text}"
        )
        if trouble.has_files:  # the reader has listed their columns, and named the cure
            problem, ways = f"In run {run.number}, {trouble.text}", ""
        if name not in self._before.places and self._dropped:
            column = self._before.columns[self._dropped[0]]
            ways = f'If this is a new name for "{self._dropped[0]}", set its column to "{column}".'
        table = "targets" if name in self._after.targets else "forecasts"
        return invalid((table, name), "unknown_name", problem, f"{_UNCHANGED} {ways}".strip())


def with_stored_outputs(
    session: Session, source: Campaign, spec: CampaignSpec, runs: Sequence[EarlierRun]
) -> list[EarlierRun]:
    """Copies of the runs of `source` gain its stored outputs, for the targets that they lack."""
    old = spec_of(source)
    if isinstance(model := old.model, Model):
        outputs = tuple(output.model_copy(update={"metrics": None}) for output in model.output)
        old = old.model_copy(update={"model": model.model_copy(update={"output": outputs})})
    new = old.model_copy(update={"targets": spec.targets, "forecasts": spec.forecasts})
    carry_over, wanted, found = CarryOver(old, new), new.outputs.places.keys(), []
    by_seed = {r.seed: r for r in session.scalars(select(Run).filter_by(campaign_id=source.id))}
    for copy in runs:
        run = by_seed.get(copy.seed or 0)
        is_lacking = copy.rows and not wanted <= copy.rows[0].keys()
        if is_lacking and run and run.parameters == copy.parameters:
            # The run may have been extended since it was copied.
            pairs = zip(carry_over.stored_rows(session, run), copy.rows, strict=False)
            found.append(copy.model_copy(update={"rows": [more | own for more, own in pairs]}))
        else:
            found.append(copy)
    return found
