from aliquot.daemon.mqtt.outbox import LARGE_BYTES, MAX_READINGS, Outbox, OutgoingMessage, RejectedTopics


class Wire:
    congested = False

    def __init__(self):
        self.sent, self.acknowledge = [], None

    def publish(self, topic, payload, qos, retain, on_ack=None, correlation=None):
        self.sent.append(payload if qos == 0 else topic)
        self.acknowledge = on_ack or self.acknowledge


def test_the_latest_readings_wait_for_a_large_message_and_keep_their_order():
    outbox = Outbox(wire := Wire(), RejectedTopics())
    readings = [b"%d" % number for number in range(MAX_READINGS + 3)]
    outbox.send(OutgoingMessage("result", bytes(LARGE_BYTES + 1)))
    for reading in readings:
        outbox.stream("balance", reading)
    assert wire.sent == ["result"]
    wire.acknowledge(None)
    outbox.tick(0.5)
    assert wire.sent == ["result", *readings[3:]]
