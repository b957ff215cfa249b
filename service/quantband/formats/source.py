"""Splitting a message into lines and items, and finding the parser for each."""

import codecs
import io
from dataclasses import dataclass

from quantband.formats import native
from quantband.formats.batch import Batch
from quantband.formats.documents import parse_json
from quantband.formats.reasons import Reason, Unusable, shown


@dataclass(frozen=True, slots=True)
class Source:
    """How the messages of one topic are read."""

    @property
    def takes_native(self) -> bool:
        return True

    def read(self, payload: bytes, batch: Batch) -> None:
        text = payload.removeprefix(codecs.BOM_UTF8).strip()
        if not text:
            raise Unusable(Reason.EMPTY, "the message is empty; send at least one value")
        try:
            document = parse_json(text, batch.limits.max_nesting)
        except Unusable:
            if b"\n" not in text:
                raise
        else:
            self._document(document, batch)
            return
        for number, line in enumerate(io.BytesIO(text), 1):
            try:
                if line.strip():
                    self._document(parse_json(line, batch.limits.max_nesting), batch)
            except Unusable as problem:
                batch.refuse(problem, f"line {number}")

    def _document(self, document: object, batch: Batch) -> None:
        for number, item in enumerate(document if isinstance(document, list) else [document], 1):
            try:
                if not isinstance(item, dict):
                    raise Unusable(Reason.NO_VALUE, f"{shown(item)} is not an object")
                native.read(item, batch)
            except Unusable as problem:
                batch.refuse(problem, f"item {number}")
