"""Feeds damaged input to each parser, which must read it or refuse it in its one way.

    python -m benchmarks.fuzz --seconds 60 --seed 1 [PARSER...]

`large` times the worst payloads of the largest size that we know of.
"""

import argparse
import contextlib
import gzip
import io
import random
import tempfile
import time
import traceback
import zlib
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import msgspec

from gappy import Sensors
from gappy.errors import InputError
from gappy.formats import sparkplug
from gappy.formats.config import read_config
from gappy.formats.payloads import decode
from gappy.formats.payloads.rules import MAX_BYTES, BadMessageError, ignore
from gappy.formats.sparkplug_schema import WirePayload
from gappy.mqtt import client
from gappy.terminal.console import configure_logging
from gappy_daemon.ingest.message import Message
from gappy_daemon.ingest.sparkplug import Sparkplug, SparkplugState
from gappy_daemon.recordings.recognise import read_recording
from gappy_daemon.recordings.source import NO_HINTS, Source
from gappy_daemon.setup import Setup
from gappy_sensorsim import example
from gappy_sensorsim.edge_playing import edge_nodes
from tests.support.manual import ARRIVAL
from tests.support.mutations import PAYLOADS, READERS, Silent, mutated, spliced
from tests.support.site import TOPIC, Site

Trial = Callable[[random.Random], bool]  # True if its input was read, and False if refused

# A start, and a piece that is repeated up to the size limit.
LARGE = [
    (b"", b"1"),
    (b"", b"1,"),
    (b"", b"a "),
    (b"", b"a\n"),
    (b"", b'm a="\n'),
    (b"m ", b"a=1,"),
    (b"", b"m t=1 1\n"),
    (b"", b"{}"),
    (b"[", b" "),
    (b"[", b'"\\'),
    (b"[", b"'a"),
    (b"[", b"nan,"),
    (b"", gzip.compress(b"")),
    (b"", b'{"id":"t1","v":1,"t":1768471200}'),
    (b"", b'{"values":[1,2,3,4,5]}'),
]
RECORDINGS = [
    f'{{"tst":"2026-01-15T10:00:00.0Z+0100","topic":"{TOPIC}","payload":"{{}}","payloadlen":2}}\n',
    f'{TOPIC} {{"time": 1768471200,\n"values": [1]}}\nother (null)\n',
    f'{TOPIC},"[1, 2]",0,False,1768471200.0,0.5\n',
    f"1768471200.000000000 {TOPIC} 7b7d\n",
    "time,s01,s02\n2026-01-15T10:00:00Z,1.5,\n1768471201,2,3\n",
    "Hall\nDatum;Uhrzeit;s01 [K];s02\n15.01.2026;10:00:00;1,5;#N/A\n",
    '"TOA5","a"\n"TIMESTAMP","s01"\n"TS","K"\n"","Smp"\n"2026-01-15 10:00:00","NAN"\n',
    "Number,Date&Time,ms,s01 (K)\nNO.,Time,ms,degC\n1,2026/01/15 10:00:00,200,+  1.5 mK\n",
    "tag,time,value,quality\ns01,1768471200,1.5,192\ns02,2026-01-15T10:00:00Z,2,Bad\n",
    "% Version: COMSOL\n% Time (min)  Heat (K), s01 Heat (K), s02\n0.5  1  2\n",
    "# Probe 0 (0 0 0)\n# Time 0\n0.5 (1 2 3)\n",
    '"report"\n("Time Step" "s01" "flow-time")\n1 1.5 0.5\n2 1.5 1\n',
    "LabVIEW Measurement\nX_Columns\tNo\nSamples\t2\t2\nDate\t2026/01/15\nTime\t10:00:00,5\n"
    "Delta_X\t1\t2\nX_Value\ts01\ts02\n\t1,5\t2\n\t2\n",
]
_METRICS = Sensors(
    ("a", "b"), {"topic": ["spBv1.0/g/NDATA/n", "spBv1.0/g/DDATA/n/d"], "pointer": ["a", "p/b"]}
)
_FOLDER = tempfile.TemporaryDirectory()


def is_read(payload: bytes) -> bool:
    """By the frames' reader or the devices'."""
    taken = False
    for read in READERS:
        with contextlib.suppress(BadMessageError):
            read(payload)
            taken = True
    return taken


def _payloads_of(name: str) -> Trial:
    own = [payload for payload in PAYLOADS if decode(payload, 0, ignore).formats[-1] == name]
    return lambda chance: is_read(mutated(chance, own))


