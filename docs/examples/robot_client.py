"""An Aliquot client for a robot's own computer. Paste it into your script, or import it.

It needs Python 3.8 or later and paho-mqtt 1.6 or 2, and nothing of Aliquot's. It starts no thread, and
holds no connection while the robot moves. Answers are plain dicts. See docs/rigs.md.
"""

import contextlib
import json
import socket
import ssl
import time
import uuid

import paho.mqtt.client as mqtt


class BenchError(Exception):
    """The bench refused, with its `code`. After `no_answer` or `denied`, the outcome is not known."""

    def __init__(self, code, sentence, step=None):
        super().__init__(f"{code}: {sentence}")
        self.code = code
        self.step = step  # for `step_changed`: the (target_ul, channel) that the run waits for


class Bench:
    """One bench. A request outlasts an outage of `timeout_s`, and is never carried out twice."""

    RESEND_S = 2.0

    def __init__(self, host, bench, port=1883, username=None, password=None, tls=None, timeout_s=60):
        """`tls` is the paths of (ca.pem, client.pem, client.key), or of ca.pem alone."""
        self._address, self._stem, self._timeout_s = (host, port), f"aliquot/{bench}", timeout_s
        self._login, self._tls, self.run_id = (username, password), None, None
        if tls:
            tls = tls if isinstance(tls, (tuple, list)) else (tls,)
            self._tls = ssl.create_default_context(cafile=tls[0])
            if tls[1:]:
                self._tls.load_cert_chain(*tls[1:])

    def start(self, device, **keys):
        """Open a run, with the keys of the `start` request. It stays open until `finish` or `abort`."""
        started = self.request("start", device=device, **{"auto_finish": False, **keys})
        self.run_id = started["run_id"]
        return started

    def tare(self, target_ul, channel=1, **keys):
        """Take the reading before a delivery. It is refused if the run waits for another one.

        The run takes each volume in turn, for it each channel, and for that all repeats. A delivery that
        was missed or discarded is due again.
        """
        for _ in range(5):
            tared, resent = self._exchange("tare", self._in_run(keys))
            if not resent:  # else it may be a stored answer, whose tare a restart has voided
                break
        step = tared["target_ul"], tared["channel"]
        if step != (target_ul, channel):
            sentence = f"The run waits for {step[0]} µl on channel {step[1]}. Deliver that first."
            raise BenchError("step_changed", sentence, step)
        return tared

    def delivered(self, **keys):
        """Say that the delivery is made. It returns at once, and the bench weighs while the robot moves."""
        return self.request("delivered", **self._in_run(keys))

    def gross(self, **keys):
        """In place of `delivered`: wait for the pan, and return the measurement."""
        return self.request("gross", **self._in_run(keys))

    def finish(self, **keys):
        """End the run once the last delivery has settled, and return the result document."""
        if self.request("get_run", **self._in_run({}))["state"] == "running":
            try:
                self.request("finish", **self._in_run(keys))
            except BenchError as error:
                if error.code != "no_run":  # it has ended meanwhile
                    raise
        result = self.request("get_run", run_id=self.run_id)["result"]
        if result is None:
            raise BenchError("run_aborted", "The run was aborted, and has no result.")
        return result

    def abort(self, reason=None, **keys):
        return self.request("abort", reason=reason, **self._in_run(keys))

    def request(self, command, **keys):
        """Send any request, and return the `data` of its answer."""
        return self._exchange(command, keys)[0]

    def _in_run(self, keys):
        # With the run's id, a late request cannot touch a run that someone else has started since.
        if self.run_id is None:
            raise BenchError("no_run", "This script has started no run. Call start, or set run_id to resume.")
        return {"run_id": self.run_id, **keys}

    def _exchange(self, command, keys):
        """Returns the answer's data, and whether the request had to be sent more than once.

        The bench stores a success under its transaction, but not a refusal, so a copy that crosses a
        refusal could still be carried out. Each copy is therefore followed by a probe: an invalid request
        that the bench refuses at once. Only a refusal that no copy can have crossed is final.
        """
        request = {"transaction": str(uuid.uuid4()), **keys}
        wait_s = (keys.get("timeout_s") or 120) if command in ("tare", "gross", "zero", "finish") else 0
        last_s = time.monotonic() + wait_s + self._timeout_s
        deadline_s = time.monotonic() + self._timeout_s
        link, copies, lost_probes, alone, cause = None, 0, 0, True, "the broker does not answer"
        try:
            while time.monotonic() < deadline_s:
                try:
                    link = link or _Link(self._address, self._stem, self._login, self._tls)
                    probe, ping = (None, None) if alone else (str(uuid.uuid4()), str(uuid.uuid4()))
                    copies, alone, refused, alive = copies + 1, False, False, probe is None
                    link.send(command, request)
                    if probe:
                        link.send(command, {"transaction": probe, "timeout_s": -1})
                        link.send("ping", {"transaction": ping})
                    for answer in link.answers(self.RESEND_S):
                        transaction = answer.get("transaction")
                        if transaction == request["transaction"]:
                            if answer.get("status") == "ok":
                                return answer["data"], copies > 1
                            if probe is None:
                                raise BenchError(answer.get("code"), answer.get("error"))
                            refused = True
                        elif probe and transaction == probe:
                            probe, lost_probes, alive = None, 0, True
                            deadline_s = min(last_s, time.monotonic() + self._timeout_s)
                            if refused:
                                alone = True
                                break
                        elif ping and transaction == ping and probe:
                            lost_probes += 1
                    if lost_probes >= 2:
                        raise BenchError("denied", f"The broker seems to deny `{command}`. Check its ACL.")
                    if not alive:
                        raise OSError(f"{self._stem} is silent. Check the bench's id and its daemon")
                except OSError as error:
                    cause = error
                    if link:
                        link.close()
                    link = None
                    time.sleep(0.25)
            raise BenchError("no_answer", f"No answer to `{command}` through {self._address[0]}: {cause}.")
        finally:
            if link:
                link.close()


