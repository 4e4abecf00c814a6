"""Power cuts under the files beside a store: the journal, and the rejected messages."""

import json
import os
import random
import subprocess
import sys
from contextlib import closing, suppress

import pytest

from gappy_daemon.ingest.message import Message
from gappy_daemon.live import rejects
from gappy_daemon.live.journal import Journal
from tests.support.disk import Disk, lay_out, read_tree
from tests.support.power import cuts, recorded
from tests.support.shim import COMPILER, Shim

# It makes a folder where a daemon would acknowledge, so that the log tells when that was.
JOURNALING = """
import os, sys
from gappy_daemon.ingest.message import Message
from gappy_daemon.live.journal import Journal

for start in (0, 20):
    journal = Journal(sys.argv[1] + "/journal")
    for first in range(start, start + 20, 5):
        journal.append([Message(n, "t", b"%d" % n * 300) for n in range(first, first + 5)])
        os.mkdir(f"{sys.argv[1]}/acknowledged-{first + 5}")
    journal.close()
"""


@pytest.mark.skipif(not COMPILER, reason="cc is not installed")
def test_the_journal_keeps_what_was_acknowledged_and_would_not_without_its_syncs(tmp_path):
    def most_lost(operations):
        disk, lost = Disk({}), []
        for _, tree in cuts(disk, operations, random.Random(0), draws=1):
            acknowledged = 5 * sum(name.startswith("ack") for name in disk.visible())
            lay_out(tree, root)
            with closing(Journal(root / "journal")) as journal:
                kept = [own.payload for _, page in journal.unstored() for own in page]
            assert kept == [b"%d" % n * 300 for n in range(len(kept))]
            lost.append(acknowledged - len(kept))
        return max(lost)

    (root := tmp_path / "disk").mkdir()
    shim = Shim(root, tmp_path)
    subprocess.run([sys.executable, "-c", JOURNALING, root], env=os.environ | shim.env, check=True)
    operations = shim.take()
    Disk({}, operations).assert_matches(root)
    assert most_lost(operations) == 0
    last = max(n for n, own in enumerate(operations) if own.kind == "mkdir")
    assert operations.pop(last - 1).kind == "sync"
    assert most_lost(operations) == 5


@pytest.mark.parametrize("earlier", [0, 4, 12], ids=["first", "later", "beginning another file"])
def test_rejected_messages_last_once_saved_even_after_a_torn_line(tmp_path, monkeypatch, earlier):
    def save(numbers):
        kept = rejects.Rejects(tmp_path / "r.jsonl", "s")
        for number in numbers:
            kept.add(Message(0, "t", b"%d" % number), "why " * 150)
        kept.save()

    def readable(tree):
        found = set()
        for line in b"\n".join(tree.values()).splitlines():
            with suppress(ValueError):
                found.add(int(json.loads(line)["payload"]))
        return found

    monkeypatch.setattr(rejects, "MAX_BYTES", 9000)
    save(range(earlier))
    before, new = read_tree(tmp_path), range(earlier, earlier + 2)
    with recorded(tmp_path) as operations:
        save(new)
    assert readable(Disk(before, operations).after_cut()) == set(range(new.stop))
    for where, tree in cuts(Disk(before), operations, random.Random(0), draws=30):
        lay_out(tree, tmp_path)
        save(new)  # the journal gives them again
        assert readable(read_tree(tmp_path)) >= set(new), where
