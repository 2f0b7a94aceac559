"""A call to RabbitMQ that fails is `Unreachable`, which a worker survives."""

import asyncio

import pytest
from aiormq.base import FutureStore

from fallwise.bus.base import Unreachable
from fallwise.bus.cluster.connection import rabbit_call


def test_a_call_whose_connection_is_closed_without_a_reason_is_unreachable():
    async def call():
        pending = FutureStore(asyncio.get_running_loop())
        reply = pending.create_future()
        await pending.reject_all(None)
        async with rabbit_call():
            await reply

    with pytest.raises(Unreachable):
        asyncio.run(call())


def test_a_fault_in_the_code_is_not_taken_for_the_network():
    async def call():
        async with rabbit_call():
            raise KeyError

    with pytest.raises(KeyError):
        asyncio.run(call())
