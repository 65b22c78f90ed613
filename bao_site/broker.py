"""Redis as the broker. The settings install this app when BAO_BROKER_URL is set."""

import dramatiq
from django.apps import AppConfig
from django.conf import settings
from dramatiq_postgres.django.middleware import DbConnectionsMiddleware

_TIMEOUT_S = 5


class RedisBrokerConfig(AppConfig):
    name = "bao_site"

    def ready(self) -> None:
        # Imported late, as redis is an extra.
        from dramatiq.brokers.redis import RedisBroker
        from redis import Redis

        assert settings.BAO_BROKER_URL
        client = Redis.from_url(
            settings.BAO_BROKER_URL, socket_timeout=_TIMEOUT_S, socket_connect_timeout=_TIMEOUT_S
        )
        broker = RedisBroker(client=client, namespace="bao")
        broker.add_middleware(DbConnectionsMiddleware())
        dramatiq.set_broker(broker)
