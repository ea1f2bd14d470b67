"""A system that is not ours: it already runs, and the user's commands break and mend it."""

from __future__ import annotations

import shutil

from loopbed_core.system.files import writing
from loopbed_drills.systems.base import System


class Commands(System):
    is_copy = False

    def prepare(self) -> None:
        """A `mend` may need what `break` left in the folder, so that lasts as the journal does."""
        assert self.journal
        shutil.rmtree(folder := self.journal.folder / "dir", ignore_errors=True)
        with writing(folder):
            folder.mkdir()
        self.variables["DIR"] = str(folder)

    def start(self) -> None:
        """It runs already."""

    def stop(self) -> None:
        """It runs on."""

    def names(self, member: str) -> list[str]:
        return self.file.parts(member)