def _packed(chance: random.Random) -> bool:
    pack = chance.choice([partial(gzip.compress, mtime=0), zlib.compress])
    return is_read(spliced(pack(chance.choice(PAYLOADS)), chance))


def _sparkplug(chance: random.Random) -> bool:
    """A node's short life, out of order and with one message damaged. Each must get an outcome."""
    (node,) = edge_nodes(_METRICS)
    will = node.next_will()
    sent = [own for n in range(3) for own in node.report([n, -n], ARRIVAL + n * 10**9, ARRIVAL)]
    template = {"alias": 1, "template_value": {"metrics": [{"name": b"b", "int_value": 7}]}}
    sent += [(sent[1][0], WirePayload(metrics=[template | {"name": b"p"}]).SerializeToString())]
    sent += [will]
    sent.insert(chance.randrange(len(sent)), sent.pop(chance.randrange(len(sent))))
    topic, payload = sent[at := chance.randrange(len(sent))]
    if chance.random() < 0.2:
        packed = WirePayload(uuid=b"SPBV1.0_COMPRESSED", body=zlib.compress(payload))
        payload = packed.SerializeToString()
    payload = spliced(payload, chance)
    sent[at] = topic, payload
    state = SparkplugState()
    host = Sparkplug(_METRICS, 1.0, state, Silent())
    outcomes = [o for n, own in enumerate(sent) for o in host.take(Message(ARRIVAL + n, *own))]
    msgspec.msgpack.decode(msgspec.msgpack.encode(state), type=SparkplugState)
    assert sum(not own.is_interim for own in outcomes + host.advance(float("inf"))) == len(sent)
    try:
        sparkplug.decode(payload)
    except BadMessageError:
        return False
    return True


def _packet(chance: random.Random) -> bool:
    packet = spliced(b"\x00\x03a/b\x00\x07\x05\x02\x00\x00\x00\x09payload", chance)
    try:
        payload = client.decode(chance.randrange(256), packet, chance.random() < 0.5)[1]
    except IndexError:
        return False
    assert packet.endswith(payload)
    return True


@cache
def _setup() -> Setup:
    site = Site(_FOLDER.name, example.MODEL, example.SENSORS, None)
    return Setup(read_config(site.config()).streams[0])


def _recording(chance: random.Random) -> bool:
    path = Path(_FOLDER.name, "recording")
    path.write_bytes(spliced(chance.choice(RECORDINGS).encode() * 2, chance))
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return bool(list(read_recording(Source(path, NO_HINTS), [_setup()])))
    except InputError:
        return False


TRIALS: dict[str, Trial] = {
    "numbers": _payloads_of("text"),
    "json": _payloads_of("JSON"),
    "lines": _payloads_of("line protocol"),
    "senml": _payloads_of("SenML"),
    "campbell": _payloads_of("Campbell"),
    "gzip": _packed,
    "sparkplug": _sparkplug,
    "packets": _packet,
    "recordings": _recording,
}


def fuzz(name: str, seconds: float, seed: int) -> int:
    """Returns the failures. Each input has its own seed, so a failure's number repeats it."""
    counts, end = Counter(read=0, refused=0, failures=0), time.monotonic() + seconds
    while time.monotonic() < end and counts["failures"] < 3:
        own_seed = (seed << 32) + counts.total()
        try:
            counts["read" if TRIALS[name](random.Random(own_seed)) else "refused"] += 1
        except Exception:
            print(f"TRIALS[{name!r}](Random({own_seed})) failed:\n{traceback.format_exc(-3)}")
            counts["failures"] += 1
    print(f"{name}: " + ", ".join(f"{count} {kind}" for kind, count in counts.items()), flush=True)
    return counts["failures"]


def large() -> None:
    for start, piece in LARGE:
        began = time.process_time()
        is_read(start + piece * ((MAX_BYTES - 2) // len(piece)))
        print(f"{time.process_time() - began:6.2f} s for 256 KiB of {start + piece!r}", flush=True)


def main() -> None:
    parser, known = argparse.ArgumentParser(description=__doc__), [*TRIALS, "large"]
    parser.add_argument("parsers", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--seconds", type=float, default=60, help="for each parser")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    configure_logging()
    names = options.parsers or known
    failures = sum(fuzz(name, options.seconds, options.seed) for name in names if name != "large")
    if "large" in names:
        large()
    raise SystemExit(failures > 0)


if __name__ == "__main__":
    main()