class _Link:
    """One connection. It is never reused after a fault, because paho would resend old messages."""

    def __init__(self, address, stem, login, tls):
        version = [mqtt.CallbackAPIVersion.VERSION2] if hasattr(mqtt, "CallbackAPIVersion") else []
        self._client = client = mqtt.Client(*version, client_id=f"robot-{uuid.uuid4().hex[:12]}")
        self._stem, self._messages, codes, subscribed = stem, [], [], []
        client.on_connect = lambda _client, _data, _flags, code, *_: codes.append(code)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _client, _data, message: self._messages.append(message)
        client.on_socket_open = lambda _c, _d, link: link.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        if login[0]:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)
        client.connect(*address)
        try:
            client.subscribe(f"{stem}/response/+")
            deadline_s = time.monotonic() + 5
            while not subscribed:
                if client.loop(0.1) or time.monotonic() > deadline_s:
                    if codes and codes[0] != 0:
                        raise OSError("the broker refuses the connection. Check the user name and password")
                    raise OSError("no MQTT answer. Check the port, and the TLS files")
        except BaseException:
            self.close()
            raise

    def send(self, command, body):
        self._client.publish(f"{self._stem}/request/{command}", json.dumps(body, allow_nan=False), qos=1)

    def answers(self, timeout_s):
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s:
            lost = self._client.loop(0.1)
            while self._messages:
                message, answer = self._messages.pop(0), None
                with contextlib.suppress(ValueError):
                    answer = json.loads(message.payload)
                if isinstance(answer, dict) and not message.retain:
                    yield answer
            if lost:
                raise OSError("the broker closed the connection")

    def close(self):
        self._client.disconnect()
        if self._client.socket():
            self._client.socket().close()
        self._client.on_message = None
