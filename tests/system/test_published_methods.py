"""The published methods in a running service."""

import numpy as np

from fallwise.admin.models.swaps import Swaps
from fallwise.domain.directory import Device
from fallwise.knowledge import memories, records
from tests.algorithms import people
from tests.support.live import Client, Serve, wait_until
from tests.support.made_models import await_device, knowledge_of

TOPICS = ["fallwise/v1/alerts/#", "fallwise/v1/status/#"]
STARTING_EMPTY = ["peak-1nn", "sax-online", "sax-transfer", "record-nn-personal"]
SEED = 103
"""A fall that all of them find. How many they miss is the league table's matter."""


def wear(client, wearer, acc_g, t0):
    client.stream(wearer, "watch", np.round(acc_g.astype(float), 3), 50, size=500, t0=t0, position="wrist")


def alerts_of_a_fall(client, wearers, t0):
    acc_g, impact = people.fall(SEED)
    for wearer in wearers:
        wear(client, wearer, acc_g, t0)

    def of(wearer):
        return [
            a for a in client.alerts(wearer, kind="fall") if abs(a["device_time_s"] - t0 - impact / 50) < 5
        ]

    return {wearer: wait_until(lambda w=wearer: of(w), f"the fall of {wearer}")[0] for wearer in wearers}


def judges(alerts):
    return {wearer: alert["algorithm"] for wearer, alert in alerts.items()}


def enrolled(serve):
    with knowledge_of(serve).read() as db:
        return records.load(db).wearers


def stored(serve, wearer):
    with knowledge_of(serve).read() as db:
        return {each.name: each.memory for each in memories.load(db, wearer)}


def test_learners_take_over_from_the_default_and_remember_across_a_restart(tmp_path):
    """Each wearer is named after their algorithm."""
    everyone = [*STARTING_EMPTY, "wrist-3nn-learning"]
    with Serve(tmp_path, "--open") as serve:
        with Client(serve.mqtt_port, topics=TOPICS) as client:
            for name in everyone:
                wear(client, name, people.a_day()[:100], t0=0)
            for name in everyone:
                await_device(client, name)
                wait_until(lambda name=name: name in enrolled(serve))
                # A learner's memory is of one position, and the made-up day is like none.
                with records.editing(knowledge_of(serve)) as (db, _):
                    records.put(db, Device(name, "watch", position="wrist", pinned=True))
                Swaps(knowledge_of(serve), "test").use(name, name, force=name == "sax-online")
            for name in everyone:
                await_device(client, name, algorithm=name)

            first = alerts_of_a_fall(client, everyone, t0=2)
            assert judges(first) == dict.fromkeys(STARTING_EMPTY, "context") | {everyone[-1]: everyone[-1]}
            verdict = {"action": "resolve", "id": first[everyone[-1]]["id"], "was_fall": True}
            client.publish(f"fallwise/v1/respond/{everyone[-1]}/nurse-1", verdict)
            wait_until(lambda: stored(serve, everyone[-1]), "the verdict to be stored")

            for name in STARTING_EMPTY:
                wear(client, name, people.a_day(520)[: None if name.startswith("record") else 5000], t0=16)
                # The status shows this heartbeat once all before it has been learnt.
                client.publish(f"fallwise/v1/imu/{name}/watch", {"acc": [], "battery": 0.5})
                await_device(client, name, battery=0.5)
            assert judges(alerts_of_a_fall(client, everyone, t0=600)) == {name: name for name in everyone}
        assert serve.stop() == 0
        assert len(stored(serve, everyone[-1])["wrist-3nn-learning-wrist"]["falls"]) == 1

        serve.start()
        with Client(serve.mqtt_port, topics=TOPICS) as client:
            for name in everyone:
                wear(client, name, people.a_day()[:100], t0=998)
            for name in everyone:
                await_device(client, name, algorithm=name)
            assert judges(alerts_of_a_fall(client, everyone, t0=1000)) == {name: name for name in everyone}
