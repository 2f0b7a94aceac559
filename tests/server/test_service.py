import asyncio
import socket
from contextlib import closing

import pytest

from fallwise.bus.embedded.connection import ClientConnection
from fallwise.knowledge import database
from fallwise.server import service as service_module
from fallwise.server.service import Service
from fallwise.settings import Settings

CONNECT = b"\x10\x0c\0\4MQTT\4\2\0\0\0\0"
PINGREQ = b"\xc0\0"


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def test_the_health_says_when_the_embedded_broker_is_behind(tmp_path, monkeypatch):
    keeping_up, next_packet = asyncio.Event(), ClientConnection._next_packet

    async def held_back(connection):
        if connection.logged_in and not connection.trusted:
            await keeping_up.wait()
        return await next_packet(connection)

    monkeypatch.setattr(ClientConnection, "_next_packet", held_back)
    monkeypatch.setattr(service_module, "_BROKER_BEHIND_S", 0.3)
    service = Service(Settings(data_dir=tmp_path, open=True, mqtt_port=0, http_port=0))
    running = asyncio.create_task(service.run())
    await service.ready.wait()
    with socket.create_connection(("127.0.0.1", service.settings.mqtt_port)) as device:
        device.sendall(CONNECT + PINGREQ * 10)
        await until(lambda: "The embedded broker is" in str(service.health().warnings.get("broker")))
        keeping_up.set()
        await until(lambda: "broker" not in service.health().warnings)
    service.stop()
    await running


@pytest.mark.parametrize("holder", ["this process", "another process"])
async def test_a_start_waits_for_a_long_write(tmp_path, monkeypatch, holder):
    monkeypatch.setattr(database, "_PATIENCE_S", 0.05)
    settings = Settings(data_dir=tmp_path, open=True, mqtt_port=0, http_port=0)
    service = Service(settings)
    knowledge = service.context.knowledge
    with closing(database.open_knowledge(settings)) as other:
        writer = knowledge if holder == "this process" else other
        with writer.write():
            running = asyncio.create_task(service.run())
            await asyncio.wait([running], timeout=0.5)
            assert not running.done()
        await until(service.ready.is_set)
    service.stop()
    await running
