"""Undo for mending that no verdict has saved yet, in turn with the verdicts' own undo."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ....core.contract import verdicts as words
from ..state.details import Details
from ..state.items import Item
from ..state.session import ReviewSession


@dataclass(frozen=True)
class _Mend:
    """`drafts` are those to go back to. It follows the step `after`, of `steps` in all."""

    item: Item
    drafts: dict[Item, Details | None]
    after: str | None
    steps: int


class MendingHistory:
    """`undo` and `redo` return the item, or None if it is a verdict's turn."""

    def __init__(self, session: ReviewSession) -> None:
        self._session = session
        self._done: list[_Mend] = []
        self._undone: list[_Mend] = []

    def mend(self, item: Item, details: Details, *, save: bool = True) -> list[Item]:
        """What is accepted already is saved at once. Returns the items whose verdicts changed."""
        session, signed, members = self._session, item.signed, details.joined or (item,)
        back = self._put(item, dict.fromkeys(members, details))
        self._undone = []
        if (
            signed
            and signed.verdict.verdict in words.ACCEPTING
            and not any(m.waits for m in members)
        ):
            return session.decide([(item, signed.verdict.verdict)]) if save else []
        self._done.append(back)
        session.end_redo()
        return []

    def undo(self) -> Item | None:
        return self._turn(self._done, self._undone)

    def redo(self) -> Item | None:
        if self._undone and self._undone[-1].steps != len(self._session.own_steps()):
            self._undone = []
        return self._turn(self._undone, self._done)

    def _turn(self, source: list[_Mend], target: list[_Mend]) -> Item | None:
        if not source or source[-1].after != self._last_step():
            return None
        mend = source.pop()
        target.append(self._put(mend.item, mend.drafts, keep_notes=True))
        return mend.item

    def _put(
        self, item: Item, drafts: dict[Item, Details | None], *, keep_notes: bool = False
    ) -> _Mend:
        session = self._session
        earlier = {each: session.drafts.get(each) for each in drafts}
        for each, details in drafts.items():
            note = session.details(each).note
            session.drafts.pop(each, None)
            if details is not None:
                session.drafts[each] = details
            if keep_notes and session.details(each).note != note:
                session.drafts[each] = replace(session.details(each), note=note)
        return _Mend(item, earlier, self._last_step(), len(session.own_steps()))

    def _last_step(self) -> str | None:
        last = self._session.last_step()
        return last.id if last else None
