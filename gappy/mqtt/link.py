"""A connection to a broker that mends itself, and says what the broker refuses or loses.

A `Link` has no thread of its own: its owner calls `pump`. So no exception can end a hidden network
loop, and an owner that falls behind simply leaves messages with the broker.
"""

import time
from collections.abc import Callable, Iterable, Sequence

from ..formats.config import Broker
from ..terminal.console import ThrottledLog, log
from .connection import NEVER_EXPIRE, Answer, Connection, Delivery, End, Terms, Will
from .faults import EVENT_SECONDS, Faults
from .offers import Offers
from .rivalry import Rivalry
from .tls import tls_context

__all__ = ["Delivery", "Link"]

_RETRY_SECONDS = (0.05, 2.0)  # the first and the longest wait between attempts
_RECHECK_SECONDS = 15.0  # after which what was refused is asked for again
_SHUTTING_DOWN, _TAKEN_OVER = 0x8B, 0x8E
_SUBSCRIPTION, _PUBLICATION, _WILL = "subscription refused", "publication refused", "will refused"


class Link:
    def __init__(
        self,
        broker: Broker,
        client_id: str,
        topics: Sequence[str] = (),
        *,
        durable: bool = False,
        status_topic: str | None = None,
        will: Callable[[], Will] | None = None,
    ) -> None:
        """A `durable` link keeps its session, and its owner must `ack` each delivery.

        `status_topic` holds "online" while it is subscribed, and "offline" otherwise. A link
        without one may have another `will`, which is asked for before each connection.
        """
        self._broker, self._client_id, self.topics = broker, client_id, list(topics)
        self._durable, self._will = durable, will
        self._status_topic = None if broker.status == "off" else status_topic
        self._tls, self._password = tls_context(broker), broker.password()
        self._offers = Offers(broker, broker.status if status_topic else "off")
        self._rivalry = Rivalry()
        self._open: Connection | None = None
        self._accepted = False  # the open connection's CONNACK has been dealt with
        self._next_attempt, self._wait, self._recheck = 0.0, _RETRY_SECONDS[0], 0.0
        self._checked: set[str] = set()  # topics that `report` has lately asked an answer for
        self._unread: list[Delivery] = []
        self._log = ThrottledLog(client_id=client_id, broker=broker.shown)
        self.faults = Faults(self._log)  # they outlast a connection
        self.connection = 0  # counts them
        self.ready = False  # connected and subscribed
        self.problem = "not connected yet"  # why it is not ready
        self.last_end: End | None = None
        self.has_session = False  # the broker should know it. An owner may know so from before.
        self.sessions_lost = 0
        self.on_delivered: Callable[[int], None] = lambda mid: None
        self.on_refused: Callable[[int], None] = lambda mid: None

    def pump(self, timeout: float) -> list[Delivery]:
        """Connect if need be, and return what arrives within `timeout` seconds."""
        if self._unread:
            unread, self._unread = self._unread, []
            return unread
        if self._open is None and time.monotonic() >= self._next_attempt:
            self._connect()
        if (connection := self._open) is None:
            time.sleep(timeout)
            return []
        connection.exchange(timeout)
        if connection.terms and not self._accepted:
            self._accept(connection, connection.terms)
        self._read_answers(connection)
        if self._open and self._accepted and not (connection.end or connection.is_subscribing):
            self._keep_up(connection)
        deliveries = self._hand_over(connection)
        if self._open and connection.end:
            self._lose(connection.end)
        if not self._durable:
            self.ack(deliveries)
        return deliveries

    def put_back(self, deliveries: Sequence[Delivery]) -> None:
        """For the next `pump`, unless the connection ends, and the broker sends them again."""
        unread, comes_again = [*deliveries, *self._unread], self._durable and not self._open
        self._unread = [own for own in unread if not (own.mid and comes_again)]

    def ack(self, deliveries: Sequence[Delivery]) -> None:
        """On a later connection the same id means another message, so stale ones are skipped."""
        mids = [own.mid for own in deliveries if own.mid and own.connection == self.connection]
        if self._open:
            self._open.acknowledge(mids)

    def has_room(self, qos: int) -> bool:
        return self.ready and self._open is not None and self._open.has_room(qos)

    @property
    def session_present(self) -> bool:
        """Whether the broker still knew this client when it last connected."""
        return bool(self._open and self._open.terms and self._open.terms.session_present)

    @property
    def retains(self) -> bool:
        """False if the settings, or the fate of the will, say that the broker retains nothing."""
        return self._open is not None and self._open.offer.status != "plain"

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> int | None:
        """The id that `on_delivered` will get; None, and nothing sent, if it cannot be sent now."""
        if self._open and self.has_room(qos):
            return self._open.publish(topic, payload, qos, retain)
        return None

    def report(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0, but now and then at 1, since only that draws a refusal."""
        self.report_all([(topic, payload)])

    def report_all(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """As `report`, in one write."""
        connection = self._open
        for topic, payload in messages:
            if connection is None:
                continue
            if connection.offer.version_5 and topic not in self._checked and self.has_room(1):
                connection.post(topic, payload, qos=1, retain=False)
                self._checked.add(topic)
            elif self.has_room(0):
                connection.post(topic, payload, qos=0, retain=False)
        if connection:
            connection.flush()

    def change_topics(self, topics: Sequence[str]) -> None:
        """Subscribe to these from now on, over the same connection.

        It is `ready` again once the broker has answered. Only then should the owner `unsubscribe`
        from those that it no longer wants, so that no message falls between the old and the new.
        """
        added = [topic for topic in topics if topic not in self.topics]
        for topic in set(self.topics).difference(topics):
            self.faults.mend(_SUBSCRIPTION, topic)
        self.topics = list(topics)
        if self._open and self._accepted and added:
            self.ready = False
            self._open.subscribe(added)

    def unsubscribe(self, topics: Sequence[str]) -> None:
        if self._open:
            self._open.unsubscribe(list(topics))

    @property
    def refusal(self) -> str:
        """Why the broker turns down a topic's publications; empty if it takes them all."""
        return self.faults.reason(_PUBLICATION)

    def close(self, last_words: Will | None = None) -> None:
        """What arrives meanwhile is not acknowledged, so the broker keeps it."""
        mid = self.publish(*last_words[:2], qos=1) if last_words else self._announce(b"offline")
        if (connection := self._open) and mid:
            deadline = time.monotonic() + 1
            while mid in connection.unanswered and not connection.end:
                if time.monotonic() > deadline:
                    break
                connection.exchange(0.05)
        self._drop()

    def _connect(self) -> None:
        self.connection += 1
        offer, will = self._offers.current, self._will() if self._will else None
        if self._status_topic and offer.status != "off":
            will = Will(self._status_topic, b"offline", retain=offer.status == "retained")
        self._open = Connection(self.connection, self._client_id, offer, self._durable)
        self._open.open(self._broker, self._password, self._tls, will)

    def _accept(self, connection: Connection, terms: Terms) -> None:
        if self.has_session and not terms.session_present:
            self._report_lost_session(terms)
        if not self._offers.accepted():
            connection.inbox = [own for own in connection.inbox if not own.mid]  # they come again
            self._drop()
            return
        self._accepted = True
        self._rivalry.connected(time.monotonic())
        if self._durable and terms.expiry < NEVER_EXPIRE:
            self._log.warning(
                "the broker limits the session's expiry; a longer absence loses its queue",
                seconds=terms.expiry,
            )
        if topic := self._status_topic:
            self.faults.mend(_WILL, topic)
            if connection.offer.status == "off":
                remedy = 'grant the right to write it, or set status = "off"'
                self.faults.report(_WILL, topic, f"the broker takes none on {topic}; {remedy}")
            elif connection.offer.status != self._broker.status:
                log.info("the broker retains nothing, so neither is the status", topic=topic)
        connection.subscribe(self.topics)

    def _report_lost_session(self, terms: Terms) -> None:
        self.has_session, self.sessions_lost = False, self.sessions_lost + 1
        limit = f" after {terms.expiry} s" * (terms.expiry < NEVER_EXPIRE)
        reason = (
            f"what was queued for {self._client_id} or published while it was away is gone; the "
            f"session expired{limit}, the broker did not save it, or client_id or url has changed"
        )
        self.faults.report("the broker lost the session and its queue", "", reason, EVENT_SECONDS)

    def _read_answers(self, connection: Connection) -> None:
        subscribed, connection.subscribed = connection.subscribed, []
        published, connection.published = connection.published, []
        for answer in (own for own in subscribed if own.topic in self.topics):
            if self._is_granted(_SUBSCRIPTION, answer) and answer.number == 0:
                event = "the broker grants only QoS 0, which may lose messages"
                self._log.warning(event, kind=answer.topic, topic=answer.topic)
        for answer in published:
            if self._is_granted(_PUBLICATION, answer):
                self.on_delivered(answer.number)
            else:
                self.on_refused(answer.number)

    def _is_granted(self, event: str, answer: Answer) -> bool:
        if answer.refusal:
            self.faults.report(event, answer.topic, f"{answer.topic}: {answer.refusal}")
        else:
            self.faults.mend(event, answer.topic)
        return not answer.refusal

    def _keep_up(self, connection: Connection) -> None:
        """Become ready, with the topics that were granted, and ask again for what was not."""
        now = time.monotonic()
        if self.ready and now < self._recheck:
            return
        self._recheck = now + _RECHECK_SECONDS
        self._checked.clear()
        refused = self.faults.subjects(_SUBSCRIPTION)
        if self.ready:
            connection.subscribe(refused)
            if self._status_topic in self.faults.subjects(_PUBLICATION):
                self._announce(b"online")
        elif refused and len(refused) == len(set(self.topics)):
            connection.end = End("the broker refuses every subscription")
        else:
            self.ready, self.problem, self._wait = True, "", _RETRY_SECONDS[0]
            self.has_session = self._durable
            protocol = "5" if connection.offer.version_5 else "3.1.1"
            log.info(
                "connected", client_id=self._client_id, broker=self._broker.shown, protocol=protocol
            )
            self._announce(b"online")

    def _announce(self, status: bytes) -> int | None:
        """Without a will, "online" would outlive a crash, so nothing is said."""
        mode = self._open.offer.status if self._open else "off"
        if self._status_topic and mode != "off":
            return self.publish(self._status_topic, status, 1, retain=mode == "retained")
        return None

    def _hand_over(self, connection: Connection) -> list[Delivery]:
        """What is held back for a rival's sake is not acknowledged, so the rival will get it."""
        if self._rivalry.is_giving_way(time.monotonic()):
            deliveries = [own for own in connection.inbox if not own.mid]
            connection.inbox = [own for own in connection.inbox if own.mid]
        else:
            deliveries, connection.inbox = connection.inbox, []
        return deliveries

    def _lose(self, end: End) -> None:
        """Choose the next attempt: another offer at once, or the same after a growing wait."""
        now, wait = time.monotonic(), self._wait
        if self._accepted:
            if self._durable and (end.hung_up or end.code == _TAKEN_OVER):
                self._suspect_rival(end, now)
                wait = max(wait, self._rivalry.away_seconds)
        elif not (end.hung_up or end.code):
            self._offers.restart()
            self._rivalry.forget()
        elif self._offers.failed(end.code):
            wait = 0.0
        if wait:
            self._wait = min(2 * self._wait, _RETRY_SECONDS[1])
        self._next_attempt = now + (wait or _RETRY_SECONDS[0])
        self.problem, self.last_end = end.reason, end
        if wait or end.code:  # a hang-up is no news while other offers remain
            self._log.warning("broker unavailable, retrying", kind=end.reason, reason=end.reason)
        if self._accepted and end.code and end.code not in (_TAKEN_OVER, _SHUTTING_DOWN):
            self.faults.report("connection ended", "", end.reason, EVENT_SECONDS)
        self._drop()

    def _suspect_rival(self, end: End, now: float) -> None:
        again, rival = self._rivalry.cut(now), f"another client has the id {self._client_id}"
        if end.code == _TAKEN_OVER:
            reason = f"{rival}, and takes messages from this one; {end.reason}"
            self.faults.report("session taken over", "", reason, EVENT_SECONDS)
        elif again:
            reason = (
                f"{end.reason}. If {rival}, the session is being taken over and messages go "
                "astray; give each daemon its own client_id"
            )
            self.faults.report("the broker keeps hanging up", "", reason, EVENT_SECONDS)

    def _drop(self) -> None:
        if self._open:
            self._open.close()
        self._open, self._accepted, self.ready = None, False, False
        self.put_back([])
