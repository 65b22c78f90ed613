"""The broker: PostgreSQL with one connection for each worker, or Redis if BAO_BROKER_URL is set."""

import json

import dramatiq
from django.apps import AppConfig
from django.conf import settings
from django.db import connection, transaction
from dramatiq import Message, MessageProxy
from dramatiq_postgres.broker import QUERIES, PostgresBroker, PostgresConsumer
from dramatiq_postgres.django.middleware import DbConnectionsMiddleware

from bao_site.config.environment import libpq_keywords

_TIMEOUT_S = 3
_POLL_S = 0.2
_RECONNECT_S = 10
"""The pool doubles its pauses for this long, and then starts over with short ones."""


class BrokerConfig(AppConfig):
    name = "bao_site"

    def ready(self) -> None:
        url = settings.BAO_BROKER_URL
        broker = _redis_broker(url) if url else _FrugalBroker()
        broker.add_middleware(DbConnectionsMiddleware())
        dramatiq.get_broker().close()  # the one that dramatiq_postgres sets as it loads
        dramatiq.set_broker(broker)


def _redis_broker(url: str) -> dramatiq.Broker:
    # Imported late, as redis is an extra.
    from dramatiq.brokers.redis import RedisBroker
    from redis import Redis

    client = Redis.from_url(url, socket_timeout=_TIMEOUT_S, socket_connect_timeout=_TIMEOUT_S)
    return RedisBroker(client=client, namespace="bao")


class _FrugalBroker(PostgresBroker):  # type: ignore[misc]
    """It polls, since listening would take a second connection."""

    def __init__(self) -> None:
        # Left to itself the broker would drop the connection's options, sslmode among them.
        keywords = libpq_keywords(settings.DATABASES["default"]) | {"maxconn": "1"}
        super().__init__(
            url=keywords, results=False, listen=False, notify=False, poll_interval=_POLL_S
        )
        self.pool.reconnect_timeout = _RECONNECT_S

    def declare_queue(self, queue_name: str) -> None:
        """Without its twin for delayed messages, which would get a consumer of its own."""
        if queue_name not in self.queues:
            self.queues[queue_name] = True
            self.emit_after("declare_queue", queue_name)

    def consume(self, queue_name: str, prefetch: int = 1, timeout: int = 30_000) -> "_Consumer":
        return _Consumer(broker=self, queue_name=queue_name, prefetch=prefetch, timeout=timeout)

    def enqueue(self, message: Message[None], *, delay: int | None = None) -> Message[None]:
        """Once, on the caller's own connection: the library would try for minutes to get one."""
        assert not delay
        body = json.dumps(message.asdict())
        with transaction.atomic(), connection.cursor() as cursor:
            cursor.execute("SELECT set_config('lock_timeout', %s, true)", [f"{_TIMEOUT_S}s"])
            cursor.execute(QUERIES.ENQUEUE_QUIET, [message.queue_name, message.message_id, body, 0])
        return message


class _Consumer(PostgresConsumer):  # type: ignore[misc]
    def __next__(self) -> MessageProxy | None:
        """Gives the connection back after each poll, for the job's thread to acknowledge on."""
        try:
            message: MessageProxy | None = super().__next__()
            return message
        finally:
            self.close()
